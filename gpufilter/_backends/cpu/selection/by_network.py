"""Small windows: a min/max network on vectors along the row, for a few rows at once."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from ...._arithmetic import Program
from ...._work import Holes, Job, Selection
from ... import samples
from ...borders import centre_point
from ...network import Output, Request, selection_network
from ...ranks import Ranks, network_request, rank_steps, ranks_of, sliding_changes
from ..arithmetic import evaluated, numbers_at
from ..compiling.processors import host
from ..emitting.code import CACHE_LINE, Code
from ..emitting.tiles import Frame, tiles
from ..emitting.vector import INDEX, Value, maximum, minimum, where
from ..launch import TiledLaunch, frame_of
from .key_rows import A_NAN, KeyRows, Reader

# Timed by `bench/specialising.py`.
_COST_A_GATE, _COMPILE_SECONDS, _COMPILE_SECONDS_A_GATE = 0.7, 0.06, 0.0007
_WIDE_GATE_WITHOUT_AVX512 = 2.5  # timed; for 64 bits it has to compare, and then to choose
_GATES_WITH_GAPS = 3  # over those without, since half of the window must be sorted
_GATES_FOR_A_TRIM = 1.5  # over those for one rank
_FLATNESS_POWER = 0.75  # only rows share their sorting, so a flat window costs more than a square
_FULL_RIM = 1.5  # over the side of a square as large; timed: up to it, a shape costs no more
_SPILLING_POWER = 0.3  # timed; a rank near an end also keeps fewer wires, of which fewer spill
_MOST_ROWS_WITH_GAPS = 4
_RING_BYTES = 2**16
_LARGEST_BOX = 2048  # a fuller footprint in a larger box takes too long to compile
_MOST_SPARSE_SAMPLES, _MOST_SPARSE_ROWS = 1000, 512  # for a larger box; each row needs a pointer
# Timed on lines, crosses and circles: where so much of a window is new in each row, more rows at
# once only take longer to compile.
_THIN_RIM_SHARE, _ROWS_IF_THIN = 0.4, 2


class Specification(NamedTuple):
    ranks: Ranks
    frame: Frame
    request: Request
    centre: tuple[int, int, int]
    steps: tuple[tuple[int, ...], ...]  # see `rank_steps`; empty unless samples can be missing
    has_mask: bool
    holes: Holes
    finish: Program | None


def suits(job: Job[Selection]) -> bool:
    most_counted = 256**job.source.itemsize - 1  # in the keys' own width
    if job.has_gaps and (job.operation.sums or job.window.samples > most_counted):
        return False
    box, columns = math.prod(job.window.sizes), job.window.sizes[-1]
    is_sparse = job.window.mask is not None and job.window.samples <= _MOST_SPARSE_SAMPLES
    return box <= _LARGEST_BOX or (is_sparse and box <= columns * _MOST_SPARSE_ROWS)


def _rim(job: Job[Selection]) -> int:
    """The samples that a window does not share with the one above it."""
    window = job.window
    if window.mask is None:
        return window.samples // window.sizes[-2]
    return len(sliding_changes(window.footprint, len(window.sizes) - 2)[0])


def launch(
    job: Job[Selection], shape: tuple[int, ...], finish: Program | None = None
) -> TiledLaunch:
    """`finish` is as in `Backend.select_and_compute`, and its numbers are passed as `extra`."""
    specification = specification_of(job, shape, finish)
    return TiledLaunch(
        _emit,
        specification,
        job,
        shape,
        {},
        tile=tile_of(specification, shape),
        cost=cost(job),
        row_multiple=specification.request.tile[0],
    )


def specification_of(
    job: Job[Selection], shape: tuple[int, ...], finish: Program | None = None
) -> Specification:
    frame = frame_of(job, shape)
    # More rows share more sorting, but their wires spill and take longer to compile.
    rows = 8 if frame.rows > 5 else 4 if frame.rows > 3 else min(frame.rows, 2)
    if frame.rows in (8, 9) and host().vector_bytes < 64:  # timed; 8 rows take up to a third longer
        rows = 6
    if job.window.mask is not None and _rim(job) > _THIN_RIM_SHARE * job.window.samples:
        rows = min(rows, _ROWS_IF_THIN)
    rows = min(rows, _MOST_ROWS_WITH_GAPS) if job.has_gaps else rows
    return Specification(
        ranks_of(job),
        frame,
        network_request(job, rows, with_top=job.source.kind == "f"),
        centre_point(job),
        rank_steps(job) if job.has_gaps else (),
        job.has_mask,
        job.holes,
        finish,
    )


def tile_of(specification: Specification, shape: tuple[int, ...]) -> tuple[int, int]:
    ranks, frame, request = specification[:3]
    ring_rows = frame.layers * (frame.rows + request.tile[0])
    return shape[-3], max(256, _RING_BYTES // (ring_rows * frame.channels * ranks.source.itemsize))


def cost(job: Job[Selection]) -> float:
    side = math.sqrt(job.window.samples)
    unshared = max(side / job.window.sizes[-2], _rim(job) / side / _FULL_RIM, 1) ** _FLATNESS_POWER
    gate_cost = _COST_A_GATE * job.source.itemsize / host().vector_bytes
    if job.source.itemsize == 8 and host().vector_bytes < 64:
        gate_cost *= _WIDE_GATE_WITHOUT_AVX512
    if not (job.has_gaps or job.operation.averages):
        gate_cost *= ranks_of(job).share_of_gates ** _SPILLING_POWER
    return gates(job) * unshared * gate_cost


def compile_seconds(job: Job[Selection]) -> float:
    return _COMPILE_SECONDS + _COMPILE_SECONDS_A_GATE * gates(job)


def gates(job: Job[Selection]) -> float:
    """About how many a result takes, with the loads of the wires that spill."""
    ranks = ranks_of(job)
    if job.has_gaps:
        return _GATES_WITH_GAPS * ranks.samples**1.5 / 1.5
    if ranks.trims_little:
        return 4 * ranks.samples
    share = ranks.share_of_gates * (_GATES_FOR_A_TRIM if ranks.kept > 2 else 1)
    return share * ranks.samples**1.5 / 1.5


def _emit(code: Code, specification: Specification) -> None:
    ranks, frame, request = specification[:3]
    group, key_type = request.tile[0], samples.key_type(ranks.source)
    slots = frame.rows + group - 1
    # Small networks fill a cache line at each step; larger ones have no registers to spare.
    is_small = ranks.samples <= 9 and not request.has_gaps
    lanes = CACHE_LINE // key_type.itemsize if is_small else code.lanes(key_type)
    ring = KeyRows(code, frame, slots, ranks, has_mask=specification.has_mask)
    result = code.array("result", ranks.result)
    spill = code.scratch(group * lanes, ranks.result)
    finish = specification.finish
    numbers = numbers_at(code.array("extra", INDEX), finish) if finish else []
    layer, down, right = specification.centre
    for tile in tiles(code, frame):
        for top in code.range(0, tile.height, group):
            for row in code.range(where(top == 0, top, top + frame.rows - 1), top + slots):
                ring.fetch(tile, row, lanes)
            reader_at = ring.readers_from(top, lanes)
            ahead = [tile.prefetcher(ring.source, top + slots + row) for row in range(group)]
            with tile.writers(result, top, group, lanes, spill, may_stream=True) as writers:
                for x in code.range(0, tile.length, lanes):
                    for prefetch in ahead:
                        prefetch(x, lanes)
                    read = reader_at(x)
                    for output, wires in run_network(specification, read, code):
                        centre = layer, output.row + down, right
                        if request.has_gaps:
                            value = _among_present(specification, output, wires, read, centre)
                        else:
                            value = _of_full_window(ranks, output, wires)
                        if finish:
                            (value,) = evaluated(finish, [value, read.sample(centre)], numbers)
                        writers[output.row](x, value)


def run_network(
    specification: Specification, read: Reader, code: Code
) -> Iterator[tuple[Output, dict[int, Value]]]:
    ranks = specification.ranks
    wires: dict[int, Value] = {}
    minima: dict[tuple[int, ...], Value] = {}
    for item in selection_network(specification.request):
        if isinstance(item, Output):
            yield item, wires
            continue
        wire, (operation, operands) = item
        if operation in ("load", "presence"):
            wires[wire] = read.key(operands) if operation == "load" else read.presence(operands)
            continue
        if operation == "term":
            wires[wire] = _term(ranks, wires[operands[0]])
            continue
        a, b = (wires[w] for w in operands)
        if operation in ("add", "count"):
            wires[wire] = a + b
        elif operation == "min":
            wires[wire] = minima[operands] = minimum(a, b)
        elif operands in minima and code.vector_bytes == 64:
            # One instruction with AVX-512, which runs on a port where min and max cannot.
            wires[wire] = a ^ b ^ minima[operands]
        else:
            wires[wire] = maximum(a, b)


def _term(ranks: Ranks, key: Value) -> Value:
    return samples.from_key(key, ranks.source).astype(ranks.sum_type) * ranks.headroom


def _of_full_window(ranks: Ranks, output: Output, wires: dict[int, Value]) -> Value:
    value = wires[output.values[0]]
    if ranks.kept == 1:
        value = samples.from_key(value, ranks.source)
    if output.top is not None:
        value = where(wires[output.top] > samples.infinity_key(ranks.source), math.nan, value)
    if ranks.kept == 1:
        return samples.convert(value, ranks.result)
    return samples.quotient(value, ranks.kept * ranks.headroom, ranks.result)


def _among_present(
    specification: Specification,
    output: Output,
    wires: dict[int, Value],
    read: Reader,
    centre: tuple[int, int, int],
) -> Value:
    assert output.present is not None
    ranks, present = specification.ranks, wires[output.present]
    taken = []
    for steps in specification.steps:
        key = wires[output.values[0]]
        for least, wire in zip(steps, output.values[1:], strict=False):
            key = where(present >= least, wires[wire], key)
        taken.append(key)
    value = samples.convert(samples.from_key(taken[0], ranks.source), ranks.result)
    if ranks.averages:
        low, high = taken
        total = _term(ranks, low) + _term(ranks, high)
        value = where(low == high, value, samples.quotient(total, 2 * ranks.headroom, ranks.result))
    if ranks.source.kind == "f":
        value = where(present >= A_NAN, math.nan if ranks.result.kind == "f" else 0, value)
    if ranks.has_nodata:
        value = where(present == 0, samples.convert(read.nodata, ranks.result), value)
    is_kept = samples.is_kept(specification.holes, read.presence(centre) == 0, present)
    return where(is_kept, samples.convert(read.sample(centre), ranks.result), value)
