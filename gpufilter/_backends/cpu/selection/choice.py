"""Order statistics: picks among networks, histograms and ranks."""

from __future__ import annotations

import functools
import math

import numpy as np

from ...._work import Job
from ...ranks import ranks_of
from ..launch import Circumstances, Launch, circumstances
from . import by_histograms, by_network, by_ranks

# By the bytes of a sample. Networks beat the others by far up to the second limit, but beyond the
# first they take over 5 s to compile, which only large arrays repay.
_NETWORK_SAMPLES = {1: (128, 256), 2: (128, 256), 4: (128, 256), 8: (81, 81)}
_LARGE_ARRAY = 2**20


def select(job: Job, source: np.ndarray, result: np.ndarray) -> None:
    _launch(job, source.shape, circumstances(result))(source, result)


@functools.lru_cache(maxsize=128)
def _launch(job: Job, shape: tuple[int, ...], given: Circumstances) -> Launch:
    ranks, is_large = ranks_of(job), math.prod(shape) >= _LARGE_ARRAY
    fits = ranks.samples <= _NETWORK_SAMPLES[job.source.itemsize][is_large]
    if (fits or (is_large and ranks.trims_little)) and by_network.suits(job):
        return by_network.launch(job, shape, given.streams)
    if by_histograms.suits(job):
        return by_histograms.launch(job, shape)
    return by_ranks.launch(job, shape)
