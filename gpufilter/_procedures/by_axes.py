"""Separable windows that are too wide to fuse: an axis at a time, with the samples between."""

from __future__ import annotations

import math
from typing import cast

import numpy as np

from .._backends import formulas
from .._backends.cosines import cosines_for
from .._backends.samples import float_type
from .._work import MAX_CHANNELS, MAX_WINDOW, Array, Job, Operation, Reduction
from .engines import Engines, run_engine

# Timed on the CPU and modelled on the GPU: from this size on, cosines beat weighing every tap.
_LEAST_SWEPT = 194
_LEAST_SWEPT_WITH_GAPS = 257  # timed on the CPU; these take two sweeps, in float64


def is_possible(job: Job[Operation]) -> bool:
    """Whether filtering each axis in turn gives the window's result."""
    if not isinstance(job.operation, Reduction) or job.window.mask is not None:
        return False
    formula = job.operation.formula
    if job.window.weights is None:
        return formula.percentile is not None and not job.has_gaps
    return formula is formulas.Mean and not job.has_wide_integers


def suits(job: Job[Operation]) -> bool:
    if not is_possible(job):
        return False
    weights = job.window.weights or ()
    return job.window.samples > MAX_WINDOW or any(_is_swept(job, axis) for axis in weights)


def _real(job: Job[Operation]) -> np.dtype:
    """A few samples among missing ones may all have tiny weights, which must be close too."""
    return np.dtype(np.float64) if job.has_gaps else float_type(job.source, job.result)


def _is_swept(job: Job[Operation], weights: tuple[float, ...]) -> bool:
    least = _LEAST_SWEPT_WITH_GAPS if job.has_gaps else _LEAST_SWEPT
    return len(weights) >= least and cosines_for(weights, _real(job)) is not None


def run(engines: Engines, source: Array, result: Array) -> None:
    """No sample is missing: `normalised.py` sees to that."""
    job, shape = engines.job, source.shape
    between = job.source if job.window.weights is None else _real(job)
    axes = [axis for axis, size in enumerate(job.window.sizes) if size > 1]
    for axis in axes:
        target = result if axis == axes[-1] else engines.xp.empty(shape, between)
        line = job._replace(
            source=source.dtype,
            result=target.dtype,
            cval_bytes=job.cval.astype(source.dtype).tobytes(),
        )
        lines = math.prod(shape[: axis + 1]), shape[axis + 1], math.prod(shape[axis + 2 :])
        if job.window.weights and _is_swept(job, job.window.weights[axis]):
            arrays = source.reshape(lines), target.reshape(lines)
            engines.backend.sweep(cast(Job[Reduction], line.along((axis,))), _real(job), *arrays)
        else:
            is_row = lines[2] <= MAX_CHANNELS
            planes = (1, *lines) if is_row else (*lines, 1)
            line = line.along((None, axis) if is_row else (axis, None))
            run_engine(engines.backend, line, source.reshape(planes), target.reshape(planes))
        source = target
