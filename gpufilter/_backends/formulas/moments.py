"""Formulas whose sums are kept relative to one of their own samples, to stay accurate."""

from __future__ import annotations

import numpy as np

from ..._work import Job, Reduction
from ..samples import Lanes
from .base import HUGE, Formula, State

_FLOAT32_SAMPLES = 1024  # an outlier as the anchor costs up to this many roundings


class Variance(Formula):
    """A sample as the anchor; the sums of distances from it and of their squares; the count."""

    terms = 3
    counts = True
    works_in_floats = True
    additive = False

    @classmethod
    def accumulator_for(cls, job: Job[Reduction]) -> np.dtype:
        is_large = job.window.samples > _FLOAT32_SAMPLES
        return np.dtype(np.float64) if is_large else super().accumulator_for(job)

    def terms_of(self, values: Lanes) -> State:
        anchor = values.astype(self.accumulator)
        # A float's distance from itself is not 0 if it is NaN or infinite.
        distance = anchor - anchor if self.source.kind == "f" else np.zeros_like(anchor)
        return anchor, distance, distance

    def combine(self, first: State, second: State) -> State:
        anchor = np.where(first[3] > 0, first[0], second[0])
        shift = second[0] - anchor
        moved = second[1] + second[3] * shift
        squares = second[2] + shift * (second[1] + moved)
        return anchor, first[1] + moved, first[2] + squares, first[3] + second[3]

    def moments(self, state: State) -> tuple[Lanes, Lanes]:
        """The mean and the variance."""
        share = 1 / state[3]
        offset = state[1] * share
        return state[0] + offset, np.maximum(0, state[2] * share - offset * offset)

    def value_of(self, state: State, centre: Lanes) -> Lanes:
        return self.moments(state)[1]


class Mmse(Variance):
    is_mean = True
    reads_centre = True
    parameter_count = 1

    def value_of(self, state: State, centre: Lanes) -> Lanes:
        return least_error(*self.moments(state), centre.astype(self.accumulator), *self.parameters)


def least_error(mean: Lanes, variance: Lanes, centre: Lanes, noise: Lanes) -> Lanes:
    gain = np.where(variance > noise, 1 - noise / variance, 0)
    return mean + gain * (centre - mean)


class EstimatedMmse(Mmse):
    reads_image_value = True


class ContraharmonicMean(Formula):
    """A mean with the weights v**order. They are kept relative to the largest, whose logarithm
    comes first in the state, so that no power overflows."""

    is_mean = True
    terms = 3
    counts = False
    works_in_floats = True
    additive = False
    parameter_count = 1
    empty = (-(HUGE**1.5), 0, 0)

    @classmethod
    def accumulator_for(cls, job: Job[Reduction]) -> np.dtype:
        is_steep = abs(job.operation.parameters[0]) > 4 and job.source.itemsize > 1
        return np.dtype(np.float64) if is_steep else super().accumulator_for(job)

    def terms_of(self, values: Lanes) -> State:
        values = values.astype(self.accumulator)
        is_valid = values >= 0
        logarithm = np.maximum(np.minimum(np.log2(np.where(is_valid, values, 1)), HUGE), -HUGE)
        weight = np.where(is_valid, np.ones_like(values), np.nan)
        return logarithm * self.parameters[0], weight, values * self.headroom

    def combine(self, first: State, second: State) -> State:
        is_first = first[0] >= second[0]
        major = [np.where(is_first, a, b) for a, b in zip(first, second, strict=True)]
        weights, total = (
            np.where(is_first, b, a) for a, b in zip(first[1:], second[1:], strict=True)
        )
        scale = np.exp2(-abs(first[0] - second[0]))
        return (
            major[0],
            major[1] + scale * weights,
            major[2] + np.where(scale > 0, scale * total, 0),
        )

    def value_of(self, state: State, centre: Lanes) -> Lanes:
        return state[2] / (state[1] * self.headroom)
