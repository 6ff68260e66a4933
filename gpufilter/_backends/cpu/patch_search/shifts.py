"""Emits non-local means: for each shift, the weights of a whole tile from sums over its patches.

Two pixels weigh each other alike, so half of the shifts serve, each on the tile and on the pixels
that reach into it. Rows go through small rings: their squared differences, the sums of those, and
their weights. No sum is ever subtracted, or depends on where the tile starts.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Iterable
from typing import Any

from ... import samples
from ...formulas import State
from ..emitting.code import Code, Pointer
from ..emitting.vector import Value, maximum, minimum, where
from .tile import Specification, Tile

_MOST_DIRECT_TERMS = 9  # a longer sum is faster from stored spans


def emit(code: Code, specification: Specification) -> None:
    tile = Tile(code, specification)
    weigher, sides = _Weigher(code, tile), [2 * own + 1 for own in tile.reach]
    count = sides[0] * sides[1] * sides[2]
    for task in code.range(code.arguments["first_task"], code.arguments["stop_task"]):
        tile.begin(task)
        for i in code.range(count // 2 + 1, count):  # those after the pixel, in reading order
            corner = i // sides[2] // sides[1], i // sides[2] % sides[1], i % sides[2]
            weigher.add([own - reach for own, reach in zip(corner, tile.reach, strict=True)])
        tile.finish()


def _total(states: Iterable[State]) -> State:
    return tuple(functools.reduce(operator.add, parts) for parts in zip(*states, strict=True))


def _span_for(size: int) -> int:
    return 1 if size <= _MOST_DIRECT_TERMS else round(math.sqrt(size))


def _sum_of(size: int, term: Callable[[int], State], span: Callable[[int], State]) -> State:
    """`span(i)` is the sum of `_span_for(size)` terms from the i-th on."""
    step = _span_for(size)
    spanned = size - size % step if step > 1 else 0
    return _total([*map(span, range(0, spanned, step)), *map(term, range(spanned, size))])


class _Row:
    def __init__(self, parts: list[Pointer], lanes: int) -> None:
        self._parts, self._lanes = parts, lanes

    def __getitem__(self, x: Any) -> State:
        return tuple(part.load(x, self._lanes) for part in self._parts)

    def __setitem__(self, x: Any, state: State) -> None:
        for part, value in zip(self._parts, state, strict=True):
            part[x] = value


class _Ring:
    """The last so many rows of states."""

    def __init__(self, tile: Tile, rows: Any, parts: int) -> None:
        code, self._tile, self._parts = tile.code, tile, parts
        length = code.variable(1)
        with code.repeat_while(lambda: length.value < rows):
            length.value *= 2
        self._length = length.value
        memory = code.scratch(self._length * parts * tile.pitch, tile.specification.work)
        self._first = memory + tile.margin

    def __getitem__(self, row: Any) -> _Row:
        tile, slot = self._tile, row & self._length - 1
        parts = [self._first + (slot * self._parts + i) * tile.pitch for i in range(self._parts)]
        return _Row(parts, tile.lanes)


class _Weigher:
    """A state is a sum of squares and, if samples can be missing, the count of its terms."""

    def __init__(self, code: Code, tile: Tile) -> None:
        self.code, self.tile, self.lanes = code, tile, tile.lanes
        self.patch, self.has_nodata = tile.specification.patch, tile.specification.has_nodata
        self.scale, self.bias = (
            code.array("numbers", tile.specification.work)[i] for i in range(2)
        )
        parts = 2 if self.has_nodata else 1
        self.squares, self.spans = (_Ring(tile, self.patch[1], parts) for _ in range(2))
        self.columns, self.column_spans = (_Ring(tile, 1, parts)[0] for _ in range(2))
        self.weights = _Ring(tile, tile.reach[0] * tile.rows + tile.reach[1] * 2 + 1, 1)
        if self.patch[0] > 1:  # each serves several layers
            self.volume = _Row([tile.block() for _ in range(parts)], self.lanes)

    def add(self, shift: list[Value]) -> None:
        code, tile, (_, rows, _) = self.code, self.tile, self.patch
        self.shift, self.step = shift, tile.offset(*shift)
        self.starts = [-maximum(own, 0) for own in shift]
        self.stops = [side - minimum(own, 0) for side, own in zip(tile.sides, shift, strict=True)]
        if self.patch[0] > 1:
            for layer in self._under_patches(0):
                for row in self._under_patches(1):
                    for x in self._under_patches(2):
                        at = tile.offset(layer, row, x)
                        self.volume[at] = self._squares(at)
        for layer in code.range(self.starts[0], self.stops[0]):
            for newest in self._under_patches(1):
                code.stop_if_asked()
                self._sum_columns(layer, newest)
                row = newest - rows // 2
                with code.when(row >= self.starts[1]):
                    self._weigh(layer, row)
                with code.when((layer >= 0) & (row >= 0) & (row < tile.sides[1])):
                    self._accumulate(layer, row)

    def _under_patches(self, axis: int) -> Iterable[Value]:
        half = self.patch[axis] // 2
        start, stop = self.starts[axis] - half, self.stops[axis] + half
        if axis < 2:
            return self.code.range(start, stop)
        return self.code.range(self._aligned(start), stop, self.lanes)

    def _aligned(self, x: Value) -> Value:
        return x & -self.code.lanes(self.tile.specification.work)

    def _squares(self, at: Value) -> State:
        tile, lanes = self.tile, self.lanes
        total = self.code.variable(self.code.value(0, tile.specification.work, lanes))
        for channel in tile.channels():
            own, other = (tile.samples(channel).load(x, lanes) for x in (at, at + self.step))
            gap = (other - own) * self.scale
            total.value += gap * gap
        if not self.has_nodata:
            return (total.value,)
        are_both = self._are_present(at, at + self.step)
        return where(are_both, total.value, 0), are_both.astype(total.value.dtype)

    def _are_present(self, first: Value, second: Value) -> Value:
        return self.tile.is_present(first, self.lanes) & self.tile.is_present(second, self.lanes)

    def _sum_columns(self, layer: Value, newest: Value) -> None:
        tile, (layers, rows, _), span = self.tile, self.patch, _span_for(self.patch[1])
        oldest = newest - (rows - 1)
        squares, spans = (
            [ring[oldest + i] for i in range(rows)] for ring in (self.squares, self.spans)
        )
        at = tile.offset(layer, newest, 0)
        beside = [at + tile.offset(i - layers // 2, 0, 0) for i in range(layers)]
        for x in self._under_patches(2):
            own = (
                self._squares(at + x) if layers == 1 else _total(self.volume[i + x] for i in beside)
            )
            squares[-1][x] = own

            def term(i: int, x: Value = x, own: State = own) -> State:
                return own if i == rows - 1 else squares[i][x]

            if span > 1:
                spans[-span][x] = _total(map(term, range(rows - span, rows)))
            self.columns[x] = _sum_of(rows, term, lambda i, x=x: spans[i][x])  # type: ignore[misc]

    def _weigh(self, layer: Value, row: Value) -> None:
        size, span = self.patch[2], _span_for(self.patch[2])
        if span > 1:
            for x in self._under_patches(2):
                self.column_spans[x] = _total(self.columns[x + i] for i in range(span))
        weights = self.weights[layer * self.tile.rows + row]
        for x in self.code.range(self._aligned(self.starts[2]), self.stops[2], self.lanes):
            weights[x] = (self._weight(self._row_sum(x - size // 2)),)

    def _row_sum(self, first: Value) -> State:
        columns, spans = self.columns, self.column_spans
        return _sum_of(self.patch[2], lambda i: columns[first + i], lambda i: spans[first + i])

    def _weight(self, sums: State) -> Value:
        distance = sums[0] * (math.prod(self.patch) / sums[1]) if self.has_nodata else sums[0]
        return samples.weight_from_log2(minimum(0, self.bias - distance))

    def _accumulate(self, layer: Value, row: Value) -> None:
        tile, lanes, (deeper, down, right) = self.tile, self.lanes, self.shift
        line = layer * tile.rows + row
        ahead, behind = self.weights[line], self.weights[line - deeper * tile.rows - down]
        start = tile.offset(layer, row, 0)
        for x in self.code.range(0, tile.sides[2], lanes):
            at = start + x
            partners = at + self.step, at - self.step
            weights = [*ahead[x], *behind[x - right]]
            if self.has_nodata:
                present = [tile.is_present(partner, lanes) for partner in partners]
                weights = [where(*own, 0) for own in zip(present, weights, strict=True)]
            tile.weight_totals[at] = tile.weight_totals.load(at, lanes) + (weights[0] + weights[1])
            for channel in tile.channels():
                centre, total = (
                    own(channel).load(at, lanes) for own in (tile.samples, tile.totals)
                )
                for i, partner in enumerate(partners):
                    gap = tile.samples(channel).load(partner, lanes) - centre
                    total += weights[i] * (where(present[i], gap, 0) if self.has_nodata else gap)
                tile.totals(channel)[at] = total
