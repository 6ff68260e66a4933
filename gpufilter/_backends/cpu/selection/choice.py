"""Order statistics: picks among networks, histograms and ranks."""

from __future__ import annotations

import functools
import math

import numpy as np

from ...._work import Job, Selection
from ... import Prepared
from ...ranks import ranks_of
from ..compiling.processors import host
from ..specialising import Choice
from . import by_histograms, by_network, by_ranks, statistic

# By the bytes of a sample. Beyond these, the other algorithms are as fast.
_NETWORK_SAMPLES = {1: 256, 2: 256, 4: 256, 8: 81}
# With AVX-512, one rank's network is still the fastest at 19×19; timed by `bench/windows.py`.
_WIDE_VECTOR_BYTES, _WIDE_NETWORK_SAMPLES = 64, 361
# For a sum in floats: from this many elements, a network serves up to this many samples.
_FIXED_CHOICES = ((2**12, 128), (2**20, math.inf))


def prepare_selection(job: Job[Selection], source: np.ndarray, result: np.ndarray) -> Prepared:
    return _prepared(job, source.shape)


@functools.lru_cache(maxsize=128)
def _prepared(job: Job[Selection], shape: tuple[int, ...]) -> Prepared:
    ranks = ranks_of(job)
    sliding = by_histograms if by_histograms.suits(job) else by_ranks
    general, special = (sliding.launch(job, shape, is_general=each) for each in (True, False))
    without_network = Choice(general, special, statistic.COMPILE_SECONDS)
    most_samples = _NETWORK_SAMPLES[job.source.itemsize]
    if host().vector_bytes >= _WIDE_VECTOR_BYTES and job.source.itemsize < 8 and not ranks.averages:
        most_samples = _WIDE_NETWORK_SAMPLES
    fits = ranks.samples <= most_samples or ranks.trims_little
    if not (fits and by_network.suits(job)):
        return without_network
    network = by_network.launch(job, shape)
    with_network = Choice(general, network, by_network.compile_seconds(job))
    if ranks.averages and ranks.sum_type.kind == "f":
        # A network adds in another order, so this choice must not change from call to call.
        size = math.prod(shape)
        is_repaid = any(size >= least and ranks.samples <= most for least, most in _FIXED_CHOICES)
        return with_network.run_special if is_repaid else without_network
    return with_network
