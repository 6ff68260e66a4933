"""Reductions under any footprint, by the pieces of its runs (`slants.py`, `stacks.py`).

Each level of spans has a ring of as many rows as its pieces and the higher levels look back.
"""

from __future__ import annotations

import numpy as np

from ...._work import Job, Reduction
from ...borders import layered_sizes
from ...formulas import Formula, State, Variance
from ..emitting.code import Code
from ..emitting.tiles import Frame, tiles
from ..emitting.vector import INDEX, Value, minimum, where
from .grouping import combined
from .rows import Sink, Source, Specification, Way, formula_in
from .stacks import stacked_cut
from .states import StateRows

_RING_BYTES = 2**18  # within the L2 cache, unless the halo would outweigh the tile
# Timed on a Zen 3: a ring of this size halves the speed of its lookups, and in a far larger one
# they wait for memory alone.
_SLOW_RING_BYTES, _MOST_SLOWING = 2**23, 5
_COST_OF_A_VARIANCE, _COST_OF_A_TRIM = 1.4, 2.5  # timed against a sum of as many bytes
_REGISTERS = 4  # side by side, which share the lookup of a piece


def way(job: Job[Reduction], formula: Formula, channels: int) -> Way:
    layers, rows, columns = layered_sizes(job)
    footprint = job.window.footprint.reshape(layers, rows, columns)
    used_layers = np.flatnonzero(footprint.any(axis=(1, 2))).astype(INDEX)
    cut = stacked_cut(footprint[used_layers], may_overlap=formula.idempotent)
    rows_back, _, levels = np.concatenate([cut.pieces[:, 1:], cut.spans.reshape(-1, 3)]).T
    depths = np.ones(cut.levels, INDEX)
    np.maximum.at(depths, levels, rows_back + 1)
    tables = {
        "pieces": cut.pieces,
        "piece_count": len(cut.pieces),
        "used_layers": used_layers,
        "layer_count": cut.layers,
        "levels": cut.levels,
        "spans": cut.spans,
        "first_slots": np.cumsum([0, *depths], dtype=INDEX),
    }
    state_bytes = len(formula.empty) * formula.accumulator.itemsize
    ring_rows = cut.layers * int(depths.sum())
    width = max(_RING_BYTES // (ring_rows * state_bytes * channels), 2 * columns, 256)
    ring_bytes = ring_rows * state_bytes * (width + columns) * channels
    slowing = min(1 + (ring_bytes / _SLOW_RING_BYTES) ** 2, _MOST_SLOWING)
    steps = len(cut.pieces) * slowing + cut.cost_of_levels
    return Way(_emit, tables, width, steps * _cost_of_combining(formula))


def _cost_of_combining(formula: Formula) -> float:
    if formula.idempotent or formula.additive:
        return 1
    return _COST_OF_A_VARIANCE if isinstance(formula, Variance) else _COST_OF_A_TRIM


class _Rings:
    """The slots of all levels lie one after another, and a slot has a row for each used layer."""

    def __init__(self, code: Code, frame: Frame, formula: Formula) -> None:
        self._code = code
        self._layers, self._levels = code.arguments["layer_count"], code.arguments["levels"]
        self._firsts, self._newest = (
            code.array("first_slots", INDEX),
            code.scratch(self._levels, INDEX),
        )
        count, parts = self._firsts[self._levels] * self._layers, len(formula.empty)
        self.rows = StateRows(code, frame, count, parts, formula.accumulator, halo=True)

    def advance(self) -> None:
        for level in self._code.range(0, self._levels):
            following = self._newest[level] + 1
            self._newest[level] = where(following < self._depth(level), following, 0)

    def offset_of(self, layer: Value, level: Value | int, rows_back: Value | int = 0) -> Value:
        slot = self._newest[level] - rows_back
        slot = self._firsts[level] + where(slot < 0, slot + self._depth(level), slot)
        return self.rows.offset_of(slot * self._layers + layer)

    def _depth(self, level: Value | int) -> Value:
        return self._firsts[level + 1] - self._firsts[level]


def _emit(code: Code, specification: Specification) -> None:
    frame = specification.frame.resolved(code)
    specification = specification._replace(frame=frame)
    formula, given = formula_in(code, specification), code.arguments
    lanes = code.lanes(formula.accumulator, max(_REGISTERS // len(formula.empty), 1))
    rings, count = _Rings(code, frame, formula), given["piece_count"]
    source, sink = Source(code, specification, formula), Sink(code, specification, formula, 1)
    offsets, pieces = code.scratch(count, INDEX), code.array("pieces", INDEX)

    def join_halves(layer: Value, level: Value, length: Value) -> None:
        halves, stop = [], length
        for half in 0, 1:
            fields = code.array("spans", INDEX) + 3 * (2 * (level - 1) + half)
            rows_back, shift, lower = fields[0], fields[1] * frame.channels, fields[2]
            halves.append(rings.rows.at(rings.offset_of(layer, lower, rows_back) + shift))
            stop = minimum(stop, length - shift)
        own = rings.rows.at(rings.offset_of(layer, level))
        for x in code.range(0, stop, lanes):
            own.write(x, formula.combine(*(half.read(x, lanes) for half in halves)))

    def total_at(x: Value) -> State:
        return combined(
            code,
            formula,
            count,
            lambda i: rings.rows.at(offsets[i]).read(x, lanes),
            in_groups=specification.adds_in_groups,
        )

    for tile in tiles(code, frame):
        stop = tile.length + frame.halo
        for row in code.range(0, tile.height + frame.rows - 1):
            rings.advance()
            for layer in code.range(0, given["layer_count"]):
                read = source.fetch(tile, row, code.array("used_layers", INDEX)[layer])
                own = rings.rows.at(rings.offset_of(layer, 0))
                for x in code.range(0, stop, lanes):
                    own.write(x, read(x, lanes))
                for level in code.range(1, given["levels"]):
                    join_halves(layer, level, stop)
            with code.when(row >= frame.rows - 1):
                for i in code.range(0, count):
                    layer, rows_back, column, level = (pieces[4 * i + field] for field in range(4))
                    offsets[i] = rings.offset_of(layer, level, rows_back) + column * frame.channels
                prefetch = tile.prefetcher(source.array, row + 1, source.mask)
                with sink.row(tile, row - (frame.rows - 1), lanes) as write:
                    for x in code.range(0, tile.length, lanes):
                        code.stop_if_asked()
                        prefetch(x, lanes)
                        write(x, total_at(x))
