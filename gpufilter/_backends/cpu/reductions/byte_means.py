"""Means of narrow integers, in cheaper arithmetic than the general formula's."""

from __future__ import annotations

import numpy as np

from ...._work import Job, Reduction
from ...formulas import Formula, Mean, Recipe, State, exact_weight
from ...samples import Lanes, key_type
from ..compiling.processors import host

_TO_INTEGER = 1.5 * 2**23  # adding it rounds a float32, and leaves the integer in the low bits


class FixedPointMean(Mean):
    """For `weighing.FixedPointWeigher`."""

    def __init__(self, recipe: Recipe, nodata: Lanes = None) -> None:
        super().__init__(recipe._replace(accumulator=np.dtype(np.uint16)))

    def terms_of(self, values: Lanes) -> State:
        return (values.astype(np.uint16) << 7,)

    def value_of(self, state: State, centre: Lanes) -> Lanes:
        return (state[0] + 128 >> 8).astype(np.uint8)


class ReciprocalMean(Mean):
    """Divides by one fused multiply-add, whose only error is that of the reciprocal."""

    @staticmethod
    def is_exact_for(recipe: Recipe) -> bool:
        count = recipe.weight
        if recipe.formula is not Mean or recipe.has_gaps or count % 2 == 0 or 255 * count >= 2**24:
            return False
        # With an odd count, no mean comes nearer to a tie than 1 / (2 · count).
        error = 255 * abs(float(np.float32(1) / np.float32(count)) * count - 1)
        is_bytes = recipe.source == recipe.result == np.uint8 and recipe.accumulator == np.uint32
        return is_bytes and error < 0.5 / count and host().has("fma")

    def value_of(self, state: State, centre: Lanes) -> Lanes:
        total = state[0].view(np.int32).astype(np.float32)
        count = self.weight if isinstance(self.weight, int) else self.weight.astype(np.float32)
        one = np.ones_like(total)
        rounded = total.intrinsic("fma", one * (1 / count), one * _TO_INTEGER)
        return rounded.view(np.uint32).astype(np.uint8)


class MeanOfPresent(Mean):
    """Converts signed integers, which is several times as fast as unsigned ones without AVX-512.
    A mean needs no saturating either."""

    real: np.dtype = np.dtype(np.float64)

    @classmethod
    def is_exact_for(cls, recipe: Recipe) -> bool:
        source, count = recipe.source, recipe.weight
        if recipe.formula is not Mean or not recipe.has_gaps or recipe.accumulator.kind == "f":
            return False
        # No mean that is not a tie comes nearer to one than 1 / (2 · count).
        most_total = min(2**31, 2 ** (np.finfo(cls.real).nmant + 1))
        return source == recipe.result and 256**source.itemsize * count < most_total

    def value_of(self, state: State, centre: Lanes) -> Lanes:
        total, count = (part.astype(np.int32).astype(self.real) for part in state)
        rounded = total / np.maximum(count, 1) + 1.5 * 2 ** np.finfo(self.real).nmant
        return rounded.view(key_type(self.real)).astype(self.result)


class MeanOfFewPresent(MeanOfPresent):
    real = np.dtype(np.float32)


class MeanInDoubles(Mean):
    """By whole weights whose total is a power of two, so that their shares stay exact."""

    @classmethod
    def accumulator_for(cls, job: Job[Reduction]) -> np.dtype:
        return np.dtype(np.float64)


def with_exact_doubles(job: Job[Reduction]) -> Job[Reduction]:
    """In place of 64-bit integers, which vectors multiply several times as slowly."""
    weight = job.window.weights and exact_weight(job.window)
    if job.operation.formula is not Mean or not weight or weight.bit_count() > 1:
        return job
    is_exact = weight * 256**job.source.itemsize <= 2**53
    is_wide = Mean.accumulator_for(job) in (np.int64, np.uint64)
    return job.doing(Reduction(MeanInDoubles)) if is_exact and is_wide else job


def cheapest_formula(recipe: Recipe) -> type[Formula]:
    cheaper = ReciprocalMean, MeanOfFewPresent, MeanOfPresent
    return next((kind for kind in cheaper if kind.is_exact_for(recipe)), recipe.formula)
