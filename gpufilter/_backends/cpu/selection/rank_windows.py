"""A window over a ranked tile, as a set of bits: one for each rank that it holds.

A cursor stays at the word of the last result, with a count of the window's bits below it. Moving
the window changes that count only by its rim, and the next result is then a few words away.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ... import samples
from ..emitting.code import Code
from ..emitting.vector import Value, maximum, minimum, where
from .ranked_tile import RANK, RankedTile

_WORD = np.dtype(np.uint64)


class Window:
    """Of any shape. It toggles the bits on its rim one by one."""

    def __init__(self, code: Code, ranked: RankedTile) -> None:
        self.code, self.ranked, self.ranks = code, ranked, ranked.ranks
        self.words = ranked.capacity // 64 + 1
        self.bits = code.scratch(self.words, _WORD)

    def begin_tile(self) -> None:
        code, points = self.code, self.code.array("points", RANK)
        self.bits.clear(self.words)
        self.cursors = [code.variable(0) for _ in range(1 + self.ranks.averages)]
        self.below = [code.variable(0) for _ in self.cursors]
        self.present = code.variable(0)
        for i in code.range(0, self.ranks.samples):
            self._count(self.ranked.rank_at[points[i]], 1)

    def place(self, row: Value, x: Value) -> None:
        self.row, self.x, self.corner = row, x, row + x * self.ranked.pitch

    def word(self, index: Value) -> Value:
        return self.bits[index]

    def step_down(self) -> None:
        """Accounts for having come from the row above."""
        self._slide("down", self.corner - 1, 0)

    def step_across(self, backwards: Value) -> None:
        """Accounts for having come from the left or, backwards, from the right."""
        self._slide("across", self.corner + (backwards - 1) * self.ranked.pitch, backwards)

    def _slide(self, name: str, corner: Value, backwards: Any) -> None:
        code = self.code
        rank_at = self.ranked.rank_at + corner
        rim = self.code.array(f"{name}_rim", RANK)
        entering, leaving = rim + backwards, rim + (1 - backwards)
        for i in code.range(0, code.arguments[f"{name}_count"]):
            self._count(rank_at[entering[2 * i]], 1)
            self._count(rank_at[leaving[2 * i]], -1)

    def _limits(self) -> list[tuple[Any, Value]]:
        """Each counter, with the rank below which it counts."""
        cursors = [
            (below, 64 * at.value) for below, at in zip(self.below, self.cursors, strict=True)
        ]
        return cursors + [(self.present, self.ranked.present)] * self.ranks.has_nodata

    def _count(self, rank: Value, sign: int) -> None:
        rank = self.code.index(rank)
        self._toggle(rank)
        for counter, limit in self._limits():
            counter.value += self.code.index(rank < limit) * sign

    def _toggle(self, rank: Value) -> None:
        self.bits[rank >> 6] ^= _bit(rank)

    def statistic(self) -> Value:
        code, ranks = self.code, self.ranks
        if not ranks.has_nodata:
            return self._statistic_of(code.index(ranks.samples), code.index(ranks.first))
        value, present = (
            code.variable(samples.convert(self.ranked.nodata, ranks.result)),
            self.present.value,
        )
        with code.when(present > 0):  # in an empty window, a cursor would run off the end
            first = code.index(code.array("first_ranks", np.int32)[present])
            value.value = self._statistic_of(present, first)
        return value.value

    def _statistic_of(self, present: Value, first: Value) -> Value:
        ranks = self.ranks
        low = self._find(0, first)
        if ranks.averages:
            kept = present - 2 * first
            total = self._sum_between(low, self._find(1, first + kept - 1))
            if total.dtype.kind == "f":
                kept = kept.astype(total.dtype) * ranks.headroom
            value = samples.quotient(total, kept.astype(total.dtype), ranks.result)
        else:
            value = samples.convert(self.ranked.value_of(low), ranks.result)
        if ranks.source.kind == "f":
            value = where(self._holds_nan(), np.nan if ranks.result.kind == "f" else 0, value)
        return value

    def _holds_nan(self) -> Value:
        code, first, stop = self.code, self.ranked.numbers, self.ranked.present
        found = code.variable(code.value(0, _WORD))
        with code.when(first < stop):
            for word in code.range(first >> 6, (stop + 63) >> 6):
                skipped, unused = (
                    maximum(n, 0).astype(_WORD) for n in (first - 64 * word, 64 * word + 64 - stop)
                )
                found.value |= self.word(word) >> skipped << skipped << unused
        return found.value != 0

    def _find(self, which: int, wanted: Value) -> Value:
        """The rank in the tile of the window's sample with the wanted rank."""
        code, cursor, below = self.code, self.cursors[which], self.below[which]

        def ones() -> Value:
            return code.index(np.bitwise_count(self.word(cursor.value)))

        with code.repeat_while(lambda: below.value > wanted):
            cursor.value -= 1
            below.value -= ones()
        with code.repeat_while(lambda: below.value + ones() <= wanted):
            below.value += ones()
            cursor.value += 1
        word = self.word(cursor.value)
        skipped = wanted - below.value
        bit = code.index(0)
        for half in (32, 16, 8, 4, 2, 1):
            lower = code.index(np.bitwise_count(word >> bit.astype(_WORD) & (1 << half) - 1))
            is_higher = -code.index(lower <= skipped)
            skipped, bit = skipped - (lower & is_higher), bit + (half & is_higher)
        return cursor.value * 64 + bit

    def _sum_between(self, low: Value, high: Value) -> Value:
        """Sums the window afresh, because subtracting floats would leave traces."""
        code, ranked, runs = self.code, self.ranked, self.code.array("down_rim", RANK)
        dtype = self.ranks.sum_type
        dtype = np.dtype(np.float64) if dtype.kind == "f" and self.ranks.samples > 2048 else dtype
        lanes = code.lanes(RANK)
        total = code.variable(code.value(0, dtype, lanes))
        span = (high - low).astype(np.uint32)
        lane_numbers = code.vector(range(lanes), np.int32)
        for run in code.range(0, code.arguments["down_count"]):
            stop = self.corner + code.index(runs[2 * run])
            for at in code.range(self.corner + code.index(runs[2 * run + 1]), stop, lanes):
                is_kept = (ranked.rank_at.load(at, lanes) - low.astype(RANK)).view(
                    np.uint32
                ) <= span
                is_kept &= lane_numbers < (stop - at).astype(np.int32)
                terms = ranked.value_at.load(at, lanes).astype(dtype) * self.ranks.headroom
                total.value += where(is_kept, terms, 0)
        return total.value.sum()


