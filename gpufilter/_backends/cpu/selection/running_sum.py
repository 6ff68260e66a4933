"""An exact sum of some of a ranked tile's integers, to which samples come singly or by words."""

from __future__ import annotations

import numpy as np

from ..emitting.code import Code
from ..emitting.vector import Value, where
from .ranked_tile import RANK, RankedTile


class RunningSum:
    """It is spread over a scalar and a vector's lanes. Each may wrap, but their total is exact."""

    def __init__(self, code: Code, ranked: RankedTile) -> None:
        dtype = np.dtype(ranked.statistic.sum_type)
        self._code, self._ranked, self._dtype, self._lanes = code, ranked, dtype, code.lanes(RANK)
        self._by_rank = code.scratch(ranked.capacity + 64, dtype)

    def begin_tile(self) -> None:
        code, ranked = self._code, self._ranked
        for rank in code.long_range(0, ranked.present):
            self._by_rank[rank] = ranked.value_of(rank).astype(self._dtype)
        self._scalar = code.variable(code.value(0, self._dtype))
        self._vector = code.variable(code.value(0, self._dtype, self._lanes))

    def add_rank(self, rank: Value, times: Value) -> None:
        self._scalar.value += self._by_rank[rank] * times.astype(self._dtype)

    def add(self, terms: Value) -> None:
        self._vector.value += terms

    def terms_of_word(self, index: Value, bits: Value) -> Value:
        """A vector that adds up to the samples whose ranks are these bits of a word."""
        lanes = self._lanes
        lane_bits = self._code.vector([1 << lane for lane in range(lanes)], RANK)
        terms = self._code.value(0, self._dtype, lanes)
        for first in range(0, 64, lanes):
            is_set = (bits >> first).astype(RANK).spread(lanes) & lane_bits != 0
            terms += where(is_set, self._by_rank.load(64 * index + first, lanes), 0)
        return terms

    def total_with(self, terms: Value) -> Value:
        return self._scalar.value + (self._vector.value + terms).sum()
