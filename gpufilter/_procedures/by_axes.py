"""Separable windows that are too wide to fuse: an axis at a time, with the samples between."""

from __future__ import annotations

import math
from typing import cast

import numpy as np

from .._backends import Backend, cosines, formulas
from .._backends.samples import float_type
from .._work import MAX_CHANNELS, MAX_WINDOW, Array, Job, Operation, Reduction
from .engines import Engines, prepare_engine

_LEAST_SWEPT_WITH_GAPS = 257  # timed on the CPU; these take two sweeps, in float64


def is_possible(job: Job[Operation]) -> bool:
    """Whether filtering each axis in turn gives the window's result."""
    if not isinstance(job.operation, Reduction) or job.window.mask is not None:
        return False
    formula = job.operation.formula
    if job.window.weights is None:
        return formula.percentile is not None and not job.has_gaps
    return formula is formulas.Mean and not job.has_wide_integers


def suits(backend: Backend, job: Job[Operation]) -> bool:
    return _suits(job, _least_swept(backend, job))


def suits_with_gaps(job: Job[Operation]) -> bool:
    """That is the same on every backend."""
    return _suits(job, _LEAST_SWEPT_WITH_GAPS)


def _suits(job: Job[Operation], least_swept: int) -> bool:
    if not is_possible(job):
        return False
    is_swept = (_is_swept(job, axis, least_swept) for axis in job.window.weights or ())
    return job.window.samples > MAX_WINDOW or any(is_swept)


def _accuracy(job: Job[Operation]) -> cosines.Accuracy:
    """A few samples among missing ones may all have tiny weights, which must be close too."""
    if job.has_gaps or float_type(job.source, job.result) == np.float64:
        return cosines.FOR_FLOAT64
    if job.source.itemsize == job.result.itemsize == 1:
        return cosines.FOR_BYTES
    return cosines.FOR_FLOAT32 if job.result.kind == "f" else cosines.FOR_16_BITS


def _least_swept(backend: Backend, job: Job[Operation]) -> int:
    if job.has_gaps:
        return _LEAST_SWEPT_WITH_GAPS
    return backend.least_swept(job, _accuracy(job))


def _is_swept(job: Job[Operation], weights: tuple[float, ...], least: int) -> bool:
    return len(weights) >= least and cosines.cosines_for(weights, _accuracy(job)) is not None


def run(engines: Engines, source: Array, result: Array) -> None:
    """No sample is missing: `normalised.py` sees to that."""
    engines.record()
    backend, job, shape = engines.backend, engines.job, source.shape
    accuracy, least_swept = _accuracy(job), _least_swept(backend, job)
    between = job.source if job.window.weights is None else accuracy.real
    axes = [axis for axis, size in enumerate(job.window.sizes) if size > 1]
    for axis in axes:
        target = result if axis == axes[-1] else engines.empty(shape, between)
        line = job._replace(
            source=source.dtype,
            result=target.dtype,
            cval_bytes=job.cval.astype(source.dtype).tobytes(),
        )
        lines = math.prod(shape[: axis + 1]), shape[axis + 1], math.prod(shape[axis + 2 :])
        if job.window.weights and _is_swept(job, job.window.weights[axis], least_swept):
            swept = cast(Job[Reduction], line.along((axis,)))
            prepared = backend.prepare_sweep(swept, accuracy, source.reshape(lines))
        else:
            is_row = lines[2] <= MAX_CHANNELS
            planes = (1, *lines) if is_row else (*lines, 1)
            line = line.along((None, axis) if is_row else (axis, None))
            prepared = prepare_engine(backend, line, source.reshape(planes), target.reshape(planes))
        engines.launch(prepared, source, target)
        source = target
