"""Correlation, and the edge-preserving means. `kernels/stencil_smoothing.cuh` holds their twins."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._work import Job, Stencil
from .. import samples
from ..dense import narrowest_type
from ..formulas import State
from ..samples import Lanes
from .base import STRETCH, Around, StencilFormula, Tap, any_of


class Correlation(StencilFormula):
    is_linear = True
    reads_centre = False
    registers = 8
    tap_instructions = 2

    @classmethod
    def work_type(cls, job: Job[Stencil]) -> np.dtype:
        return narrowest_type(job)

    @classmethod
    def total_type(cls, job: Job[Stencil], work: np.dtype) -> np.dtype:
        return np.promote_types(super().work_type(job), work)

    def evaluate(self, around: Around) -> State:
        zero = np.zeros_like(around.centre.at())
        return self.summed(around, (zero,), lambda total, tap: (total[0] + tap.at() * tap.weight,))


class RepairedCorrelation(Correlation):
    """The results that are finite are right already, so an engine may pass over them."""

    repairs = True


class SparseCorrelation(Correlation):
    """Its taps may move with every call, as in random motion blurs, so none is compiled in."""

    unrolls = False


class OrderedCorrelation(Correlation):
    """With SciPy's arithmetic and casts, and so with its very bits."""

    is_linear = False

    @classmethod
    def work_type(cls, job: Job[Stencil]) -> np.dtype:
        weights = job.operation.weights
        is_exact = samples.is_exact_in_float32(job.source, abs(weights).sum())
        return np.dtype(np.float32 if is_exact and (weights == np.rint(weights)).all() else float)

    @classmethod
    def total_type(cls, job: Job[Stencil], work: np.dtype) -> np.dtype:
        return work

    def evaluate(self, around: Around) -> State:
        def add(total: State, tap: Tap) -> State:
            return (samples.plus_product(total[0], tap.at(), tap.weight),)

        (total,) = around.fold((np.zeros_like(around.centre.at()),), add)
        return (samples.cast_as_c(total, self.result),)


class DifferenceMean(StencilFormula):
    is_mean = True
    registers = 4
    parameter_count = 1

    @classmethod
    def work_type(cls, job: Job[Stencil]) -> np.dtype:
        return _signed_sum_type(job, STRETCH) or samples.float_type(job.source, job.result)

    @classmethod
    def total_type(cls, job: Job[Stencil], work: np.dtype) -> np.dtype:
        if work.kind == "f":
            return super().work_type(job)
        return _signed_sum_type(job, max(job.window.samples, STRETCH)) or np.dtype(np.float64)

    def evaluate(self, around: Around) -> State:
        centre, (threshold,) = around.centre.at(), self.parameters

        def add(state: State, tap: Tap) -> State:
            value = tap.at()
            is_left_out = (abs(value - centre) >= threshold) | self.is_missing(value)
            term = np.where(is_left_out, 0, self.scaled_down(value))
            return state[0] + term, state[1] + (~is_left_out).astype(self.work)

        total, count = self.summed(around, (np.zeros_like(centre),) * 2, add)
        return (self.quotient(total, np.maximum(count, 1)),)


def _signed_sum_type(job: Job[Stencil], terms: int) -> np.dtype | None:
    exact = samples.sum_type(job.source, 2 * terms + 2)
    return exact and np.dtype(f"i{exact.itemsize}")


class WeightedMean(StencilFormula):
    """The base of formulas that give each tap a weight of their own."""

    is_mean = True

    @classmethod
    def work_type(cls, job: Job[Stencil]) -> np.dtype:
        return samples.float_type(job.source, job.result)

    @classmethod
    def total_type(cls, job: Job[Stencil], work: np.dtype) -> np.dtype:
        return super().work_type(job)

    def weight_of(self, tap: Tap, centre: Tap) -> Lanes:
        raise NotImplementedError

    def evaluate(self, around: Around) -> State:
        def add(state: State, tap: Tap) -> State:
            values = [tap.at(channel=channel) for channel in range(self.recipe.channels)]
            weight = self.scaled_down(self.weight_of(tap, around.centre))
            if self.recipe.has_nodata:
                is_missing = any_of([self.is_missing(value) for value in values])
                weight, *values = (np.where(is_missing, 0, part) for part in (weight, *values))
            return state[0] + weight, *(
                s + weight * v for s, v in zip(state[1:], values, strict=True)
            )

        zero = np.zeros_like(around.centre.at())
        weight, *totals = self.summed(around, (zero,) * (1 + self.recipe.channels), add)
        return tuple(self.mean_of(total, weight) for total in totals)

    def mean_of(self, total: Lanes, weight: Lanes) -> Lanes:
        """From the sums by weights that are scaled down."""
        if self.source.kind != "f":
            return (total / weight).astype(self.work)
        share = total / (weight * self.headroom)
        return samples.scaled_back(share, self.headroom, self.source).astype(self.work)


class InverseDifferenceMean(WeightedMean):
    parameter_count = 1

    def weight_of(self, tap: Tap, centre: Tap) -> Lanes:
        return self.weight_across(tap.at() - centre.at())

    def weight_across(self, gap: Lanes) -> Lanes:
        (level,) = self.parameters
        return level / np.maximum(level * 0.5, abs(gap))

    def evaluate(self, around: Around) -> State:
        return (around.centre.at() * 0.5 + super().evaluate(around)[0] * 0.5,)


