"""Tells from the places of 64 ranks which of them lie in a window."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...emitting.code import Code
from ...emitting.vector import INDEX, Value, maximum, where
from ..ranked_tile import RankedTile

WORD_RANKS = 64
WORD = np.dtype(np.uint64)
TOGETHER = 64  # neighbouring windows, whose cursors walk in step
_KEPT_WORDS = 128  # of a `Table`. Timed: 32 would fit the L1 cache, but take a tenth longer.

Words = Callable[[Value, Value], Value]
"""From a first rank and a window's column: a bit for each of 64 ranks, set if it is inside."""


class Outline(NamedTuple):
    kind: type[Members]
    place_type: np.dtype  # in which the test is made


def outline_of(
    footprint: np.ndarray, tile: tuple[int, int], depth: int
) -> tuple[Outline, dict[str, Any]]:
    """The cheapest test, with the arguments that complete it."""
    if footprint.all():
        layers = depth + len(footprint) if depth > 1 else 0  # only a slab keeps them
        last_place = max(layers, tile[0] + footprint.shape[1], tile[1] + footprint.shape[2]) - 2
        return Outline(Box, np.min_scalar_type(last_place + 1)), {}
    return _ring_of(footprint, tile, depth) or (
        Outline(Table, np.dtype(np.uint32)),
        _table_of(footprint),
    )


def _ring_of(
    footprint: np.ndarray, tile: tuple[int, int], depth: int
) -> tuple[Outline, dict[str, Any]] | None:
    _, rows, columns = footprint.shape
    down, across = _distance(np.arange(rows), rows), _distance(np.arange(columns), columns)
    distances = down[:, None] + across
    nearest = int(distances.min())
    edges = np.where(footprint, distances, nearest - 1).max(axis=(1, 2))
    depths = edges[:, None, None] - distances
    thickness = int(depths[footprint].max()) + 1
    leaves_box = edges.max() >= min(rows + across.min(), columns + down.min())
    if leaves_box or not np.array_equal(footprint, (depths >= 0) & (depths < thickness)):
        return None
    farthest = _distance(1 - tile[0], rows) + _distance(1 - tile[1], columns)
    place_type = np.min_scalar_type(
        max(farthest - nearest + thickness + 1, depth + len(edges), 2**8)
    )
    edges = np.pad(edges, (0, depth - 1), constant_values=nearest - 1)
    return Outline(Ring, place_type), {"edges": edges.astype(INDEX), "thickness": thickness}


def _distance(place: Any, size: Any) -> Any:
    """Its square from the centre of a side, less that of the side's ends, which makes it whole."""
    return place * (place - (size - 1))


def _table_of(footprint: np.ndarray) -> dict[str, Any]:
    padded = np.pad(footprint, [(0, 0), (0, 0), (TOGETHER - 1, TOGETHER - 1)])
    holders = sliding_window_view(padded, TOGETHER, axis=2)[..., ::-1]
    packed = np.packbits(holders.reshape(-1, TOGETHER), axis=1, bitorder="little").view("<u8")
    return {"holders": np.append(WORD.type(0), packed)}


