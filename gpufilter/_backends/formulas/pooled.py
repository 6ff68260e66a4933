"""Variances of large windows in float32, where the plain formula needs float64."""

from __future__ import annotations

import numpy as np

from ..._work import Job, Reduction
from ..samples import Lanes
from .base import Formula, State
from .moments import EstimatedMmse, Mmse, Variance


class PooledVariance(Variance):
    """A sample as the anchor; the mean's distance from it; the sum of the squared distances from
    that mean; the count (Chan, Golub and LeVeque).

    An outlier as the anchor then does little harm, but each step takes a division.
    """

    @classmethod
    def accumulator_for(cls, job: Job[Reduction]) -> np.dtype:
        return Formula.accumulator_for(job)

    def combine(self, first: State, second: State) -> State:
        anchor, count = np.where(first[3] > 0, first[0], second[0]), first[3] + second[3]
        # The first's mean enters last, since in a fold each step waits for it.
        gap, share = second[0] - anchor + second[1] - first[1], second[3] / np.maximum(count, 1)
        squares = first[2] + (second[2] + gap * (gap * (share * first[3])))
        return anchor, first[1] + gap * share, squares, count

    def moments(self, state: State) -> tuple[Lanes, Lanes]:
        return state[0] + state[1], state[2] / state[3]


class PooledMmse(PooledVariance, Mmse):
    pass


class PooledEstimatedMmse(PooledVariance, EstimatedMmse):
    pass


_POOLED: dict[type[Formula], type[Formula]] = {
    Variance: PooledVariance,
    Mmse: PooledMmse,
    EstimatedMmse: PooledEstimatedMmse,
}


def with_pooled_variance(job: Job[Reduction]) -> Job[Reduction]:
    """Where that spares float64."""
    plain = job.operation.formula
    pooled = _POOLED.get(plain)
    if pooled is None or pooled.accumulator_for(job) == plain.accumulator_for(job):
        return job
    return job.doing(job.operation._replace(formula=pooled))
