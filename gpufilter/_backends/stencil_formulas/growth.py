"""The adaptive median's larger windows. `kernels/stencil_growth.cuh` holds its twin."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._work import Job, Stencil
from .. import samples
from ..formulas import State
from ..samples import Lanes
from .base import Around, Tap
from .votes import Counting


class _Grown(NamedTuple):
    """A pixel's window so far."""

    low: Lanes
    high: Lanes  # or a NaN, if it holds one
    lows: Lanes  # the samples that equal each
    highs: Lanes
    size: Lanes

    def is_open(self) -> Lanes:
        return (np.maximum(self.lows, self.highs) > self.size >> 1) & (self.low <= self.high)


class GrowingMedian(Counting):
    """Grows each window ring by ring, until it settles. The groups are the rings.

    A median lies between the extremes unless one of them fills over half of the window. So the
    growth only counts, and a median is searched for at most once. A window that settles with no
    more samples than the parameter says is left to other stencils, and has no true result here.
    """

    parameter_count = 1
    tap_instructions = 6
    unrolls = False

    @classmethod
    def most_rounds(cls, job: Job[Stencil]) -> int:
        return 2 + 8 * job.source.itemsize

    def evaluate(self, around: Around) -> State:
        centre = around.centre.at()
        low, high, lows, _, size = window = self._grow(around)
        is_settled = (low <= high) & ~window.is_open()
        is_extreme = (centre == low) | (centre == high)
        needs_median = is_settled & is_extreme & (size > self.parameters[0].astype(size.dtype))
        # An open window's median is its commoner extreme.
        extreme = np.where(window.is_open() & (lows > size >> 1), low, high)
        known = np.where(is_settled, centre, extreme)
        return around.repeat(
            _where(needs_median, (low, high), (known, known)),
            lambda ends: ends[0] < ends[1],
            lambda ends: self._halved(around, size, *ends),
        )[:1]

    def _grow(self, around: Around) -> _Grown:
        def widen(ends: State, tap: Tap) -> State:
            (low, high, nan), sample = ends, tap.at()
            # The CPU's minimum and maximum may lose a NaN, so it is carried beside them.
            return np.minimum(low, sample), np.maximum(high, sample), _or_nan(nan, sample)

        def add_ring(state: State, ring: Any) -> State:
            window = _Grown(*state)
            low, high, nan = around.fold((window.low, window.high, window.high), widen, ring)

            def count_ends(counts: State, tap: Tap) -> State:
                sample = tap.at()
                return self._tally(counts[0], sample == low), self._tally(counts[1], sample == high)

            lows = np.where(low == window.low, window.lows, 0)
            highs = np.where(high == window.high, window.highs, 0)
            counts = self.added(around, (lows, highs), (), count_ends, ring)
            grown = low, _or_nan(high, nan), *counts, window.size + around.size_of(ring)
            return _where(window.is_open(), grown, state)

        centre = around.centre.at()
        one = np.ones_like(centre).astype(self.recipe.total)
        start = centre, centre, one, one, one
        return _Grown(*around.fold_groups(start, add_ring, lambda own: _Grown(*own).is_open()))

    def _halved(self, around: Around, size: Lanes, low: Lanes, high: Lanes) -> State:
        """The half of a range that holds the median, narrowed to values that occur."""
        pivot = _midway(low, high)

        def split(state: State, tap: Tap) -> State:
            (count, below, above), sample = state, tap.at()
            is_above = sample > pivot
            below = np.maximum(below, np.where(is_above, low, sample))
            above = np.minimum(above, np.where(is_above, sample, high))
            return self._tally(count, is_above), below, above

        def is_open(state: State) -> Lanes:
            return (state[3] < size) & (low < high)

        def add_ring(state: State, ring: Any) -> State:
            found = self.added(around, state[:1], state[1:3], split, ring)
            return _where(is_open(state), (*found, state[3] + around.size_of(ring)), state)

        count, *nearest = split((np.zeros_like(size).astype(self.work), low, high), around.centre)
        start = count.astype(size.dtype), *nearest, np.ones_like(size)
        count, below, above, _ = around.fold_groups(start, add_ring, is_open)
        half = size >> 1
        upper = above, np.where(count == half + 1, above, high)
        lower = np.where(count == half, below, low), below
        return _where(low < high, _where(count > half, upper, lower), (low, high))

    def _tally(self, count: Lanes, flags: Lanes) -> Lanes:
        return count + flags.astype(self.work)


def _midway(low: Lanes, high: Lanes) -> Lanes:
    """By their keys, so that a range is halved once for each bit at most. It is below `high`."""
    first, last = samples.to_key(low), samples.to_key(high)
    middle = samples.from_key((first & last) + ((first ^ last) >> 1), low.dtype)
    return np.where(middle < high, middle, low)  # the two zeros have two keys


def _or_nan(value: Lanes, other: Lanes) -> Lanes:
    return np.where(np.isnan(other), other, value) if other.dtype.kind == "f" else value


def _where(condition: Lanes, yes: State, no: State) -> State:
    return tuple(np.where(condition, a, b) for a, b in zip(yes, no, strict=True))
