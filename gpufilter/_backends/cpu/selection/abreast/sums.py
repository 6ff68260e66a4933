"""Each window's sum of the samples between its two cursors, as exact integers.

Floats are summed in fixed point, since subtracting them would leave traces. The unit depends only
on the magnitude of the samples that a window keeps, and not on its tile. So a tile is swept once
for each range of magnitudes among its windows, which is mostly once.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .... import samples
from ...emitting.code import Code, Pointer
from ...emitting.tiles import WIDEST_STEP
from ...emitting.vector import INDEX, Value, maximum, minimum, where
from .. import between
from ..ranked_tile import RankedTile
from ..statistic import Statistic
from .cursors import Cursors, Row, for_each_window
from .outlines import WORD, WORD_RANKS

_REAL = np.dtype(np.float64)
_EXPONENTS = 2**11
_RANGE_END = 16  # one range of magnitudes ends at 2^16, and so holds most images whole


def limbs_of(statistic: Statistic) -> int:
    """The integers that a float takes."""
    return 1 if samples.float_type(statistic.source, statistic.result) == np.float32 else 2


def fixed_point_tables(statistic: Statistic, count: int) -> dict[str, Any]:
    limbs, limb_bits = limbs_of(statistic), 62 - count.bit_length()
    width = limbs * limb_bits - (24 if limbs == 1 else 53)  # the bits that are not for precision
    # A magnitude is below two to the power of its biased exponent less 1022.
    ends = -((_RANGE_END + 1022 - np.arange(_EXPONENTS)) // width) * width + _RANGE_END
    ends, ranges = np.unique(ends, return_inverse=True)
    shifts = limb_bits - ends
    halves = np.stack([shifts // 2, shifts - shifts // 2], 1)  # one power of two might overflow
    return {
        "range_of_exponent": ranges.astype(np.uint8),
        "range_count": len(ends),
        "factors": np.ldexp(1.0, np.hstack([halves, -halves])),
        "limb_scale": np.ldexp(1.0, [limb_bits, -limb_bits]),
    }


class IntegerSums:
    def __init__(
        self, code: Code, ranked: RankedTile, ends: list[Cursors], dtype: np.dtype, limbs: int = 1
    ) -> None:
        self.code, self.ranked, (self.low, self.high), self.dtype = code, ranked, ends, dtype
        self._lanes, room = code.lanes(dtype), ranked.capacity + WIDEST_STEP
        self._by_rank, self._by_place = (
            [code.scratch(room, dtype) for _ in range(limbs)] for _ in range(2)
        )
        self._totals = [for_each_window(code, dtype) for _ in range(limbs)]
        # What the cursors pass is left as a vector for each window, and added up at the end.
        self._passed = [for_each_window(code, dtype, self._lanes) for _ in range(limbs)]

    def sweeps(self) -> Iterator[None]:
        self.load_terms()
        yield

    def terms_of(self, value: Value) -> list[Value]:
        return [value.astype(self.dtype)]

    def load_terms(self) -> None:
        code, ranked = self.code, self.ranked
        for rank in code.long_range(0, ranked.present):
            place = ranked.order[rank]
            for limb, term in enumerate(self.terms_of(ranked.value_at[place])):
                self._by_rank[limb][rank] = self._by_place[limb][place] = term

    def begin_plane(self) -> None:
        for passed in self._passed:
            passed.clear(self.code.arguments["tile_width"] * self._lanes)

    def advance(self, row: Row) -> None:
        for x in row.vectors():
            low, high = (end.starts.load(x, row.lanes) for end in (self.low, self.high))

            def terms(place: Value, low: Value = low, high: Value = high) -> tuple[Value, ...]:
                is_between = (row.ranks_at(place) - low).view("u4") < (high - low).view("u4")
                values = (limb.load(place, row.lanes) for limb in self._by_place)
                return tuple(where(is_between, value, 0) for value in values)

            row.advance(self._totals, x, terms)

    def pass_word(self, end: Cursors, x: Value, first_rank: Value, word: Value, way: Value) -> None:
        sign = way if end is self.high else -way
        bits, flips = word & (0 - (sign & 1)).astype(WORD), (sign >> 31).astype(self.dtype)
        for passed, terms in zip(self._passed, self._terms_of_word(first_rank, bits), strict=True):
            own = passed + x * self._lanes
            own[0] = own.load(0, self._lanes) + ((terms ^ flips) - flips)

    def totals_of(self, x: Value) -> list[Value]:
        """From the low cursor's sample to the high one's."""
        low, high = (
            1 << (end.found[x] & WORD_RANKS - 1).astype(WORD) for end in (self.low, self.high)
        )
        before = self._terms_of_word(self.low.starts[x], self.low.words[x] & low - 1)
        through = self._terms_of_word(self.high.starts[x], self.high.words[x] & 2 * high - 1)
        found = []
        for totals, passed, a, b in zip(self._totals, self._passed, through, before, strict=True):
            found.append(totals[x] + (passed.load(x * self._lanes, self._lanes) + (a - b)).sum())
        return found

    def mean(self, x: Value, low: Value, high: Value, count: Value) -> tuple[Value, Value]:
        """Of the samples from `low` to `high`, and whether this sweep has found it."""
        (total,), result = self.totals_of(x), self.ranked.statistic.result
        return samples.quotient(total, count.astype(self.dtype), result), self.code.value(1, bool)

    def _terms_of_word(self, first_rank: Value, bits: Value) -> list[Value]:
        """For each limb, a vector that adds up to the samples with these bits."""
        found, is_set = [], bits.as_booleans()
        for limb in self._by_rank:
            terms = where(is_set, limb.load(first_rank, WORD_RANKS), 0)
            found.append(terms.folded_to(self._lanes))
        return found


class FreshSums:
    """For floats in windows so small that reading them whole costs less than keeping sums."""

    def __init__(self, code: Code, ranked: RankedTile, ends: list[Cursors]) -> None:
        self._code, self._ranked, self._ends = code, ranked, ends
        self._values = [for_each_window(code, ranked.statistic.source) for _ in ends]
        self.means = for_each_window(code, ranked.statistic.result)

    def find_means(self, row: Row) -> None:
        code, ranked = self._code, self._ranked
        for x in code.range(0, row.width):
            with code.when(self._ends[0].wanted[x] >= 0):
                for values, end in zip(self._values, self._ends, strict=True):
                    values[x] = ranked.value_of(end.found[x])
        lanes = between.lanes_of(code, ranked.statistic)
        for x in code.range(0, row.width, lanes):
            corner = ranked.value_at + (row.corner + x)

            def row_at(layer: Value, down: Value, corner: Pointer = corner) -> Pointer:
                return corner + (layer * ranked.layer_pitch + down * ranked.pitch)

            low, high = (values.load(x, lanes) for values in self._values)
            self.means[x] = between.mean_between(code, ranked.statistic, (low, high), row_at)


class FloatSums(IntegerSums):
    def __init__(self, code: Code, ranked: RankedTile, ends: list[Cursors]) -> None:
        super().__init__(code, ranked, ends, INDEX, limbs_of(ranked.statistic))
        self._is_wanted = code.scratch(code.arguments["range_count"], np.uint8)

    def sweeps(self) -> Iterator[None]:
        """The first takes the range of the tile's quartiles, and learns which others are wanted."""
        code, ranked, count = self.code, self.ranked, self.code.arguments["range_count"]
        quartiles = (ranked.value_of(ranked.numbers * i >> 2).astype(_REAL) for i in (1, 3))
        first = self._range_of(*quartiles)
        self._is_wanted.clear(count)
        self._is_wanted[first] = 1
        for turn in code.range(first, first + count):
            self._range = where(turn < count, turn, turn - count)
            with code.when(self._is_wanted[self._range] != 0):
                factors = code.array("factors", _REAL) + 4 * self._range
                self._factors = [factors[i] for i in range(4)]
                self.load_terms()
                yield

    def terms_of(self, value: Value) -> list[Value]:
        """A sample that is out of range may stand for anything, since no window keeps it."""
        scale = self.code.array("limb_scale", _REAL)[0]
        scaled = (value.astype(_REAL) * self._factors[0] * self._factors[1]).rounded()
        rest, terms = where(abs(scaled) <= scale, scaled, 0), []
        for _ in self._by_rank:
            terms.append(np.rint(rest).astype(INDEX))
            rest = ((rest - np.rint(rest)) * scale).rounded()
        return terms

    def mean(self, x: Value, low: Value, high: Value, count: Value) -> tuple[Value, Value]:
        low, high = low.astype(_REAL), high.astype(_REAL)
        total, *lower = (total.astype(_REAL) for total in self.totals_of(x))
        if lower:
            total += lower[0] * self.code.array("limb_scale", _REAL)[1]
        mean = total / count.astype(_REAL) * self._factors[2] * self._factors[3]
        is_infinite = maximum(abs(low), abs(high)) == np.inf
        mean = where(is_infinite, low + high, minimum(maximum(mean, low), high))
        own_range = where(is_infinite | (low == high), self._range, self._range_of(low, high))
        self._is_wanted[own_range] = 1
        return samples.convert(mean, self.ranked.statistic.result), own_range == self._range

    def _range_of(self, low: Value, high: Value) -> Value:
        exponent = maximum(abs(low), abs(high)).view(INDEX) >> 52
        return self.code.index(self.code.array("range_of_exponent", np.uint8)[exponent])
