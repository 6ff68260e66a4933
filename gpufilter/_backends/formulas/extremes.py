"""Formulas that keep the ends of a window, as integer keys."""

from __future__ import annotations

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from ..._integers import next_power_of_two
from ..._work import Job, Reduction
from .. import samples
from ..samples import Lanes
from .base import Formula, State

Pick = Callable[[Lanes, Lanes], Lanes]
_MOST_KEYS = 8  # with more, a GPU's thread runs short of registers


class Maximum(Formula):
    additive = False
    idempotent = picks = True
    percentile: ClassVar[int | None] = 100
    counts = False

    @property
    def lift_is_cheap(self) -> bool:  # type: ignore[override]
        return self.source.kind != "f"

    @classmethod
    def accumulator_for(cls, job: Job[Reduction]) -> np.dtype:
        return samples.key_type(job.source)

    @property
    def empty(self) -> tuple[float, ...]:
        return (samples.limits(self.accumulator)[0],) * self.terms

    def terms_of(self, values: Lanes) -> State:
        return (samples.to_key(values),)

    def combine(self, first: State, second: State) -> State:
        return tuple(np.maximum(a, b) for a, b in zip(first, second, strict=True))

    def value_of(self, state: State, centre: Lanes) -> Lanes:
        return samples.from_key(state[0], self.source)


class Minimum(Maximum):
    """Of floats, the maximum of the samples in reverse order, so that NaN still wins."""

    percentile = 0

    @property
    def empty(self) -> tuple[float, ...]:
        lowest, highest = samples.limits(self.accumulator)
        return (lowest if self.source.kind == "f" else highest,)

    def terms_of(self, values: Lanes) -> State:
        return (samples.to_key(self._ordered(values)),)

    def combine(self, first: State, second: State) -> State:
        keep = np.maximum if self.source.kind == "f" else np.minimum
        return (keep(first[0], second[0]),)

    def value_of(self, state: State, centre: Lanes) -> Lanes:
        return self._ordered(samples.from_key(state[0], self.source))

    def _ordered(self, values: Lanes) -> Lanes:
        return -values if self.source.kind == "f" else values


class Midpoint(Maximum):
    terms = 2
    percentile = None

    def terms_of(self, values: Lanes) -> State:
        return samples.to_key(values), samples.to_key(_reversed(values))

    def value_of(self, state: State, centre: Lanes) -> Lanes:
        high = samples.from_key(state[0], self.source)
        low = _reversed(samples.from_key(state[1], self.source))
        if self.source.kind == "f" or self.result.kind == "f":
            real = samples.float_type(self.source, self.result)
            low, high = low.astype(real), high.astype(real)
            return np.where(low == high, low, low * 0.5 + high * 0.5)
        floor = (low & high) + ((low ^ high) >> 1)  # cannot overflow
        return floor + ((low ^ high) & floor & 1)


class NearTop(Maximum):
    """The greatest few keys, descending, of which the last is wanted."""

    idempotent = False
    percentile = None
    twin = "NearTop"

    def terms_of(self, values: Lanes) -> State:
        key = samples.to_key(self._ordered(values))
        return key, *[np.zeros_like(key) + self.empty[0]] * (self.terms - 1)

    def combine(self, first: State, second: State) -> State:
        return merged(first, second, np.maximum, np.minimum)

    def value_of(self, state: State, centre: Lanes) -> Lanes:
        key = state[-1]
        if self.source.kind == "f":
            key = np.where(state[0] > samples.infinity_key(self.source), state[0], key)
        return self._ordered(samples.from_key(key, self.source))

    def _ordered(self, values: Lanes) -> Lanes:
        return values


class NearBottom(NearTop):
    twin = "NearBottom"

    def _ordered(self, values: Lanes) -> Lanes:
        return _reversed(values)


def _keeping(terms: int, kind: type[NearTop]) -> type[Formula]:
    return type(f"{kind.__name__}{terms}", (kind,), {"terms": terms, "__module__": __name__})


# By their rank, which counts from the top if it is negative.
NEAR_ENDS = {
    rank: _keeping(terms, kind)
    for terms in range(2, _MOST_KEYS + 1)
    for rank, kind in ((terms - 1, NearBottom), (-terms, NearTop))
}


def merged(first: State, second: State, outer: Pick, inner: Pick) -> State:
    """The outer half of two lists, in order, by Batcher's bitonic merge."""
    kept = list(map(outer, first, reversed(second)))
    span = next_power_of_two(len(kept))
    spare = span - len(kept)  # as if so many of the outermost values stood in front
    while span := span // 2:
        for i in range(len(kept)):
            if not (i + spare) & span:
                j = i + span
                kept[i], kept[j] = outer(kept[i], kept[j]), inner(kept[i], kept[j])
    return tuple(kept)


def _reversed(values: Lanes) -> Lanes:
    return -values if values.dtype.kind == "f" else ~values
