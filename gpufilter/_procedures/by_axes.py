"""Separable windows that are too wide to fuse: an axis at a time, with the samples between."""

from __future__ import annotations

import math
from typing import Any, cast

import numpy as np

from .._backends import formulas
from .._backends.cosines import cosines_for
from .._backends.samples import float_type
from .._work import MAX_WINDOW, Array, Job, Operation, Reduction
from .engines import Engines, is_missing, run_engine

# Timed on the CPU and modelled on the GPU: from this size on, cosines beat weighing every tap.
_LEAST_SWEPT = 114
_MOST_CHANNELS = 4


def is_possible(job: Job[Operation]) -> bool:
    """Whether filtering each axis in turn gives the window's result."""
    if not isinstance(job.operation, Reduction) or job.window.mask is not None:
        return False
    formula = job.operation.formula
    if job.window.weights is None:
        return formula.percentile is not None and not job.has_nodata
    is_wide_integer = job.source.kind != "f" and job.source.itemsize == 8
    return formula is formulas.Mean and not is_wide_integer


def suits(job: Job[Operation]) -> bool:
    if not is_possible(job):
        return False
    weights = job.window.weights or ()
    return job.window.samples > MAX_WINDOW or any(_is_swept(job, axis) for axis in weights)


def _real(job: Job[Operation]) -> np.dtype:
    """A few samples among missing ones may all have tiny weights, which must be close too."""
    return np.dtype(np.float64) if job.has_nodata else float_type(job.source, job.result)


def _is_swept(job: Job[Operation], weights: tuple[float, ...]) -> bool:
    return len(weights) >= _LEAST_SWEPT and cosines_for(weights, _real(job)) is not None


def run(engines: Engines, source: Array, result: Array) -> None:
    job = engines.job
    if not job.has_nodata:
        _each_axis(engines, source, result, job.cval)
        return

    def part(samples: Any) -> tuple[Any, Any]:
        missing = is_missing(samples, job.nodata)
        return np.where(missing, 0, samples), ~missing

    def join(samples: Any, total: Any, weight: Any) -> Any:
        return np.where(is_missing(samples, job.nodata), samples, total / weight)

    values, weights, totals = (engines.xp.empty(source.shape, _real(job)) for _ in range(3))
    engines.compute(part, [source], values, weights)
    is_fill_missing = is_missing(job.cval, job.nodata)
    _each_axis(engines, values, totals, 0 if is_fill_missing else job.cval)
    _each_axis(engines, weights, values, 0 if is_fill_missing else 1)
    engines.compute(join, (source, totals, values), result)


def _each_axis(engines: Engines, source: Array, result: Array, fill: Any) -> None:
    job, shape = engines.job, source.shape
    between = job.source if job.window.weights is None else _real(job)
    axes = [axis for axis, size in enumerate(job.window.sizes) if size > 1]
    for axis in axes:
        target = result if axis == axes[-1] else engines.xp.empty(shape, between)
        line = job._replace(
            source=source.dtype,
            result=target.dtype,
            cval_bytes=np.array(fill).astype(source.dtype).tobytes(),
            nodata_bytes=None,
        )
        lines = math.prod(shape[: axis + 1]), shape[axis + 1], math.prod(shape[axis + 2 :])
        if job.window.weights and _is_swept(job, job.window.weights[axis]):
            arrays = source.reshape(lines), target.reshape(lines)
            engines.backend.sweep(cast(Job[Reduction], line.along((axis,))), _real(job), *arrays)
        else:
            is_row = lines[2] <= _MOST_CHANNELS
            planes = (1, *lines) if is_row else (*lines, 1)
            line = line.along((None, axis) if is_row else (axis, None))
            run_engine(engines.backend, line, source.reshape(planes), target.reshape(planes))
        source = target