class Members:
    """Keeps some numbers about each sample's place, in the order of the ranks.

    In a slab, the windows of each plane start a layer further on. So there each rank also keeps its
    layer, and `begin_plane` writes those numbers anew that depend on it.
    """

    parts: int
    moving_parts: tuple[int, ...]

    def __init__(self, code: Code, ranked: RankedTile, dtype: np.dtype, *, in_slabs: bool) -> None:
        self.code, self.ranked, self.frame, self.dtype = code, ranked, ranked.frame, dtype
        kept, room = self.parts + in_slabs, ranked.capacity + WORD_RANKS
        self._by_rank = [code.scratch(room, dtype) for _ in range(kept)]
        self._of_plane = self._by_rank[: self.parts]
        for part in self.moving_parts if in_slabs else ():
            self._of_plane[part] = code.scratch(room, dtype)
        self._by_place = code.scratch(ranked.capacity * kept, dtype)
        for layer in code.range(0, ranked.layers):
            for row in code.range(0, ranked.layer_pitch // ranked.pitch):
                code.stop_if_asked()
                line = self._by_place + (layer * ranked.layer_pitch + row * ranked.pitch) * kept
                for column in code.range(0, ranked.pitch):
                    numbers = [*self.numbers_of(layer, row, column), layer]
                    for part in range(kept):
                        line[column * kept + part] = numbers[part].astype(dtype)

    def numbers_of(self, layer: Value, row: Value, column: Value) -> list[Value]:
        raise NotImplementedError

    def words_for(self, y: Value, first: Value) -> Words:
        """For the windows that walk together from this corner."""
        raise NotImplementedError

    def begin_tile(self) -> None:
        code, ranked = self.code, self.ranked
        for rank in code.long_range(0, ranked.present):
            place = self._by_place + code.index(ranked.order[rank]) * len(self._by_rank)
            for part, numbers in enumerate(self._by_rank):
                numbers[rank] = place[part]

    def begin_plane(self, first_layer: Value) -> None:
        for first in self.code.range(0, self.ranked.present, WORD_RANKS):
            *numbers, layers = (part.load(first, WORD_RANKS) for part in self._by_rank)
            moved = self.moved(numbers, layers, first_layer)
            for part, values in zip(self.moving_parts, moved, strict=True):
                self._of_plane[part][first] = values

    def moved(self, numbers: list[Value], layers: Value, first_layer: Value) -> list[Value]:
        """Those of the `moving_parts`, for the windows that start in a layer."""
        raise NotImplementedError

    def rows_or_far(self, rows: Value, layers: Value, first_layer: Value) -> Value:
        """A sample of another layer gets a row that no window reaches."""
        is_held = layers - self.spread(first_layer) < self.spread(self.frame.layers)
        return where(is_held, rows, np.iinfo(self.dtype).max)

    def places(self, first_rank: Value) -> list[Value]:
        return [part.load(first_rank, WORD_RANKS) for part in self._of_plane]

    def spread(self, number: Any) -> Value:
        return self.code.index(number).astype(self.dtype).spread(WORD_RANKS)


class Box(Members):
    parts, moving_parts = 2, (0,)

    def numbers_of(self, layer: Value, row: Value, column: Value) -> list[Value]:
        return [row, column]

    def moved(self, numbers: list[Value], layers: Value, first_layer: Value) -> list[Value]:
        return [self.rows_or_far(numbers[0], layers, first_layer)]

    def words_for(self, y: Value, first: Value) -> Words:
        top, height, width = map(self.spread, (y, self.frame.rows, self.frame.columns))

        def word(first_rank: Value, x: Value) -> Value:
            rows, columns = self.places(first_rank)
            return ((rows - top < height) & (columns - self.spread(x) < width)).bits().astype(WORD)

        return word


class Ring(Members):
    """Each layer is a disc or a ring: the samples that lie less than a thickness inside an edge.

    After the window's layers, `edges` has that of an empty one for each further layer of a slab.
    """

    parts, moving_parts = 3, (2,)

    def numbers_of(self, layer: Value, row: Value, column: Value) -> list[Value]:
        distance = _distance(row, self.frame.rows) + _distance(column, self.frame.columns)
        return [row, column, self.code.array("edges", INDEX)[layer] - distance]

    def moved(self, numbers: list[Value], layers: Value, first_layer: Value) -> list[Value]:
        code, edges = self.code, self.code.array("edges", INDEX)
        empty, depths = edges[self.frame.layers], code.variable(numbers[2])
        for layer in code.range(0, self.ranked.layers):
            own = layer - first_layer
            change = where(own < 0, empty, edges[maximum(own, 0)]) - edges[layer]
            depths.value += where(layers == self.spread(layer), self.spread(change), 0)
        return [depths.value]

    def words_for(self, y: Value, first: Value) -> Words:
        twice_y, of_y = self.spread(2 * y), _distance(-y, self.frame.rows)
        thickness = self.spread(self.code.arguments["thickness"])

        def word(first_rank: Value, x: Value) -> Value:
            # The squares are multiplied out. Their terms may wrap, but the sum cannot.
            rows, columns, depths = self.places(first_rank)
            depths += rows * twice_y + columns * self.spread(2 * x)
            depths -= self.spread(of_y + _distance(-x, self.frame.columns))
            return (depths < thickness).bits().astype(WORD)

        return word


class Table(Members):
    """Any shape. For each place, `holders` has a bit for each window that holds it, of those that
    walk together. They mostly walk over the same words, so what one looks up is kept for all."""

    parts, moving_parts = 3, (0, 2)

    def __init__(self, code: Code, ranked: RankedTile, dtype: np.dtype, *, in_slabs: bool) -> None:
        self._length = ranked.frame.columns + (TOGETHER - 1)  # of a row of `holders`
        super().__init__(code, ranked, dtype, in_slabs=in_slabs)
        self._entries = code.scratch(WORD_RANKS, dtype)
        self._kept = code.scratch(_KEPT_WORDS * WORD_RANKS, WORD)
        self._kept_ends = code.scratch(_KEPT_WORDS, INDEX)  # the rank after each, or 0

    def numbers_of(self, layer: Value, row: Value, column: Value) -> list[Value]:
        return [row, column, 1 + (layer * self.frame.rows + row) * self._length + column]

    def moved(self, numbers: list[Value], layers: Value, first_layer: Value) -> list[Value]:
        rows, _, entries = numbers
        skipped = self.spread(first_layer * self.frame.rows * self._length)
        return [self.rows_or_far(rows, layers, first_layer), entries - skipped]

    def words_for(self, y: Value, first: Value) -> Words:
        code, holders = self.code, self.code.array("holders", WORD)
        self._kept_ends.clear(_KEPT_WORDS)

        def word(first_rank: Value, x: Value) -> Value:
            slot = first_rank >> 6 & _KEPT_WORDS - 1
            kept = self._kept + slot * WORD_RANKS
            with code.when(self._kept_ends[slot] != first_rank + WORD_RANKS):
                self._kept_ends[slot] = first_rank + WORD_RANKS
                rows, columns, entries = self.places(first_rank)
                is_near = rows - self.spread(y) < self.spread(self.frame.rows)
                is_near &= columns - self.spread(first) < self.spread(self._length)
                entries -= self.spread(y * self._length + first)
                self._entries[0] = where(is_near, entries, 0)
                for i in range(WORD_RANKS):
                    kept[i] = holders[self._entries[i]]
            own_bit = 1 << (x - first).astype(WORD)
            return (kept.load(0, WORD_RANKS) & own_bit != 0).bits().astype(WORD)

        return word
