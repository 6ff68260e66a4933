"""A window over a ranked tile, as a set of bits: one for each rank that it holds.

A cursor stays at the word of the last result, with a count of the window's bits below it. Moving
the window changes that count only by its rim, and the next result is then a few words away.
A trimmed mean has two cursors, and may keep the sum of the window's samples `between` their words.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ... import samples
from ..emitting.code import Code
from ..emitting.vector import Value, maximum, where
from .ranked_tile import RANK, RankedTile
from .running_sum import RunningSum
from .snaking import SnakingWindow
from .statistic import headroom_of, mean_of_two

_WORD = np.dtype(np.uint64)


class Window(SnakingWindow):
    """Of any shape. It toggles the bits on its rim one by one."""

    def __init__(self, code: Code, ranked: RankedTile, between: RunningSum | None) -> None:
        super().__init__(code, ranked)
        self.words = ranked.capacity // 64 + 1
        self.bits = code.scratch(self.words, _WORD)
        self.headroom = headroom_of(code, self.statistic)
        self.between = between

    def begin_tile(self) -> None:
        code = self.code
        self.bits.clear(self.words)
        self.cursors = [code.variable(0) for _ in range(1 + self.statistic.averages)]
        self.below = [code.variable(0) for _ in self.cursors]
        self.present = code.variable(0)
        if self.between:
            self.between.begin_tile()
        super().begin_tile()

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
        self.bits[rank >> 6] ^= _bit(rank)
        for counter, limit in self._limits():
            counter.value += self.code.index(rank < limit) * sign
        if self.between:
            self.between.add_rank(rank, self.code.index(self._is_between(rank)) * sign)

    def _is_between(self, ranks: Value) -> Value:
        low, high = ((64 * cursor.value).astype(ranks.dtype) for cursor in self.cursors)
        return (ranks >= low) & (ranks < high)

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
            value = self._mean_between(low, self._find(1, first + kept - 1), kept)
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
                found.value |= self.bits[word] >> skipped << skipped << unused
        return found.value != 0

    def _find(self, which: int, wanted: Value) -> Value:
        """The rank in the tile of the window's sample with the wanted rank."""
        code, cursor, below = self.code, self.cursors[which], self.below[which]

        def ones() -> Value:
            return code.index(np.bitwise_count(self.bits[cursor.value]))

        def pass_word(sign: int) -> None:
            below.value += ones() * sign
            if self.between:
                terms = self.between.terms_of_word(cursor.value, self.bits[cursor.value])
                self.between.add(terms if (sign > 0) == (which == 1) else -terms)

        with code.repeat_while(lambda: below.value > wanted):
            cursor.value -= 1
            pass_word(-1)
        with code.repeat_while(lambda: below.value + ones() <= wanted):
            pass_word(1)
            cursor.value += 1
        word = self.bits[cursor.value]
        skipped = wanted - below.value
        bit = code.index(0)
        for half in (32, 16, 8, 4, 2, 1):
            lower = code.index(np.bitwise_count(word >> bit.astype(_WORD) & (1 << half) - 1))
            is_higher = -code.index(lower <= skipped)
            skipped, bit = skipped - (lower & is_higher), bit + (half & is_higher)
        return cursor.value * 64 + bit

    def _mean_between(self, low: Value, high: Value, count: Value) -> Value:
        """Of the window's samples with these ranks in the tile, both included."""
        code, result = self.code, self.statistic.result
        sum_type = np.dtype(self.statistic.sum_type)
        if self.between:
            before, through = (
                self.between.terms_of_word(rank >> 6, self.bits[rank >> 6] & bits)
                for rank, bits in ((low, _bit(low) - 1), (high, 2 * _bit(high) - 1))
            )
            total = self.between.total_with(through - before)
            return samples.quotient(total, count.astype(total.dtype), result)
        mean = code.variable(code.value(0, result))
        with code.either(count > 2) as (many, only_the_ends):
            with many:
                divisor = count.astype(sum_type) * self.headroom
                mean.value = samples.quotient(self._sum_afresh(low, high), divisor, result)
            with only_the_ends:
                least, most = self.ranked.value_of(low), self.ranked.value_of(high)
                mean.value = mean_of_two(least, most, sum_type, result)
        return mean.value

    def _sum_afresh(self, low: Value, high: Value) -> Value:
        """Floats need this, since subtracting them would leave traces."""
        code, ranked, runs = self.code, self.ranked, self.code.array("across_rim", RANK)
        dtype = self.statistic.sum_type
        lanes = code.lanes(RANK)
        total = code.variable(code.value(0, dtype, lanes))
        span = (high - low).astype(np.uint32)
        lane_numbers = code.vector(range(lanes), np.int32)
        for run in code.range(0, code.arguments["across_count"]):
            stop = self.corner + code.index(runs[2 * run])
            for at in code.range(self.corner + code.index(runs[2 * run + 1]), stop, lanes):
                is_kept = (ranked.rank_at.load(at, lanes) - low.astype(RANK)).view(
                    np.uint32
                ) <= span
                is_kept &= lane_numbers < (stop - at).astype(np.int32)
                total.value += where(is_kept, self._terms(ranked.value_at.load(at, lanes)), 0)
        return total.value.sum()

    def _terms(self, values: Value) -> Value:
        return (values.astype(self.statistic.sum_type) * self.headroom).rounded()


def _bit(rank: Value) -> Value:
    return 1 << (rank & 63).astype(_WORD)
