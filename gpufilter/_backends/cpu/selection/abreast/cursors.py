"""What each window of a row knows of the ranks that it holds."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...emitting.code import Code, Pointer
from ...emitting.tiles import WIDEST_STEP
from ...emitting.vector import Value, minimum, where
from ..ranked_tile import RANK, RankedTile
from .outlines import WORD, WORD_RANKS, Members

# Each takes a pass over a tile's first windows, and halves the walk to their first results.
_BISECTIONS = 5

Terms = Callable[[Value], tuple[Value, ...]]
Passing = Callable[[Value, Value, Value, Value], None]


class Row(NamedTuple):
    """The `width` windows whose top is the tile's row `y`."""

    code: Code
    ranked: RankedTile
    y: Value
    width: Value

    @property
    def lanes(self) -> int:
        return self.code.lanes(RANK, 2)

    def vectors(self) -> Iterator[Value]:
        return self.code.range(0, self.width, self.lanes)

    def advance(self, totals: list[Pointer], x: Value, terms: Terms) -> None:
        """Brings a vector of windows' totals down from the row above, or starts them.

        `terms` gives what the samples from a place in the tile add to them.
        """
        code, is_first = self.code, self.y == 0
        corner = where(is_first, 0, self.y - 1) * self.ranked.pitch + x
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
        self.wanted, self.starts, self.below, self.found = (
            for_each_window(code, RANK) for _ in range(4)
        )
        self.words = for_each_window(code, WORD)

    def place(self, row: Row) -> None:
        """Near the results of a tile's first row."""
        code, lanes, present = self._code, row.lanes, row.ranked.present
        for x in row.vectors():
            starts = code.variable(code.value(0, RANK, lanes))
            for bisection in code.range(1, _BISECTIONS + 1):
                trial = starts.value + (present >> bisection & -WORD_RANKS).astype(RANK)
                row.count_below(self.below, x, trial)
                is_before = self.below.load(x, lanes) <= self.wanted.load(x, lanes)
                starts.value = where(is_before, trial, starts.value)
            self.starts[x] = starts.value

    def advance(self, row: Row) -> None:
        for x in row.vectors():
            row.count_below(self.below, x, self.starts.load(x, row.lanes))

    def find(self, row: Row, passing: Passing | None = None) -> None:
        """A window with nothing to find wants a negative rank.

        `passing` is told of each step: the window, a word's first rank, its bits, and whether the
        cursor has crossed it upwards (1), downwards (−1) or not.
        """
        code = self._code
        # How far a cursor goes is a matter of chance. So they take a step each in turn, and no
        # branch waits for a step's outcome.
        for first in code.range(0, row.width, 64):
            wanting = (self.wanted.load(first, 64) >= 0).bits().astype(WORD)
            unused = (64 - minimum(row.width - first, 64)).astype(WORD)
            pending = code.variable(wanting << unused >> unused)
            with code.repeat_while(lambda pending=pending: pending.value != 0):  # type: ignore[misc]
                turn, pending.value = code.variable(pending.value), 0
                with code.repeat_while(lambda turn=turn: turn.value != 0):  # type: ignore[misc]
                    lane = np.bitwise_count(turn.value - 1 & ~turn.value)
                    turn.value &= turn.value - 1
                    goes_on = self._step(row, first + code.index(lane), passing)
                    pending.value |= goes_on.astype(WORD) << lane
        self._pick_bits(row)

    def _step(self, row: Row, x: Value, passing: Passing | None) -> Value:
        wanted, below = self.wanted[x], self.below[x]
        down = (wanted - below) >> 31  # all ones, or none; LLVM might make a branch of a choice
        start = self.starts[x] - (down & WORD_RANKS)
        word = self._members.word(self._code.index(start), row.y, x)
        ones = np.bitwise_count(word).astype(RANK)
        below -= down & ones
        up = (below + ones - 1 - wanted) >> 31
        self.starts[x], self.below[x] = start + (up & WORD_RANKS), below + (up & ones)
        self.words[x] = word
        if passing:
            passing(x, start, word, down - up)
        return (up | (wanted - below) >> 31) & 1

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
