"""Means that leave out a few samples at each end, at a cost that hardly grows with the window.

A state is | a total | the greatest samples, descending | the least, ascending |. An exact total has
every sample, and the ends are taken out at last. A total in floats takes a sample only when it
drops off the list at its own end: the greatest if it is positive, else the least. So a huge sample
that is trimmed was never added, and leaves no trace.
"""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from ..._work import Job, Reduction
from .. import samples
from ..samples import Lanes
from .base import Formula, State
from .extremes import Pick, merged
from .sums import Mean

_MOST_FLOAT32_COUNT = 2**22  # four times a count must be exact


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
    def is_exact(self) -> bool:
        return self.accumulator.kind != "f"

    @property
    def empty(self) -> tuple[float, ...]:
        lowest, highest = samples.limits(self.accumulator) if self.is_exact else (-np.inf, np.inf)
        state = (0, *[lowest] * self.drops, *[highest] * self.drops)
        return (*state, 0) if self.counts else state

    def terms_of(self, values: Lanes) -> State:
        term = values.astype(self.accumulator)
        total = term if self.is_exact else np.zeros_like(term)
        if self.source.kind == "f":  # a NaN goes to the total at once
            is_nan = np.isnan(term)
            total, term = np.where(is_nan, term, total), np.where(is_nan, 0, term * self.headroom)
        no_high, no_low = (np.zeros_like(term) + self.empty[i] for i in (1, 1 + self.drops))
        return total, term, *[no_high] * (self.drops - 1), term, *[no_low] * (self.drops - 1)

    def combine(self, first: State, second: State) -> State:
        (highs, lows), (other_highs, other_lows) = self._ends(first), self._ends(second)
        total = first[0] + second[0]
        if not self.is_exact:
            positives = _dropped(highs, other_highs, np.maximum, np.minimum)
            total = total + (positives + _dropped(lows, other_lows, np.minimum, np.maximum))
        highs = merged(highs, other_highs, np.maximum, np.minimum)
        state = (total, *highs, *merged(lows, other_lows, np.minimum, np.maximum))
        return (*state, first[-1] + second[-1]) if self.counts else state

    def value_of(self, state: State, centre: Lanes) -> Lanes:
        total, present = state[0], self.count_of(state)
        kept = present if self.counts else present - 2 * self.drops
        for i, (high, low) in enumerate(zip(*self._ends(state), strict=True)):
            changed = total - self._added(high, low)
            if self.counts:
                is_trimmed = present * self.drops >= self.weight * (i + 1)
                changed = np.where(is_trimmed, changed, total + self._withheld(high, low))
                kept = np.where(is_trimmed, kept - 2, kept)
            total = changed
        return samples.quotient(total, kept * self.headroom, self.result)

    def _ends(self, state: State) -> tuple[State, State]:
        return state[1 : 1 + self.drops], state[1 + self.drops : 1 + 2 * self.drops]

    def _added(self, high: Lanes, low: Lanes) -> Lanes:
        """What the total has of two ends."""
        if self.is_exact:
            return high + low
        # Such a sample was added because it dropped off the other list. All that are kept outweigh
        # it, so taking it out again costs no accuracy. An infinite total stays infinite.
        added = np.minimum(high, 0) + np.maximum(low, 0)
        return np.where(abs(added) < np.inf, added, 0)

    def _withheld(self, high: Lanes, low: Lanes) -> Lanes:
        return 0 if self.is_exact else np.maximum(high, 0) + np.minimum(low, 0)


def _dropped(first: State, second: State, outer: Pick, inner: Pick) -> Lanes:
    """The sum of those in the inner half that lie on the outer side of 0."""
    lost = [outer(inner(a, b), 0) for a, b in zip(first, reversed(second), strict=True)]
    return sum(lost[1:], lost[0])


class TrimmedMean1(TrimmedMean):
    drops = 1


class TrimmedMean2(TrimmedMean):
    drops = 2


class TrimmedMean3(TrimmedMean):
    drops = 3


class TrimmedMean4(TrimmedMean):
    drops = 4


TRIMMED_MEANS = {kind.drops: kind for kind in TrimmedMean.__subclasses__()}
