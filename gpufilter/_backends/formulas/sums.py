"""Formulas that add their terms."""

from __future__ import annotations

import math

import numpy as np

from ..._work import Job, Reduction
from .. import samples
from ..samples import Lanes
from .base import HUGE, Formula, State, exact_weight

_BEYOND_LOGARITHMS = 2048  # of finite floats


class Mean(Formula):
    is_mean = True
    lift_is_cheap = True

    @classmethod
    def accumulator_for(cls, job: Job[Reduction]) -> np.dtype:
        weight = exact_weight(job.window)
        return (weight and samples.sum_type(job.source, weight)) or super().accumulator_for(job)

    def terms_of(self, values: Lanes) -> State:
        return (values.astype(self.accumulator) * self.headroom,)

    def value_of(self, state: State, centre: Lanes) -> Lanes:
        return samples.quotient(state[0], self.count_of(state) * self.headroom, self.result)


class HalvedMean(Mean):
    """For weights in the samples' own float type. Those of an axis add up to a half, so that
    rounding cannot overflow a sum, and the parameter makes up for all the axes."""

    parameter_count = 1

    def value_of(self, state: State, centre: Lanes) -> Lanes:
        mean = state[0] / state[-1] if self.counts else state[0] * self.parameters[0]
        return samples.within_range(mean, state[0])


class TruncatedMean(Mean):
    """Towards zero, as SciPy rounds integers."""

    def value_of(self, state: State, centre: Lanes) -> Lanes:
        (total,) = state
        if total.dtype.kind == "f":
            return np.trunc(total / self.weight)
        if not isinstance(self.weight, int) and total.dtype.itemsize <= 4:
            # SIMD has no integer division, and a float one is exact enough.
            real = samples.float_type(total.dtype)
            return (total.astype(real) / self.weight.astype(real)).astype(total.dtype)
        whole = abs(total) // self.weight
        return np.where(total < 0, -whole, whole)


class WeightedSum(Formula):
    lift_is_cheap = True

    @classmethod
    def accumulator_for(cls, job: Job[Reduction]) -> np.dtype:
        is_whole = job.window.weights is None and job.result.kind != "f"
        if is_whole and (exact := samples.sum_type(job.source, job.window.samples)):
            return exact
        gain = math.prod(sum(map(abs, axis)) for axis in job.window.weights or ())
        return np.promote_types(
            super().accumulator_for(job), samples.weighing_type(job.source, gain)
        )

    def value_of(self, state: State, centre: Lanes) -> Lanes:
        return state[0]


class CastSum(WeightedSum):
    """Of integers, without weights. It is exact, and cast as SciPy casts."""

    def value_of(self, state: State, centre: Lanes) -> Lanes:
        return samples.cast_as_c(state[0], self.result)


class OrderedSum(Formula):
    """A weighted sum in SciPy's order, with its casts. In float64 it has SciPy's very bits."""

    lift_is_cheap = True
    weighs_in_order = True

    @classmethod
    def accumulator_for(cls, job: Job[Reduction]) -> np.dtype:
        if job.result.kind == "f":
            return super().accumulator_for(job)
        weights = [np.array(axis) for axis in job.window.weights or ()]
        gain = math.prod(abs(axis).sum() for axis in weights)
        are_whole = all((axis == np.rint(axis)).all() for axis in weights)
        return np.dtype(
            np.float32
            if are_whole and samples.is_exact_in_float32(job.source, gain)
            else np.float64
        )

    def terms_of(self, values: Lanes) -> State:
        terms = values.astype(self.accumulator)
        # Halved in float32, so that the sum of a pair of samples cannot overflow.
        return (terms * 0.5 if self.accumulator == np.float32 else terms,)

    def value_of(self, state: State, centre: Lanes) -> Lanes:
        total = state[0] * 2 if self.accumulator == np.float32 else state[0]
        return samples.cast_as_c(total, self.result)


class GeometricMean(Formula):
    is_mean = True

    @classmethod
    def accumulator_for(cls, job: Job[Reduction]) -> np.dtype:
        return np.promote_types(
            _logarithm_type(job.source, job.result), super().accumulator_for(job)
        )

    def terms_of(self, values: Lanes) -> State:
        logarithms = np.log2(values.astype(_logarithm_type(self.source, self.result)))
        # Infinity's logarithm stays finite, so that a zero beside it still gives zero.
        return (np.minimum(HUGE, logarithms).astype(self.accumulator),)

    def value_of(self, state: State, centre: Lanes) -> Lanes:
        mean = state[0] / self.count_of(state)
        power = np.exp2(mean.astype(_logarithm_type(self.source, self.result)))
        return _finite_where(mean < _BEYOND_LOGARITHMS, power, self.source)


def _finite_where(is_finite: Lanes, means: Lanes, source: np.dtype) -> Lanes:
    """Rounding may carry a mean of the greatest floats beyond their range."""
    if source.kind != "f":
        return means
    return np.where(is_finite, np.minimum(means, float(np.finfo(source).max)), means)


def _logarithm_type(source: np.dtype, result: np.dtype) -> np.dtype:
    """Those in float32 are too coarse for 65,536 levels."""
    needs_more = source.kind != "f" and source.itemsize > 1
    return np.dtype(np.float64) if needs_more else samples.float_type(source, result)


class HarmonicMean(Formula):
    is_mean = True
    works_in_floats = True

    def terms_of(self, values: Lanes) -> State:
        values = values.astype(self.accumulator)
        return (np.where(values < 0, np.nan, 1 / abs(values)),)

    def value_of(self, state: State, centre: Lanes) -> Lanes:
        return _finite_where(state[0] > 0, self.count_of(state) / state[0], self.source)


class RangeMean(Formula):
    """The sum and the count of the samples between two parameters."""

    is_mean = True
    terms = 2
    counts = False
    reads_centre = True
    parameter_count = 2
    parameters_are_samples = True

    @classmethod
    def accumulator_for(cls, job: Job[Reduction]) -> np.dtype:
        return Mean.accumulator_for(job)

    def terms_of(self, values: Lanes) -> State:
        is_outlier, term = self._is_outlier(values), values.astype(self.accumulator)
        return np.where(is_outlier, 0, term * self.headroom), (~is_outlier).astype(self.accumulator)

    def value_of(self, state: State, centre: Lanes) -> Lanes:
        total, count = state
        mean = samples.quotient(total, np.maximum(count, 1) * self.headroom, self.result)
        return np.where(
            (count == 0) | self.spares(total, centre), samples.convert(centre, self.result), mean
        )

    def spares(self, total: Lanes, centre: Lanes) -> Lanes:
        return False

    def _is_outlier(self, values: Lanes) -> Lanes:
        return (values < self.parameters[0]) | (values > self.parameters[1])


class OutlierRangeMean(RangeMean):
    def spares(self, total: Lanes, centre: Lanes) -> Lanes:
        return ~(self._is_outlier(centre) | np.isnan(total))
