"""Runs a program of arithmetic as one kernel."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import cupy as cp
import numpy as np

from ..._arithmetic import Instruction, Program
from ..._integers import ceil_div
from .. import Prepared, algorithms
from . import launch
from .launch import record
from .source import Identifier, assemble

_THREADS = 256
_PACK = 4  # the samples of a thread, where every array is aligned for that
_FORMS = {
    "add": "plus({}, {})",
    "subtract": "minus({}, {})",
    "multiply": "times({}, {})",
    "divide": "{} / {}",
    "negative": "negative({})",
    "absolute": "magnitude({})",
    "minimum": "minimum({}, {})",
    "maximum": "maximum({}, {})",
    "sqrt": "sqrt({})",
    "log2": "log2({})",
    "exp2": "exp2({})",
    "isnan": "is_nan({})",
    "less": "is_less({}, {})",
    "less_equal": "is_at_most({}, {})",
    "greater": "is_less({1}, {0})",
    "greater_equal": "is_at_most({1}, {0})",
    "equal": "is_equal({}, {})",
    "not_equal": "!is_equal({}, {})",
    "bitwise_and": "{} & {}",
    "bitwise_or": "{} | {}",
    "bitwise_xor": "{} ^ {}",
    "invert": "inverted({})",
    "where": "{} ? {} : {}",
    "array": "source_{}[i]",
    "number": "arguments.number_{}",
}


def prepare_arithmetic(
    program: Program,
    numbers: Sequence[np.generic],
    sources: Sequence[cp.ndarray],
    results: Sequence[cp.ndarray],
) -> Prepared:
    arrays, size = [*sources, *results], results[0].size
    is_aligned = all(array.data.ptr % min(_PACK * array.itemsize, 16) == 0 for array in arrays)
    pack = _PACK if is_aligned and size % _PACK == 0 else 1
    kernel, fields = _kernel(program, pack, results[0].device.id)
    algorithms.note(f"compute, {pack} a thread")
    blocks, arguments = (ceil_div(size, pack * _THREADS),), launch.struct(fields, size, *numbers)
    return lambda *arrays: kernel(blocks, (_THREADS,), (arguments, *arrays))


def number_fields(program: Program) -> dict[str, np.dtype]:
    return {f"number_{i}": dtype for i, dtype in enumerate(program.types_of("number"))}


def statements_of(program: Program) -> tuple[list[str], list[str]]:
    """With the names of its results. They read `source_0[i]`, `arguments.number_0` and so on."""
    statements: list[str] = []

    def meaning(each: Instruction, operands: list[Any]) -> str:
        form = _FORMS.get(each.operation) or f"converted<{each.dtype}>({{}})"
        statements.append(f"const {each.dtype} v{len(statements)} = {form.format(*operands)};")
        return f"v{len(statements) - 1}"

    return statements, program.evaluate(meaning)


@functools.lru_cache(maxsize=64)
def _kernel(program: Program, pack: int, device: int) -> tuple[cp.RawKernel, np.dtype]:
    sources, results = program.types_of("array"), program.result_types
    fields = record(size=np.int64, **number_fields(program))
    statements, values = statements_of(program)
    lines = [
        *(f"const auto source_{i} = own_pack_of(sources_{i});" for i in range(len(sources))),
        *(f"Pack<{dtype}, PACK> result_{i};" for i, dtype in enumerate(results)),
        "unrolled<PACK>([&](int i) {",
        *statements,
        *(f"result_{i}[i] = {value};" for i, value in enumerate(values)),
        "});",
        *(f"own_pack_of(results_{i}) = result_{i};" for i in range(len(results))),
    ]
    arrays = [
        *(f"{dtype} *sources_{i}" for i, dtype in enumerate(sources)),
        *(f"{dtype} *results_{i}" for i, dtype in enumerate(results)),
    ]
    constants = {
        "THREADS": _THREADS,
        "PACK": pack,
        "Arguments": fields,
        "ARRAYS": Identifier(", ".join(arrays)),
    }
    return launch.kernel(assemble("compute.cu", constants, "\n".join(lines)), "compute"), fields
