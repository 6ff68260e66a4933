"""Prefix sums of integers along a row, a vector at a time."""

from __future__ import annotations

import numpy as np

from ..emitting.code import Code
from ..emitting.vector import Value, constant


class Scan:
    """Takes a row's vectors in turn, from its start. Each channel has sums of its own."""

    def __init__(self, code: Code, dtype: np.dtype, channels: int) -> None:
        self.lanes, self._channels = self.lanes_for(code, dtype), channels
        self.carry = code.variable(
            code.value(0, dtype, self.lanes)
        )  # for each lane of the next vector

    @staticmethod
    def lanes_for(code: Code, dtype: np.dtype) -> int:
        return max(code.lanes(dtype), 4)  # at least a pixel

    def sums_of(self, terms: Value) -> Value:
        """The terms' type may be narrower than the sums', if it holds one vector's."""
        lanes, channels, carried = self.lanes, self._channels, self.carry.value
        latest = [lanes - channels + lane % channels for lane in range(lanes)]
        sums = self._within_vector(terms).astype(carried.dtype)
        kept = carried if lanes % channels == 0 else carried.shuffle(latest)
        self.carry.value = kept + sums.shuffle(latest)
        return sums + carried

    def _within_vector(self, terms: Value) -> Value:
        """Scans each 16 bytes alone first, because shuffles across them are slow."""
        channels, lanes = self._channels, self.lanes
        zero = constant(terms.builder, 0, terms.dtype, lanes)
        group = min(lanes, max(16 // terms.dtype.itemsize, 4))
        shift = channels
        while shift < group:
            picks = [i - shift if i % group >= shift else lanes for i in range(lanes)]
            terms += terms.shuffle(picks, zero)
            shift *= 2
        while group < lanes:
            picks = [
                i - i % group - channels + i % group % channels if i & group else lanes
                for i in range(lanes)
            ]
            terms += terms.shuffle(picks, zero)
            group *= 2
        return terms
