"""A mean of narrow integers with missing samples, whose sum and count share one word."""

from __future__ import annotations

import numpy as np

from ..._work import Job, Reduction
from ..formulas import Mean, State
from ..samples import Lanes


class PackedMean(Mean):
    """Only its CUDA twin finishes it."""

    counts = False
    tells_empty = True

    @classmethod
    def accumulator_for(cls, job: Job[Reduction]) -> np.dtype:
        return np.dtype(np.uint32)

    def terms_of(self, values: Lanes) -> State:
        return (values.astype(np.uint32) | 1 << _sum_bits(self.source),)


def _sum_bits(source: np.dtype) -> int:
    """A sample's, and half of the others; the count has the rest."""
    return 16 + 4 * source.itemsize


def with_packed_count(job: Job[Reduction]) -> Job[Reduction]:
    """Where both fit. That halves the registers and the shared memory."""
    is_box_mean = job.operation.formula is Mean and job.window.weights is None
    fits = job.source.kind == "u" and job.window.samples < 2 ** (32 - _sum_bits(job.source))
    return job.doing(Reduction(PackedMean)) if job.has_gaps and is_box_mean and fits else job
