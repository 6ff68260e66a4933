"""Means that leave out a few samples at each end, at a cost that hardly grows with the window.

A state is | a total | the greatest samples, descending | the least, ascending |. A sample joins the
total when it drops off the list at its own end: the greatest if it is positive, else the least. So
a huge sample that is trimmed was never added, and leaves no trace.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from ..._work import Job, Reduction
from .. import samples
from ..samples import Lanes
from .base import Formula, State
from .sums import Mean

Pick = Callable[[Lanes, Lanes], Lanes]
_MOST_FLOAT32_COUNT = 2**22  # four times a count must be exact
# By their number: these sort values that first fall and then rise.
_EXCHANGES = {1: [], 2: [(0, 1)], 3: [(0, 2), (1, 2)], 4: [(0, 2), (1, 3), (0, 1), (2, 3)]}


class TrimmedMean(Formula):
    drops: ClassVar[int]  # at each end of a full window
    is_mean = True
    additive = False
    lift_is_cheap = True

    @classmethod
    def accumulator_for(cls, job: Job[Reduction]) -> np.dtype:
        dtype = Mean.accumulator_for(job)
        is_too_coarse = dtype.kind == "f" and job.window.samples > _MOST_FLOAT32_COUNT
        return np.dtype(np.float64) if is_too_coarse else dtype

    @property
    def empty(self) -> tuple[float, ...]:
        is_real = self.accumulator.kind == "f"
        lowest, highest = (-np.inf, np.inf) if is_real else samples.limits(self.accumulator)
        state = (0, *[lowest] * self.drops, *[highest] * self.drops)
        return (*state, 0) if self.counts else state

    def terms_of(self, values: Lanes) -> State:
        term = values.astype(self.accumulator)
        total = np.zeros_like(term)
        if self.source.kind == "f":  # a NaN goes to the total at once
            is_nan = np.isnan(term)
            total, term = np.where(is_nan, term, total), np.where(is_nan, 0, term * self.headroom)
        no_high, no_low = (np.zeros_like(term) + self.empty[i] for i in (1, 1 + self.drops))
        return total, term, *[no_high] * (self.drops - 1), term, *[no_low] * (self.drops - 1)

    def combine(self, first: State, second: State) -> State:
        (highs, lows), (other_highs, other_lows) = self._ends(first), self._ends(second)
        highs, positives = _merged(highs, other_highs, np.maximum, np.minimum)
        lows, negatives = _merged(lows, other_lows, np.minimum, np.maximum)
        state = (first[0] + second[0] + (positives + negatives), *highs, *lows)
        return (*state, first[-1] + second[-1]) if self.counts else state

    def value_of(self, state: State, centre: Lanes) -> Lanes:
        total, present = state[0], self.count_of(state)
        kept = present if self.counts else present - 2 * self.drops
        for i, (high, low) in enumerate(zip(*self._ends(state), strict=True)):
            # Such a sample was added because it dropped off the other list. All that are kept
            # outweigh it, so taking it out again costs no accuracy.
            change = 0 - self._finite(np.minimum(high, 0) + np.maximum(low, 0))
            if self.counts:
                is_trimmed = present * self.drops >= self.weight * (i + 1)
                change = np.where(is_trimmed, change, np.maximum(high, 0) + np.minimum(low, 0))
                kept = np.where(is_trimmed, kept - 2, kept)
            total = total + change
        return samples.quotient(total, kept * self.headroom, self.result)

    def _ends(self, state: State) -> tuple[State, State]:
        return state[1 : 1 + self.drops], state[1 + self.drops : 1 + 2 * self.drops]

    def _finite(self, terms: Lanes) -> Lanes:
        """So that an infinite total stays infinite."""
        return np.where(abs(terms) < np.inf, terms, 0) if self.source.kind == "f" else terms


def _merged(first: State, second: State, outer: Pick, inner: Pick) -> tuple[State, Lanes]:
    """The outer half of two lists in order, and the sum of the rest that lie on that side of 0."""
    pairs = list(zip(first, reversed(second), strict=True))
    kept, lost = [outer(a, b) for a, b in pairs], [outer(inner(a, b), 0) for a, b in pairs]
    for i, j in _EXCHANGES[len(kept)]:
        kept[i], kept[j] = outer(kept[i], kept[j]), inner(kept[i], kept[j])
    return tuple(kept), sum(lost[1:], lost[0])


class TrimmedMean1(TrimmedMean):
    drops = 1


class TrimmedMean2(TrimmedMean):
    drops = 2


class TrimmedMean3(TrimmedMean):
    drops = 3


class TrimmedMean4(TrimmedMean):
    drops = 4


TRIMMED_MEANS = {kind.drops: kind for kind in TrimmedMean.__subclasses__()}
