"""Formulas that keep the ends of a window, as integer keys."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from ..._work import Job, Reduction
from .. import samples
from ..samples import Lanes
from .base import Formula, State


class Maximum(Formula):
    additive = False
    idempotent = True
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


def _reversed(values: Lanes) -> Lanes:
    return -values if values.dtype.kind == "f" else ~values
