"""What each window of a row knows of the ranks that it holds."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ...emitting.code import Code, Pointer
from ...emitting.tiles import WIDEST_STEP
from ...emitting.vector import Value, where
from ..ranked_tile import RANK, RankedTile
from .outlines import TOGETHER, WORD, WORD_RANKS, Members

# A tile's first results are estimated from a few of their samples. More would shorten the walk to
# them, which is made once for each column, by less than they cost.
_BISECTIONS, _PROBES = 6, 128

Terms = Callable[[Value], tuple[Value, ...]]
Passing = Callable[[Value, Value, Value, Value], None]


class Row(NamedTuple):
    """The `width` windows whose top is the row `y` of a layer of the tile."""

    code: Code
    ranked: RankedTile
    layer: Any
    y: Value
    width: Value

    @property
    def lanes(self) -> int:
        return self.code.lanes(RANK, 2)

    @property
    def corner(self) -> Value:
        """The place in the tile at which the first window starts."""
        return self.layer * self.ranked.layer_pitch + self.y * self.ranked.pitch

    def vectors(self) -> Iterator[Value]:
        return self.code.range(0, self.width, self.lanes)

    def advance(self, totals: list[Pointer], x: Value, terms: Terms) -> None:
        """Brings a vector of windows' totals down from the row above, or starts them.

        `terms` gives what the samples from a place in the tile add to them.
        """
        code, is_first = self.code, self.y == 0
        corner = self.corner - where(is_first, 0, self.ranked.pitch) + x
        state = [where(is_first, 0, total.load(x, self.lanes)) for total in totals]
        points, rim = code.array("points", RANK), code.array("down_rim", RANK)

        def start(state: tuple[Value, ...], i: Value) -> list[Value]:
            added = terms(corner + code.index(points[i]))
            return [total + term for total, term in zip(state, added, strict=True)]

        def slide(state: tuple[Value, ...], i: Value) -> list[Value]:
            new, old = (terms(corner + code.index(rim[2 * i + side])) for side in (0, 1))
            return [total + (a - b) for total, a, b in zip(state, new, old, strict=True)]

        code.stop_if_asked()
        started = code.fold(where(is_first, code.arguments["samples"], 0), state, start)
        moved = code.fold(where(is_first, 0, code.arguments["down_count"]), started, slide)
        for total, value in zip(totals, moved, strict=True):
            total[x] = value

    def ranks_at(self, place: Value) -> Value:
        return self.ranked.rank_at.load(place, self.lanes)

    def count_below(self, counts: Pointer, x: Value, limits: Value) -> None:
        self.advance([counts], x, lambda place: ((self.ranks_at(place) < limits).astype(RANK),))


def for_each_window(code: Code, dtype: np.dtype, count: int = 1) -> Pointer:
    return code.scratch((code.arguments["tile_width"] + WIDEST_STEP) * count, dtype)


class Cursors:
    """Each stands at the start of a word of ranks, with `below` of its window's samples before it.

    `find` moves it to the word that holds the window's `wanted` sample.
    """

    def __init__(self, code: Code, members: Members) -> None:
        self._code, self._members = code, members
        self.wanted, self.starts, self.below, self.found, self._ones = (
            for_each_window(code, RANK) for _ in range(5)
        )
        self.words = for_each_window(code, WORD)

    def place(self, row: Row) -> None:
        """Near the results of a tile's first row."""
        code, lanes, count = self._code, row.lanes, self._code.arguments["samples"]
        points, spacing = code.array("points", RANK), (count + _PROBES - 1) // _PROBES
        for x in row.vectors():
            starts = code.variable(code.value(0, RANK, lanes))
            for bisection in code.range(1, _BISECTIONS + 1):
                trial = starts.value + (row.ranked.present >> bisection & -WORD_RANKS).astype(RANK)
                below = code.variable(code.value(0, RANK, lanes))
                for i in code.range(0, count, spacing):
                    is_below = row.ranks_at(row.corner + x + code.index(points[i])) < trial
                    below.value += where(is_below, spacing.astype(RANK), 0)
                starts.value = where(below.value <= self.wanted.load(x, lanes), trial, starts.value)
            self.starts[x] = starts.value

    def advance(self, row: Row) -> None:
        for x in row.vectors():
            row.count_below(self.below, x, self.starts.load(x, row.lanes))

    def find(self, row: Row, passing: Passing | None = None) -> None:
        """A window with nothing to find wants a negative rank.

        `passing` is told of each step: the window, a word's first rank, its bits, and whether the
        cursor has crossed it upwards (1), downwards (−1) or not.
        """
        for first in self._code.range(0, row.width, TOGETHER):
            self._walk(row, first, passing)
        self._pick_bits(row)

    def _walk(self, row: Row, first: Value, passing: Passing | None) -> None:
        """How far a cursor goes is a matter of chance. So they take a step each in turn, and no
        branch waits for the outcome of a single one."""
        code, word_at = self._code, self._members.words_for(row.y, first)
        wanted, columns = self.wanted.load(first, TOGETHER), code.vector(range(TOGETHER), RANK)
        is_walking = code.variable((wanted >= 0) & (columns < (row.width - first).astype(RANK)))
        with code.repeat_while(lambda: is_walking.value.any()):
            starts, below = (own.load(first, TOGETHER) for own in (self.starts, self.below))
            goes_down = is_walking.value & (wanted < below)
            self.starts[first] = starts = where(goes_down, starts - WORD_RANKS, starts)
            for x in _set_bits(code, is_walking.value.bits(), first):
                self.words[x] = word = word_at(code.index(self.starts[x]), x)
                self._ones[x] = ones = np.bitwise_count(word).astype(RANK)
                if passing:
                    ahead = self.wanted[x] - self.below[x]
                    way = (ahead >> 31) - (ones - 1 - ahead >> 31)  # from the signs, with no branch
                    passing(x, self.starts[x], word, way)
            ones = self._ones.load(first, TOGETHER)
            goes_up = is_walking.value & (wanted >= below + ones)
            self.starts[first] = where(goes_up, starts + WORD_RANKS, starts)
            below = where(goes_up, below + ones, where(goes_down, below - ones, below))
            self.below[first] = below
            is_walking.value = goes_up | goes_down & (wanted < below)

    def _pick_bits(self, row: Row) -> None:
        lanes = self._code.lanes(RANK)
        for x in self._code.range(0, row.width, lanes):
            skipped = self.wanted.load(x, lanes) - self.below.load(x, lanes)
            words, rank = self.words.load(x, lanes), self.starts.load(x, lanes)
            bits, upper = words.astype(np.uint32), (words >> 32).astype(np.uint32)
            for half in 32, 16, 8, 4, 2, 1:
                lower = np.bitwise_count(bits & (1 << half) - 1).astype(RANK)
                is_upper = lower <= skipped
                bits = where(is_upper, upper if half == 32 else bits >> half, bits)
                skipped = where(is_upper, skipped - lower, skipped)
                rank = where(is_upper, rank + half, rank)
            self.found[x] = rank


def _set_bits(code: Code, bits: Value, first: Value) -> Iterator[Value]:
    """Their numbers, counted from `first`."""
    left = code.variable(bits)
    with code.repeat_while(lambda: left.value != 0):
        yield first + np.bitwise_count(left.value - 1 & ~left.value)
        left.value &= left.value - 1
