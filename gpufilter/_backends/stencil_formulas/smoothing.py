"""Correlation, and the edge-preserving means. `kernels/stencil_smoothing.cuh` holds their twins."""

from __future__ import annotations

import numpy as np

from ..._work import Job
from .. import samples
from ..formulas import State
from ..samples import Lanes
from .base import Around, StencilFormula, Tap, any_of


class Correlation(StencilFormula):
    registers = 8

    @classmethod
    def work_type(cls, job: Job) -> np.dtype:
        gain = np.abs(job.operation.weights).sum()
        return np.promote_types(super().work_type(job), samples.weighing_type(job.source, gain))

    def evaluate(self, around: Around) -> State:
        zero = np.zeros_like(around.centre.at())
        return around.fold((zero,), lambda total, tap: (total[0] + tap.at() * tap.weight,))


class DifferenceMean(StencilFormula):
    registers = 4
    parameter_count = 1

    @classmethod
    def work_type(cls, job: Job) -> np.dtype:
        exact = samples.sum_type(job.source, 2 * job.window.samples + 2)
        return np.dtype(f"i{exact.itemsize}") if exact else super().work_type(job)

    def evaluate(self, around: Around) -> State:
        centre, (threshold,) = around.centre.at(), self.parameters

        def add(state: State, tap: Tap) -> State:
            value = tap.at()
            is_left_out = (abs(value - centre) >= threshold) | self.is_missing(value)
            return state[0] + np.where(is_left_out, 0, value), state[1] + (~is_left_out).astype(
                self.work
            )

        total, count = around.fold((np.zeros_like(centre),) * 2, add)
        return (samples.quotient(total, np.maximum(count, 1), self.result),)


class WeightedMean(StencilFormula):
    """The base of formulas that give each tap a weight of their own."""

    def weight_of(self, tap: Tap, centre: Tap) -> Lanes:
        raise NotImplementedError

    def evaluate(self, around: Around) -> State:
        def add(state: State, tap: Tap) -> State:
            values = [tap.at(channel=channel) for channel in range(self.recipe.channels)]
            weight = self.weight_of(tap, around.centre)
            if self.recipe.has_nodata:
                is_missing = any_of([self.is_missing(value) for value in values])
                weight, *values = (np.where(is_missing, 0, part) for part in (weight, *values))
            return state[0] + weight, *(
                s + weight * v for s, v in zip(state[1:], values, strict=True)
            )

        zero = np.zeros_like(around.centre.at())
        weight, *totals = around.fold((zero,) * (1 + self.recipe.channels), add)
        return tuple(total / weight for total in totals)


class InverseDifferenceMean(WeightedMean):
    parameter_count = 1

    def weight_of(self, tap: Tap, centre: Tap) -> Lanes:
        (level,) = self.parameters
        return level / np.maximum(level * 0.5, abs(tap.at() - centre.at()))

    def evaluate(self, around: Around) -> State:
        return (around.centre.at() * 0.5 + super().evaluate(around)[0] * 0.5,)


class InverseGradientMean(WeightedMean):
    parameter_count = 1

    def weight_of(self, tap: Tap, centre: Tap) -> Lanes:
        (level,) = self.parameters
        down = tap.at(1, 0) - tap.at(-1, 0)
        right = tap.at(0, 1) - tap.at(0, -1)
        return level / (np.sqrt(down * down + right * right) * 0.5 + level)


class Bilateral(WeightedMean):
    """The parameter scales a distance, and tap weights are log2 of the spatial ones."""

    joins_channels = True
    parameter_count = 1

    def weight_of(self, tap: Tap, centre: Tap) -> Lanes:
        gaps = (abs(tap.at(channel=c) - centre.at(channel=c)) for c in range(self.recipe.channels))
        distance = sum(gaps, next(gaps)) * self.parameters[0]
        return samples.weight_from_log2(tap.weight - distance * distance)


class LeastVariance(StencilFormula):
    """Compares n·Σv² − (Σv)² among the groups. Integers are cut into limbs to keep that exact."""

    stages_source_type = True

    @classmethod
    def work_type(cls, job: Job) -> np.dtype:
        if job.source.kind == "f":
            return super().work_type(job)
        is_small = job.source.itemsize == 1 and _growth(job.operation.groups) < 2**14
        return np.dtype(np.int32 if is_small else np.int64)

    @property
    def constants(self) -> dict[str, int]:
        groups, bits = self.recipe.groups, 8 * self.source.itemsize
        limb_bits = next((b for b in (16, 8, 4) if _growth(groups) << 2 * b + 6 < 2**63), 2)
        limb_bits = bits if self.source.kind == "f" else min(limb_bits, bits)
        return {
            "LIMB_BITS": limb_bits,
            "LIMBS": bits // limb_bits,
            "GROUPS_DIFFER": len(set(groups)) > 1,
        }

    def evaluate(self, around: Around) -> State:
        best, best_mean = self._spread_and_mean(around, 0)
        best_scale = np.ones_like(best[0]) * self.recipe.groups[0] ** 2
        for group, count in list(enumerate(self.recipe.groups))[1:]:
            spread, mean = self._spread_and_mean(around, group)
            pairs = list(zip(spread, best, strict=True))
            differ = self.constants["GROUPS_DIFFER"]
            gap, *higher = (a * best_scale - b * count**2 if differ else a - b for a, b in pairs)
            for part in higher:
                gap = (gap >> self.constants["LIMB_BITS"]) + part
            is_better = (gap < 0) | np.isnan(spread[0])
            best = [np.where(is_better, a, b) for a, b in pairs]
            best_mean = np.where(is_better, mean, best_mean)
            best_scale = np.where(is_better, count**2, best_scale)
        return (best_mean,)

    def _spread_and_mean(self, around: Around, group: int) -> tuple[list[Lanes], Lanes]:
        """The spread is a polynomial in 2**LIMB_BITS, lowest coefficient first."""
        count, limbs = self.recipe.groups[group], self.constants["LIMBS"]
        anchor = self._limbs(around.first(group).at())
        sum_type = self.work if self.source.itemsize < 8 else np.dtype(np.float64)

        def add(state: State, tap: Tap) -> State:
            gaps = [a - b for a, b in zip(self._limbs(tap.at()), anchor, strict=True)]
            terms = tap.at().astype(sum_type), *gaps, *_squared(gaps)
            return tuple(total + term for total, term in zip(state, terms, strict=True))

        zero = np.zeros_like(anchor[0])
        total, *sums = around.fold((zero.astype(sum_type), *[zero] * (3 * limbs - 1)), add, group)
        spread = [count * a - b for a, b in zip(sums[limbs:], _squared(sums[:limbs]), strict=True)]
        return spread, samples.quotient(total, count, self.result)

    def _limbs(self, values: Lanes) -> list[Lanes]:
        bits, limbs = self.constants["LIMB_BITS"], self.constants["LIMBS"]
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
