"""A mean of narrow integers with missing samples, whose sum and count share one word."""

from __future__ import annotations

import numpy as np

from ..._work import Job, Reduction
from ..formulas import Mean, State
from ..samples import Lanes, limits

_SHORT, _LONG = np.dtype(np.uint32), np.dtype(np.uint64)


class PackedMean(Mean):
    """Only its CUDA twin finishes it."""

    counts = False
    tells_empty = True

    @classmethod
    def accumulator_for(cls, job: Job[Reduction]) -> np.dtype:
        return _SHORT if _fits(job, _SHORT) else _LONG

    def terms_of(self, values: Lanes) -> State:
        above_lowest = (values.astype(np.int32) - limits(self.source)[0]).astype(self.accumulator)
        return (above_lowest | 1 << _sum_bits(self.source, self.accumulator),)


class PackedByteMean(PackedMean):
    """Its twin divides more cheaply."""


def _sum_bits(source: np.dtype, word: np.dtype) -> int:
    """A sample's, and half of the others; the count has the rest."""
    return 4 * (word.itemsize + source.itemsize)


def _fits(job: Job[Reduction], word: np.dtype) -> bool:
    return job.window.samples < 2 ** (8 * word.itemsize - _sum_bits(job.source, word))


def with_packed_count(job: Job[Reduction]) -> Job[Reduction]:
    """Where that halves the registers and the shared memory."""
    is_box_mean = job.operation.formula is Mean and job.window.weights is None
    if not (is_box_mean and job.has_gaps and job.source.kind != "f" and job.source.itemsize <= 2):
        return job
    needs_long_sums = Mean.accumulator_for(job).itemsize == _LONG.itemsize
    is_halved = _fits(job, _LONG if needs_long_sums else _SHORT)
    are_bytes = job.source == job.result == np.uint8 and _fits(job, _SHORT)
    return job.doing(Reduction(PackedByteMean if are_bytes else PackedMean)) if is_halved else job
