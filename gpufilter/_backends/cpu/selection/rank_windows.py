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
        self.code, self.ranked, self.statistic = code, ranked, ranked.statistic
        self.words = ranked.capacity // 64 + 1
        self.bits = code.scratch(self.words, _WORD)
        is_scaled = self.statistic.averages and self.statistic.source.kind == "f"
        self.headroom = code.array("headroom", self.statistic.sum_type)[0] if is_scaled else 1

    def begin_tile(self) -> None:
        code, points = self.code, self.code.array("points", RANK)
        self.bits.clear(self.words)
        self.cursors = [code.variable(0) for _ in range(1 + self.statistic.averages)]
        self.below = [code.variable(0) for _ in self.cursors]
        self.present = code.variable(0)
        for i in code.long_range(0, code.arguments["samples"]):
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
        if self.statistic.has_nodata:
            cursors.append((self.present, self.ranked.present))
        return cursors

    def _count(self, rank: Value, sign: int) -> None:
        rank = self.code.index(rank)
        self._toggle(rank)
        for counter, limit in self._limits():
            counter.value += self.code.index(rank < limit) * sign

    def _toggle(self, rank: Value) -> None:
        self.bits[rank >> 6] ^= _bit(rank)

    def value(self) -> Value:
        code, statistic = self.code, self.statistic
        if not statistic.has_nodata:
            return self._value_of(code.arguments["samples"], code.arguments["first_rank"])
        value, present = (
            code.variable(samples.convert(self.ranked.nodata, statistic.result)),
            self.present.value,
        )
        with code.when(present > 0):  # in an empty window, a cursor would run off the end
            first = code.index(code.array("first_ranks", np.int32)[present])
            value.value = self._value_of(present, first)
        return value.value

    def _value_of(self, present: Value, first: Value) -> Value:
        statistic = self.statistic
        low = self._find(0, first)
        if statistic.averages:
            kept = present - 2 * first
            total = self._sum_between(low, self._find(1, first + kept - 1))
            if total.dtype.kind == "f":
                kept = kept.astype(total.dtype) * self.headroom
            value = samples.quotient(total, kept.astype(total.dtype), statistic.result)
        else:
            value = samples.convert(self.ranked.value_of(low), statistic.result)
        if statistic.source.kind == "f":
            value = where(self._holds_nan(), np.nan if statistic.result.kind == "f" else 0, value)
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
        dtype = self.statistic.sum_type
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
                terms = ranked.value_at.load(at, lanes).astype(dtype) * self.headroom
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
        code, ranked = self.code, self.ranked
        frame, lanes = ranked.frame, code.lanes(RANK)
        left = self.corner + (backwards - 1) * ranked.pitch
        right = left + frame.columns * ranked.pitch
        lane_numbers = code.vector(range(lanes), RANK)
        counters, limits = zip(*self._limits(), strict=True)
        changes = [code.variable(code.value(0, RANK, lanes)) for _ in counters]
        steps: Any = range if isinstance(frame.rows, int) else code.range
        for layer in code.range(0, frame.layers):
            rank_at = ranked.rank_at + layer * ranked.layer_pitch
            for row in steps(0, frame.rows, lanes):
                is_inside = lane_numbers < code.index(frame.rows - row).astype(RANK)
                old, new = ((rank_at + side).load(row, lanes) for side in (left, right))
                for change, limit in zip(changes, limits, strict=True):
                    was, is_now = (ranks < limit.astype(RANK) for ranks in (old, new))
                    change.value += where(is_inside, is_now.astype(RANK) - was.astype(RANK), 0)
        for counter, change in zip(counters, changes, strict=True):
            counter.value += code.index(change.value.sum()) * (1 - 2 * backwards)

    def _toggle(self, rank: Value) -> None:
        pass


def _bit(rank: Value) -> Value:
    return 1 << (rank & 63).astype(_WORD)