class BoxWindow(Window):
    """A rectangle's bits are those of its rows that are also in its columns, so it toggles none,
    and counts its rim by vectors. Each word has running XORs over the rows, then the columns."""

    def __init__(self, code: Code, ranked: RankedTile) -> None:
        super().__init__(code, ranked)
        self.rows, columns = ranked.pitch, ranked.layer_pitch // ranked.pitch
        self.lines = 1 + self.rows + columns
        self.running = code.scratch(self.words * self.lines, _WORD)
        self.lines_at = code.scratch(2 * ranked.capacity, np.uint16)
        for at in code.range(0, ranked.capacity):
            self.lines_at[2 * at] = (1 + at % self.rows).astype(np.uint16)
            self.lines_at[2 * at + 1] = (1 + self.rows + at // self.rows % columns).astype(
                np.uint16
            )

    def begin_tile(self) -> None:
        code, ranked = self.code, self.ranked
        for index in code.range(0, self.words):
            running = self.running + index * self.lines
            running.clear(self.lines)
            for rank in code.range(64 * index, minimum(64 * index + 64, ranked.present)):
                lines = self.lines_at + 2 * code.index(ranked.order[rank])
                for line in (lines[0], lines[1]):
                    running[line] |= _bit(rank)
            so_far = code.variable(running[0])
            for line in code.range(1, self.lines):
                running[line] = so_far.value = so_far.value ^ running[line]
        super().begin_tile()

    def word(self, index: Value) -> Value:
        frame, running = self.ranked.frame, self.running + index * self.lines
        rows, columns = running + self.row, running + (self.rows + self.x)
        return (rows[0] ^ rows[frame.rows]) & (columns[0] ^ columns[frame.columns])

    def step_across(self, backwards: Value) -> None:
        code = self.code
        ranked = self.ranked
        frame = self.ranked.frame
        lanes = self.code.lanes(RANK)
        left = self.corner + (backwards - 1) * ranked.pitch
        right = left + frame.columns * ranked.pitch
        inside = code.vector(range(lanes), RANK)
        for counter, limit in self._limits():

            def add(total: tuple[Value], layer: Value, limit: Value = limit) -> tuple[Value]:
                (change,) = total
                for row in range(0, frame.rows, lanes):
                    old, new = (
                        (ranked.rank_at + (layer * ranked.layer_pitch + side)).load(row, lanes)
                        < limit.astype(RANK)
                        for side in (left, right)
                    )
                    change += where(
                        inside < frame.rows - row, new.astype(RANK) - old.astype(RANK), 0
                    )
                return (change,)

            (change,) = code.fold(frame.layers, [code.value(0, RANK, lanes)], add)
            counter.value += code.index(change.sum()) * (1 - 2 * backwards)

    def _toggle(self, rank: Value) -> None:
        pass


def _bit(rank: Value) -> Value:
    return 1 << (rank & 63).astype(_WORD)
