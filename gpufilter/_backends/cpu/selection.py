"""Order statistics: picks among networks, histograms and ranks."""

from __future__ import annotations

import functools

import numpy as np

from ... import _threads
from ..._work import Job
from . import select_histogram, select_network, select_ranks
from .launch import Launch

# The largest windows at which a network still beat the next method, by the size of a sample.
_NETWORK_SAMPLES = {1: 225, 2: 225, 4: 225, 8: 81}


def select(job: Job, source: np.ndarray, result: np.ndarray) -> None:
    _launch(job, source.shape, _threads.thread_count())(source, result)


@functools.lru_cache(maxsize=128)
def _launch(job: Job, shape: tuple[int, ...], threads: int) -> Launch:
    if job.window.samples <= _NETWORK_SAMPLES[job.source.itemsize] and select_network.suits(job):
        return select_network.launch(job, shape)
    if select_histogram.suits(job):
        return select_histogram.launch(job, shape)
    return select_ranks.launch(job, shape)
