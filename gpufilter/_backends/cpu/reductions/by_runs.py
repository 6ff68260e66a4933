"""Reductions under any footprint, by the pieces of its runs along one direction (`slants.py`).

Each level of spans has a ring of as many rows as its pieces and the next level look back.
"""

from __future__ import annotations

import numpy as np

from ...._work import Job, Reduction
from ...borders import layered_sizes
from ...formulas import Formula, State
from ..emitting.code import Code
from ..emitting.tiles import Frame, tiles
from ..emitting.vector import INDEX, Value, maximum, where
from .grouping import combined
from .rows import Sink, Source, Specification, Way, formula_in
from .slants import cheapest_cut
from .states import StateRows

_RING_BYTES = 2**18  # within the L2 cache, unless the halo would outweigh the tile
_COSTLY_COMBINING = 2.5  # against a sum or an extreme of as many bytes; timed for light trims
_REGISTERS = 4  # side by side, which share the lookup of a piece


def way(job: Job[Reduction], formula: Formula, channels: int) -> Way:
    layers, rows, columns = layered_sizes(job)
    footprint = job.window.footprint.reshape(layers, rows, columns)
    used_layers = np.flatnonzero(footprint.any(axis=(1, 2))).astype(INDEX)
    cut = cheapest_cut(footprint[used_layers], may_overlap=formula.idempotent)
    (down, right), pieces = cut.step, cut.pieces
    depths = np.append(down << np.arange(cut.levels - 1), 0) + 1
    np.maximum.at(depths, pieces[:, 3], pieces[:, 1] + 1)
    tables = {
        "pieces": pieces,
        "piece_count": len(pieces),
        "used_layers": used_layers,
        "layer_count": cut.layers,
        "levels": cut.levels,
        "step_down": down,
        "step_right": right,
        "first_slots": np.cumsum([0, *depths], dtype=INDEX),
    }
    state_bytes = len(formula.empty) * formula.accumulator.itemsize
    ring_rows = cut.layers * int(depths.sum())
    width = max(_RING_BYTES // (ring_rows * state_bytes * channels), 2 * columns, 256)
    is_cheap = formula.idempotent or formula.additive
    return Way(_emit, tables, width, cut.cost * (1 if is_cheap else _COSTLY_COMBINING))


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

    def double(layer: Value, level: Value, stop: Value) -> None:
        """A span is stored in its lowest row, at its leftmost column."""
        half = 1 << level - 1
        shift = half * given["step_right"] * frame.channels
        earlier = rings.offset_of(layer, level - 1, half * given["step_down"])
        first = rings.rows.at(earlier + maximum(-shift, 0))
        second = rings.rows.at(rings.offset_of(layer, level - 1) + maximum(shift, 0))
        own = rings.rows.at(rings.offset_of(layer, level))
        for x in code.range(0, stop - abs(shift), lanes):
            own.write(x, formula.combine(first.read(x, lanes), second.read(x, lanes)))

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
                    double(layer, level, stop)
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
