"""Order statistics: picks among networks, histograms and ranks."""

from __future__ import annotations

import functools

import numpy as np

from ..._work import Job
from . import select_histogram, select_network, select_ranks
from .launch import Circumstances, Launch, circumstances

# By the bytes of a sample. A network runs faster somewhat further, but takes over 5 s to compile.
_NETWORK_SAMPLES = {1: 128, 2: 128, 4: 128, 8: 81}


def select(job: Job, source: np.ndarray, result: np.ndarray) -> None:
    _launch(job, source.shape, circumstances(result))(source, result)


@functools.lru_cache(maxsize=128)
def _launch(job: Job, shape: tuple[int, ...], given: Circumstances) -> Launch:
    if job.window.samples <= _NETWORK_SAMPLES[job.source.itemsize] and select_network.suits(job):
        return select_network.launch(job, shape, given.streams)
    if select_histogram.suits(job):
        return select_histogram.launch(job, shape)
    return select_ranks.launch(job, shape)
