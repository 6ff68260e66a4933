"""Builds the C++ half of the model, and calls it. It holds one launch at a time."""

from __future__ import annotations

import ctypes as c
import functools
import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from cudasim.kernel import Dim3
from cudasim.native import build

from .machine_code import MachineCode

_HERE = Path(__file__).parent


# These three are also C++ structs of doubles, which `_library` declares.
class Machine(NamedTuple):
    """One multiprocessor during one launch; devices.py explains most fields."""

    resident_blocks: float
    l1_bytes: float
    has_light_fma: float
    float64_cycles: float
    least_access_cycles: float
    wavefront_cycles: float
    l2_bytes_a_cycle: float
    dram_bytes_a_cycle: float
    l2_latency: float
    dram_latency: float
    turnover: float
    dram_share_of_reads: float = 0  # of those that reach the L2
    dram_share_of_writes: float = 0


class Counts(NamedTuple):
    cycles: float
    instructions: float  # of warps
    alu_cycles: float  # summed over the four schedulers, as are the next five
    half_cycles: float
    float_cycles: float
    integer_product_cycles: float
    xu_cycles: float
    float64_cycles: float
    lsu_cycles: float
    shared_wavefronts: float
    least_shared_wavefronts: float  # without bank conflicts
    l2_reads: float  # in sectors
    l2_writes: float


class Usage(NamedTuple):
    """Of one instruction."""

    issues: float
    lsu_cycles: float
    waited_cycles: float  # by warps, from their previous issue to this one


@functools.cache
def _library() -> c.CDLL:
    files = sorted([*_HERE.glob("*.h"), *_HERE.glob("*.cpp")])
    digest = hashlib.sha1(b"".join(path.read_bytes() for path in files)).hexdigest()
    structs = (
        f"struct {record.__name__} {{ double {', '.join(record._fields)}; }};"
        for record in (Machine, Counts, Usage)
    )
    source = "\n".join([f"// {digest}", *structs, '#include "library.cpp"'])
    library = build(source, "-std=c++20", "-O2", f"-I{_HERE}", language="c++")
    for function in library.prepare, library.simulate, library.execute:
        function.restype = c.c_char_p
    library.bytes_touched.restype = c.c_uint64
    return library


def _check(error: bytes | None) -> None:
    if error:
        raise RuntimeError(error.decode())


def _array(element: Any, values: Sequence[float]) -> c.Array[Any]:
    return (element * len(values))(*values)


def prepare(
    code: MachineCode,
    grid: Dim3,
    block: Dim3,
    shared_bytes: int,
    parameters: c.Array[c.c_char],
    extents: list[tuple[int, int]],
) -> None:
    listing = "\n".join(code.lines).encode()
    shape = _array(c.c_uint32, [*grid, *block, shared_bytes])
    literals = code.literals, len(code.literals)
    arrays = _array(c.c_uint64, [word for extent in extents for word in extent]), len(extents)
    _check(_library().prepare(listing, shape, parameters, *literals, *arrays))


def execute() -> None:
    _check(_library().execute())


def simulate(machine: Machine, blocks: list[int], instructions: int) -> tuple[Counts, list[Usage]]:
    counts = _array(c.c_double, [0] * len(Counts._fields))
    profile = (c.c_double * len(Usage._fields) * instructions)()
    numbers = _array(c.c_uint64, blocks), len(blocks)
    _check(_library().simulate(_array(c.c_double, machine), *numbers, counts, profile))
    return Counts(*counts), [Usage(*entry) for entry in profile]


def bytes_read_and_written() -> tuple[int, int]:
    return _library().bytes_touched(False), _library().bytes_touched(True)
