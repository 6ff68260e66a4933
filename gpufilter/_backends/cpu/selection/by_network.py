"""Small windows: a min/max network on vectors along the row, for a few rows and columns at once."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._arithmetic import Program
from ...._work import Holes, Job, Selection
from ... import samples
from ...borders import centre_point
from ...network import Output, Request, selection_network
from ...ranks import Ranks, network_request, rank_steps, ranks_of
from ..arithmetic import evaluated, numbers_at
from ..emitting.code import CACHE_LINE, Code
from ..emitting.tiles import Frame, tiles
from ..emitting.vector import INDEX, Value, maximum, minimum, where
from ..launch import TiledLaunch, frame_of
from . import network_costs
from .key_rows import KeyRows, Reader, placed
from .result_rows import DealtResults, Results
from .statistic import mean_of_two

_RING_BYTES = 2**16


class Specification(NamedTuple):
    ranks: Ranks
    frame: Frame
    request: Request
    centre: tuple[int, int, int]
    steps: tuple[tuple[int, ...], ...]  # see `rank_steps`; empty unless samples can be missing
    has_mask: bool
    holes: Holes
    finish: Program | None


def launch(
    job: Job[Selection], shape: tuple[int, ...], finish: Program | None = None
) -> TiledLaunch:
    """`finish` is as in `Backend.prepare_decision`, and its numbers are passed as `extra`."""
    specification = specification_of(job, shape, finish)
    return TiledLaunch(
        _emit,
        specification,
        job,
        shape,
        {},
        tile=tile_of(specification, shape),
        cost=network_costs.cost(job),
        row_multiple=specification.request.tile[0],
    )


def specification_of(
    job: Job[Selection], shape: tuple[int, ...], finish: Program | None = None
) -> Specification:
    return Specification(
        ranks_of(job),
        frame_of(job, shape),
        network_request(job, network_costs.group_of(job), with_top=job.source.kind == "f"),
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


def _emit(code: Code, specification: Specification) -> None:
    ranks, frame, request = specification[:3]
    (rows, columns), key_type = request.tile, samples.key_type(ranks.source)
    # Small networks fill a cache line at each step; larger ones have no registers to spare.
    is_small = ranks.samples <= 9 and not request.has_gaps
    lanes = CACHE_LINE // key_type.itemsize if is_small else code.lanes(key_type)
    ring = KeyRows(code, frame, ranks, request.tile, has_mask=specification.has_mask)
    results = (
        DealtResults(code, frame, request.tile, ranks.result, lanes)
        if columns > 1
        else Results(code, rows, ranks.result, lanes)
    )
    finish = specification.finish
    numbers = numbers_at(code.array("extra", INDEX), finish) if finish else []
    layer, down, right = specification.centre
    for tile in tiles(code, frame):
        for top in code.range(0, tile.height, rows):
            for row in ring.new_rows(top):
                ring.fetch(tile, row, lanes)
            reader_at = ring.readers_from(top, lanes)
            ahead = [
                tile.prefetcher(ring.source, top + ring.slots + row, ring.mask)
                for row in range(rows)
            ]
            with results.writing(tile, top) as write:
                for place in ring.lines.places(tile.length, lanes):
                    for prefetch in ahead:
                        prefetch(place * columns, lanes * columns)
                    read = reader_at(place)
                    for output, wires in run_network(specification, read, code):
                        centre = layer, output.row + down, output.column + right
                        if request.has_gaps:
                            value = _among_present(specification, output, wires, read, centre)
                        else:
                            value = _of_full_window(ranks, output, wires)
                        if finish:
                            (value,) = evaluated(finish, [value, read.sample(centre)], numbers)
                        write(output, place, value)


def run_network(
    specification: Specification, read: Reader, code: Code
) -> Iterator[tuple[Output, dict[int, Value]]]:
    ranks = specification.ranks
    wires: dict[int, Value] = {}
    minima: dict[tuple[int, ...], Value] = {}
    terms: dict[int, int] = {}  # in each total
    for item in selection_network(specification.request):
        if isinstance(item, Output):
            yield item, wires
            continue
        wire, (operation, operands) = item
        if operation in ("load", "presence"):
            wires[wire] = read.key(operands) if operation == "load" else read.presence(operands)
            continue
        if operation == "term":
            wires[wire], terms[wire] = _term(ranks, wires[operands[0]]), 1
            continue
        a, b = (wires[w] for w in operands)
        if operation == "add":
            terms[wire] = sum(terms[w] for w in operands)
            dtype = _total_type(ranks, terms[wire])
            wires[wire] = a.astype(dtype) + b.astype(dtype)
        elif operation == "count":
            wires[wire] = a + b
        elif operation == "min":
            wires[wire] = minima[operands] = minimum(a, b)
        elif operands in minima and code.processor.logic_relieves_extremes:
            wires[wire] = a ^ b ^ minima[operands]
        else:
            wires[wire] = maximum(a, b)


def _term(ranks: Ranks, key: Value) -> Value:
    return samples.from_key(key, ranks.source).astype(_total_type(ranks, 2)) * ranks.headroom


def _total_type(ranks: Ranks, terms: int) -> np.dtype:
    """Integers are widened only as their totals grow, since a vector holds more narrow ones."""
    return samples.sum_type(ranks.source, terms) or ranks.sum_type


def _of_full_window(ranks: Ranks, output: Output, wires: dict[int, Value]) -> Value:
    value = wires[output.values[0]]
    if ranks.kept == 1:
        value = samples.from_key(value, ranks.source)
    if output.top is not None:
        value = where(wires[output.top] > samples.infinity_key(ranks.source), math.nan, value)
    if ranks.kept == 1:
        return samples.convert(value, ranks.result)
    return samples.quotient(value.astype(ranks.sum_type), ranks.kept * ranks.headroom, ranks.result)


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
        taken.append(samples.from_key(key, ranks.source))
    if ranks.averages:
        value = mean_of_two(taken[0], taken[1], ranks.sum_type, ranks.result)
    else:
        value = samples.convert(taken[0], ranks.result)
    own, is_hole = read.sample(centre), read.presence(centre) == 0
    return placed(value, own, is_hole, present, read.nodata, specification.holes)
