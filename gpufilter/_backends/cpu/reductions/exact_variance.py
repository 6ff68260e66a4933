"""Variances of narrow integers, from exact sums."""

from __future__ import annotations

import numpy as np

from ...._work import Job, Reduction
from ...formulas import Formula, State, Variance
from ...samples import Lanes


class ExactVariance(Formula):
    """From the sums of the bytes and of their squares, which can run, and need no anchor.

    The bytes are centred on zero, so that 32 bits hold four times as many squares.
    """

    terms = 2

    @classmethod
    def accumulator_for(cls, job: Job[Reduction]) -> np.dtype:
        return cls.type_for_sums(job.window.samples)

    @staticmethod
    def type_for_sums(count: int) -> np.dtype:
        return np.dtype(np.int32 if count * 128**2 < 2**31 else np.int64)

    def terms_of(self, values: Lanes) -> State:
        centred = values.astype(np.int16) - (128 if self.source.kind == "u" else 0)
        return centred.astype(self.accumulator), (centred * centred).astype(self.accumulator)

    def value_of(self, state: State, centre: Lanes) -> Lanes:
        total, squares = (part.astype(np.float64) for part in state[:2])
        count = self.count_of(state)
        count = float(count) if isinstance(count, int) else count.astype(np.float64)
        return (count * squares - total * total) * (1 / (count * count))


def with_exact_variance(job: Job[Reduction]) -> Job[Reduction]:
    """Where the job is a variance of bytes whose last products are exact in float64."""
    are_bytes = job.source.itemsize == 1 and (job.window.samples * 128) ** 2 < 2**53
    is_variance = job.operation.formula is Variance and job.result.kind == "f"
    return job.doing(Reduction(ExactVariance)) if are_bytes and is_variance else job
