"""Trimmed means of floats in medium windows: a network finds the ends, and `between` the rest."""

from __future__ import annotations

import math
from typing import NamedTuple

from ...._work import Job, Selection
from ... import samples
from ..emitting.code import Code, Pointer
from ..emitting.tiles import WIDEST_STEP, Lines, tiles
from ..emitting.vector import Value, where
from ..launch import TiledLaunch
from . import between, by_network, network_costs
from .key_rows import KeyRows
from .phases import PhasedLines
from .statistic import Statistic


class Specification(NamedTuple):
    network: by_network.Specification
    statistic: Statistic


def launch(job: Job[Selection], shape: tuple[int, ...]) -> TiledLaunch:
    network = by_network.specification_of(job, shape)
    network = network._replace(request=network.request._replace(sums=False))
    statistic, tables = between.statistic_between(job)
    return TiledLaunch(
        _emit,
        Specification(network, statistic),
        job,
        shape,
        tables,
        tile=by_network.tile_of(network, shape),
        cost=network_costs.cost(job) + between.cost(job),
        row_multiple=network.request.tile[0],
    )


def _emit(code: Code, specification: Specification) -> None:
    network, statistic = specification
    frame, (rows, columns), source = network.frame, network.request.tile, statistic.source
    keys = KeyRows(code, frame, network.ranks, network.request.tile, has_mask=False)
    slots, lanes = keys.slots, code.lanes(source)
    sample_rows = Lines(code, frame, slots * frame.layers, source)
    dealt_ends = PhasedLines(code, frame, 2 * rows, source, columns)
    lows, highs = (Lines(code, frame, 1, source, halo=False)[0] for _ in range(2))
    result = code.array("result", statistic.result)
    spill, summed_lanes = code.scratch(WIDEST_STEP, result.dtype), between.lanes_of(code, statistic)
    row_lanes = dealt_ends.row_lanes(lanes)

    def samples_of(layer: Value, row: Value) -> Pointer:
        return sample_rows[row % slots * frame.layers + layer]

    for tile in tiles(code, frame):
        for top in code.range(0, tile.height, rows):
            for row in keys.new_rows(top):
                keys.fetch(tile, row, lanes)
                for layer in code.range(0, frame.layers):
                    tile.fetch(samples_of(layer, row), keys.source, keys.fill, row, layer)
            reader_at = keys.readers_from(top, lanes)
            for place in keys.lines.places(tile.length, lanes):
                for output, wires in by_network.run_network(network, reader_at(place), code):
                    assert output.top is not None
                    holds_nan = wires[output.top] > samples.infinity_key(source)
                    low, high = (samples.from_key(wires[wire], source) for wire in output.values)
                    at = dealt_ends.offset(place, output.column)
                    dealt_ends[2 * output.row][at] = where(holds_nan, math.nan, low)
                    dealt_ends[2 * output.row + 1][at] = high
            for y in code.range(0, rows):
                for x in code.range(0, tile.length, row_lanes):
                    lows[x] = dealt_ends.collected(dealt_ends[2 * y], x, row_lanes)
                    highs[x] = dealt_ends.collected(dealt_ends[2 * y + 1], x, row_lanes)
                with tile.writer(result, top + y, summed_lanes, spill, may_stream=False) as write:
                    for x in code.range(0, tile.length, summed_lanes):

                        def row_at(
                            layer: Value, row: Value, y: Value = top + y, x: Value = x
                        ) -> Pointer:
                            return samples_of(layer, y + row) + x

                        ends = lows.load(x, summed_lanes), highs.load(x, summed_lanes)
                        write(
                            x, between.mean_between(code, statistic, ends, row_at, frame.channels)
                        )
