"""Windows for which a sample's place alone tells, in a few steps, whether it is inside."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...emitting.code import Code
from ...emitting.vector import Value
from ..ranked_tile import RankedTile

WORD_RANKS = 64
WORD = np.dtype(np.uint64)

Words = Callable[[Value, Value], Value]
"""From a first rank and a window's column: a bit for each of 64 ranks, set if it is inside."""


class Outline(NamedTuple):
    is_round: bool
    place_type: np.dtype  # in which the test is made


def outline_of(
    footprint: np.ndarray, tile: tuple[int, int]
) -> tuple[Outline, dict[str, Any]] | None:
    """For a box, or for layers that are discs or rings. With the arguments that complete it."""
    _, rows, columns = footprint.shape
    if footprint.all():
        longest = max(tile[0] + rows, tile[1] + columns) - 2
        return Outline(False, np.min_scalar_type(longest)), {}
    distances = _distance(np.arange(rows), rows)[:, None] + _distance(np.arange(columns), columns)
    nearest = int(distances.min())
    edges = np.where(footprint, distances, nearest - 1).max(axis=(1, 2))
    thickness = int((edges - np.where(footprint, distances, edges.max()).min(axis=(1, 2))).max()) + 1
    beyond_box = min(rows + distances[0].min(), columns + distances[:, 0].min())
    if edges.max() >= beyond_box:
        return None
    for edge, layer in zip(edges, footprint, strict=True):
        if not np.array_equal(layer, (distances <= edge) & (distances > edge - thickness)):
            return None
    farthest = _distance(1 - tile[0], rows) + _distance(1 - tile[1], columns)
    place_type = np.min_scalar_type(max(farthest - nearest + thickness + 1, 2**8))
    return Outline(True, place_type), {"edges": edges.astype(np.int64), "thickness": thickness}


def _distance(place: Any, size: Any) -> Any:
    """Its square from the centre of a side, less that of the side's ends, which makes it whole."""
    return place * (place - (size - 1))


class Members:
    """The places of a tile's samples in the order of their ranks, and the test of an outline."""

    def __init__(self, code: Code, ranked: RankedTile, outline: Outline) -> None:
        self._code, self._ranked, self._outline = code, ranked, outline
        frame, dtype, parts = ranked.frame, outline.place_type, 3 if outline.is_round else 2
        self._by_rank = [code.scratch(ranked.capacity + WORD_RANKS, dtype) for _ in range(parts)]
        self._by_place = code.scratch(ranked.capacity * parts, dtype)
        for layer in code.range(0, frame.layers):
            for row in code.range(0, ranked.layer_pitch // ranked.pitch):
                line = self._by_place + (layer * ranked.layer_pitch + row * ranked.pitch) * parts
                for column in code.range(0, ranked.pitch):
                    numbers = [row, column]
                    if outline.is_round:
                        distance = _distance(row, frame.rows) + _distance(column, frame.columns)
                        numbers.append(code.array("edges", np.int64)[layer] - distance)
                    for part, number in enumerate(numbers):
                        line[column * parts + part] = number.astype(dtype)

    def begin_tile(self) -> None:
        code, ranked = self._code, self._ranked
        for rank in code.long_range(0, ranked.present):
            place = self._by_place + code.index(ranked.order[rank]) * len(self._by_rank)
            for part, numbers in enumerate(self._by_rank):
                numbers[rank] = place[part]

    def words_of_row(self, y: Value) -> Words:
        code, frame, dtype = self._code, self._ranked.frame, self._outline.place_type

        def narrowed(number: Any) -> Value:
            return code.index(number).astype(dtype).spread(WORD_RANKS)

        def places(first_rank: Value) -> list[Value]:
            return [part.load(first_rank, WORD_RANKS) for part in self._by_rank]

        if not self._outline.is_round:
            top, height, width = narrowed(y), narrowed(frame.rows), narrowed(frame.columns)

            def in_box(first_rank: Value, x: Value) -> Value:
                rows, columns = places(first_rank)
                return ((rows - top < height) & (columns - narrowed(x) < width)).bits().astype(WORD)

            return in_box
        twice_y, of_y = narrowed(2 * y), _distance(-y, frame.rows)
        thickness = narrowed(code.arguments["thickness"])

        def in_ring(first_rank: Value, x: Value) -> Value:
            # How far inside the edge: the squares, multiplied out. Terms may wrap; the sum cannot.
            rows, columns, depths = places(first_rank)
            depths += rows * twice_y + columns * narrowed(2 * x)
            depths -= narrowed(of_y + _distance(-x, frame.columns))
            return (depths < thickness).bits().astype(WORD)

        return in_ring
