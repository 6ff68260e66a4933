"""Small windows: a min/max network on vectors along the row, for a few rows at once."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

from ...._work import Job, Selection
from ... import samples
from ...borders import layered_sizes
from ...network import Output, Request, selection_network
from ...ranks import Ranks, ranks_of
from ..compiling.processors import host
from ..emitting.code import CACHE_LINE, Code, Pointer
from ..emitting.tiles import WIDEST_STEP, Frame, Lines, tiles
from ..emitting.vector import Value, maximum, minimum, where
from ..launch import TiledLaunch, frame_of

# Timed by `bench/specialising.py`.
_COST_A_GATE, _COMPILE_SECONDS, _COMPILE_SECONDS_A_GATE = 0.7, 0.06, 0.0007
_RING_BYTES = 2**16
_LARGEST_BOX = 1024  # a sparse footprint in a larger box would need too many scratch rows


class Specification(NamedTuple):
    ranks: Ranks
    frame: Frame
    request: Request


def suits(job: Job[Selection]) -> bool:
    return not job.has_nodata and math.prod(job.window.sizes) <= _LARGEST_BOX


def launch(job: Job[Selection], shape: tuple[int, ...]) -> TiledLaunch:
    ranks, frame = ranks_of(job), frame_of(job, shape)
    # More rows share more sorting, but their wires spill and take longer to compile.
    rows = 8 if frame.rows > 5 else 4 if frame.rows > 3 else min(frame.rows, 2)
    request = Request(
        layered_sizes(job),
        job.window.mask,
        (rows, 1),
        ranks.first,
        ranks.last,
        job.source.kind == "f",
    )
    column_bytes = frame.layers * (frame.rows + rows) * frame.channels * job.source.itemsize
    return TiledLaunch(
        _emit,
        Specification(ranks, frame, request),
        job,
        shape,
        {},
        tile=(shape[-3], max(256, _RING_BYTES // column_bytes)),
        cost=_gates(ranks) * _COST_A_GATE * job.source.itemsize / host().vector_bytes,
        row_multiple=rows,
    )


def compile_seconds(job: Job[Selection]) -> float:
    return _COMPILE_SECONDS + _COMPILE_SECONDS_A_GATE * _gates(ranks_of(job))


def _gates(ranks: Ranks) -> float:
    """About how many a result takes, with the loads of the wires that spill."""
    return 4 * ranks.samples if ranks.trims_little else ranks.samples**1.5 / 1.5


def _emit(code: Code, specification: Specification) -> None:
    ranks, frame, request = specification
    group, key_type = request.tile[0], samples.key_type(ranks.source)
    slots = frame.rows + group - 1
    # Small networks fill a cache line at each step; larger ones have no registers to spare.
    lanes = CACHE_LINE // key_type.itemsize if ranks.samples <= 9 else code.lanes(key_type)
    ring = Lines(code, frame, slots * frame.layers, key_type)
    source = code.array("source", ranks.source)
    result = code.array("result", ranks.result)
    fill = code.array("fill", ranks.source)[0]
    spill = code.scratch(group * WIDEST_STEP, ranks.result)
    for tile in tiles(code, frame):
        for top in code.range(0, tile.height, group):
            for row in code.range(where(top == 0, top, top + frame.rows - 1), top + slots):
                for layer in code.range(0, frame.layers):
                    line = ring[row % slots * frame.layers + layer].view(ranks.source)
                    tile.fetch(line, source, fill, row, layer)
                    if key_type != ranks.source:
                        for x in code.range(0, tile.length + frame.halo, lanes):
                            line.view(key_type)[x] = samples.to_key(line.load(x, lanes))
            lines = [
                [ring[(top + row) % slots * frame.layers + layer] for row in range(slots)]
                for layer in range(frame.layers)
            ]
            ahead = [tile.prefetcher(source, top + slots + row) for row in range(group)]
            with contextlib.ExitStack() as stack:
                writers = [
                    stack.enter_context(
                        tile.writer(result, top + i, lanes, spill + i * WIDEST_STEP, group)
                    )
                    for i in range(group)
                ]
                for x in code.range(0, tile.length, lanes):
                    for prefetch in ahead:
                        prefetch(x, lanes)
                    for i, values in _run_network(specification, lines, x, lanes):
                        writers[i](x, values)


def _run_network(
    specification: Specification, lines: list[list[Pointer]], x: Value, lanes: int
) -> Iterator[tuple[int, Value]]:
    ranks = specification.ranks
    has_wide_vectors = lines[0][0].code.vector_bytes == 64
    wires: dict[int, Value] = {}
    minima: dict[tuple[int, ...], Value] = {}
    for item in selection_network(specification.request):
        if isinstance(item, Output):
            top = None if item.top is None else wires[item.top]
            yield item.row, _finish(ranks, wires[item.value], top)
            continue
        wire, (operation, operands) = item
        if operation == "load":
            layer, row, column = operands
            wires[wire] = lines[layer][row].load(x + column * specification.frame.channels, lanes)
            continue
        if operation == "term":
            sample = samples.from_key(wires[operands[0]], ranks.source)
            wires[wire] = sample.astype(ranks.sum_type) * ranks.headroom
            continue
        a, b = (wires[w] for w in operands)
        if operation == "add":
            wires[wire] = a + b
        elif operation == "min":
            wires[wire] = minima[operands] = minimum(a, b)
        elif operands in minima and has_wide_vectors:
            # One instruction with AVX-512, which runs on a port where min and max cannot.
            wires[wire] = a ^ b ^ minima[operands]
        else:
            wires[wire] = maximum(a, b)


def _finish(ranks: Ranks, value: Value, top: Value | None) -> Value:
    has_nan = None if top is None else top > samples.infinity_key(ranks.source)
    if ranks.kept == 1:
        sample = samples.from_key(value, ranks.source)
        sample = sample if has_nan is None else where(has_nan, math.nan, sample)
        return samples.convert(sample, ranks.result)
    total = value if has_nan is None else where(has_nan, math.nan, value)
    return samples.quotient(total, ranks.kept * ranks.headroom, ranks.result)
