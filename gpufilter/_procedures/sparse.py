"""Kernels that are mostly zeros, such as motion blurs and dilated ones, by their other taps alone.

A NaN or an infinity under a zero must still spoil its window, so floats are searched for those.
"""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from .. import _kept
from .._backends import Backend, formulas, samples, stencil_formulas
from .._backends.dense import is_dense, kernel_of
from .._work import MAX_WINDOW, Array, Job, Operation, Reduction, Stencil
from . import low_rank, presence
from .engines import Engines, prepare_engine

_FEW_TAPS = 100  # timed: with more, a transform or a few separable kernels may be faster


class _Costs(NamedTuple):
    """In taps of a dense or a separable kernel."""

    tap: int
    search: int


# Timed, and modelled for the GPU, which cannot stop on finding that all samples are finite.
_ON_THE_HOST, _ON_A_GPU = _Costs(2, 20), _Costs(10, 400)


@_kept.cache(64)
def suits(backend: Backend, job: Job[Operation]) -> bool:
    operation, window = job.operation, job.window
    is_float, is_host = job.source.kind == "f", backend.xp is np
    if isinstance(operation, Stencil) and is_dense(job.doing(operation)):
        taps, usual_cost = int(np.count_nonzero(operation.weights)), window.samples
    elif is_host and _is_separable_in_a_plane(job):
        taps = math.prod(int(np.count_nonzero(line)) for line in window.weights or ())
        usual_cost = sum(window.sizes)
    else:
        return False
    costs, hides_nan = _ON_THE_HOST if is_host else _ON_A_GPU, is_float and job.result.kind != "f"
    if hides_nan or not taps or costs.tap * taps + costs.search * is_float >= usual_cost:
        return False
    return taps <= _few_taps(job) or not (is_host or low_rank.suits(backend, job))


def _is_separable_in_a_plane(job: Job[Operation]) -> bool:
    operation, window = job.operation, job.window
    is_sum = isinstance(operation, Reduction) and operation.formula is formulas.WeightedSum
    is_plane = len(window.sizes) <= 2 and window.samples <= MAX_WINDOW
    return is_sum and is_plane and window.weights is not None


def _few_taps(job: Job[Operation]) -> int:
    """A transform's cost grows with the side, but in float64 that of a tap does too."""
    is_float64 = samples.float_type(job.source, job.result) == np.float64
    return _FEW_TAPS + (0 if is_float64 else max(job.window.sizes))


def run(engines: Engines, source: Array, result: Array) -> None:
    engines.record()
    job, kernel = engines.job, kernel_of(engines.job)
    box = job.window._replace(weights=None)
    taps = Stencil.over(stencil_formulas.SparseCorrelation, (kernel != 0)[None], (), kernel)
    engines.run(taps, box, source, out=result)
    if job.source.kind != "f":
        return
    flags = engines.empty(source.shape, np.uint8)
    engines.compute(_is_not_finite, [source], flags)
    zeros = box._replace(mask=(kernel == 0).tobytes())
    search = presence.search_in(job, zeros, border=not np.isfinite(job.cval))
    if engines.xp is np and not search.cval:
        spoil = functools.partial(_spoil_if_any, engines.backend, search, source.shape)
        engines.launch(spoil, flags, result)
    else:
        _spoil(engines, search, flags, result)


def _spoil_if_any(
    backend: Backend, search: Job[Operation], shape: tuple[int, ...], flags: Array, result: Array
) -> None:
    if flags.any():
        _spoil(Engines(backend, search), search, flags.reshape(shape), result.reshape(shape))


def _spoil(engines: Engines, search: Job[Operation], flags: Array, result: Array) -> None:
    """Writes NaN wherever a flag lies under a zero."""
    is_spoilt = engines.empty(flags.shape, np.uint8)
    engines.run_job(prepare_engine, search, flags, is_spoilt)
    engines.compute(_spoilt, [result, is_spoilt], result)


def _is_not_finite(values: Any) -> Any:
    return ~(abs(values) < np.inf)


def _spoilt(sums: Any, is_spoilt: Any) -> Any:
    return np.where(is_spoilt != 0, np.nan, sums)