class InverseGradientMean(WeightedMean):
    tap_instructions, derived_tap_instructions = 24, 4
    parameter_count = 1

    def weight_of(self, tap: Tap, centre: Tap) -> Lanes:
        (level,) = self.parameters
        down = tap.at(1, 0) - tap.at(-1, 0)
        right = tap.at(0, 1) - tap.at(0, -1)
        return level / (np.sqrt(down * down + right * right) * 0.5 + level)


class Bilateral(WeightedMean):
    """The parameter scales a distance, and tap weights are log2 of the spatial ones."""

    joins_channels = True
    works_in_floats = True
    registers = 4  # timed: with AVX-512 up to 1.4 times as fast as two, and level with AVX2
    parameter_count = 1

    def weight_of(self, tap: Tap, centre: Tap) -> Lanes:
        channels = range(self.recipe.channels)
        first, *others = (tap.at(channel=c) - centre.at(channel=c) for c in channels)
        return self.weight_across(sum(map(abs, others), abs(first)) if others else first, tap)

    def weight_across(self, gap: Lanes, tap: Tap) -> Lanes:
        """`gap` is the sum of the channels' differences, of either sign."""
        distance = gap * self.parameters[0]
        is_rough = self.source.itemsize == 1 and self.result.kind != "f"
        return samples.weight_from_log2(tap.weight - distance * distance, is_rough=is_rough)


class _Limbs(NamedTuple):
    bits: int
    number: int
    groups_differ: bool  # in size


class LeastVariance(StencilFormula):
    """Compares n·Σv² − (Σv)² among the groups. Integers are cut into limbs to keep that exact."""

    is_mean = True
    stages_source_type = True

    @classmethod
    def work_type(cls, job: Job[Stencil]) -> np.dtype:
        if job.source.kind == "f":
            return super().work_type(job)
        is_small = job.source.itemsize == 1 and _growth(job.operation.groups) < 2**14
        return np.dtype(np.int32 if is_small else np.int64)

    @classmethod
    def variant_for(cls, job: Job[Stencil]) -> _Limbs:
        groups, bits = job.operation.groups, 8 * job.source.itemsize
        limb_bits = next((b for b in (16, 8, 4) if _growth(groups) << 2 * b + 6 < 2**63), 2)
        limb_bits = bits if job.source.kind == "f" else min(limb_bits, bits)
        return _Limbs(limb_bits, bits // limb_bits, len(set(groups)) > 1)

    @property
    def constants(self) -> dict[str, int]:
        return dict(zip(("LIMB_BITS", "LIMBS", "GROUPS_DIFFER"), self.recipe.variant, strict=True))

    def evaluate(self, around: Around) -> State:
        limbs = self.recipe.variant
        zero = np.zeros_like(around.centre.at().astype(self.work))

        def keep_the_better(best: State, group: int) -> State:
            _, best_count, *best_spread = best
            size = around.size_of(group)
            total, spread = self._total_and_spread(around, group, size)
            count = zero + size
            gap, *higher = (
                own * (best_count * best_count) - other * (count * count)
                if limbs.groups_differ
                else own - other
                for own, other in zip(spread, best_spread, strict=True)
            )
            for part in higher:
                gap = (gap >> limbs.bits) + part
            is_better = (gap < 0) | (best_count == 0) | np.isnan(spread[0])
            pairs = zip((total, count, *spread), best, strict=True)
            return tuple(np.where(is_better, own, other) for own, other in pairs)

        nothing = zero.astype(self._sum_type), zero, *[zero] * (2 * limbs.number - 1)
        total, count, *_ = around.fold_groups(nothing, keep_the_better)
        return (self.quotient(total, count.astype(total.dtype)),)

    @property
    def _sum_type(self) -> np.dtype:
        return self.work if self.source.itemsize < 8 else np.dtype(np.float64)

    def _total_and_spread(
        self, around: Around, group: int, count: Lanes
    ) -> tuple[Lanes, list[Lanes]]:
        """The spread is a polynomial in 2**bits of a limb, lowest coefficient first."""
        limbs, sum_type = self.recipe.variant.number, self._sum_type
        anchor = self._limbs(around.first(group).at())

        def add(state: State, tap: Tap) -> State:
            gaps = [a - b for a, b in zip(self._limbs(tap.at()), anchor, strict=True)]
            terms = self.scaled_down(tap.at().astype(sum_type)), *gaps, *_squared(gaps)
            return tuple(total + term for total, term in zip(state, terms, strict=True))

        zero = np.zeros_like(anchor[0])
        total, *sums = around.fold((zero.astype(sum_type), *[zero] * (3 * limbs - 1)), add, group)
        spread = [count * a - b for a, b in zip(sums[limbs:], _squared(sums[:limbs]), strict=True)]
        return total, spread

    def _limbs(self, values: Lanes) -> list[Lanes]:
        bits, limbs, _ = self.recipe.variant
        parts = [values >> bits * i & 2**bits - 1 for i in range(limbs - 1)]
        parts.append(values >> bits * (limbs - 1) if parts else values)
        return [part.astype(self.work) for part in parts]


def _growth(groups: tuple[int, ...]) -> int:
    """By how much a comparison of spreads exceeds the square of a limb."""
    return max(groups) ** (4 if len(set(groups)) > 1 else 2)


def _squared(polynomial: list[Lanes]) -> list[Lanes]:
    square: list[Lanes] = [0] * (2 * len(polynomial) - 1)
    for i, a in enumerate(polynomial):
        for j, b in enumerate(polynomial):
            square[i + j] = square[i + j] + a * b
    return square
