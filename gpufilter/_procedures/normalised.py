"""Weighted sums with missing samples: one sum of the present samples, and one of their weights."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from .._backends import formulas, stencil_formulas
from .._backends.dense import kernel_of
from .._backends.samples import float_type
from .._work import Array, Job, Operation, Reduction, Stencil
from . import by_axes, low_rank, presence
from .engines import Engines
from .routes import run_route

# The weights that are left may be the kernel's least, and their sum must still be accurate.
_MOST_DIRECT_TAPS = 199  # a larger kernel may be transformed, or split into separable ones
_LEAST_FLOAT32_SHARE = 1e-20  # far enough from underflow for most samples
_LEAST_APPROXIMATED_SHARE = 1e-8  # a transform errs by 1e-15 of the gain, and a split by 1e-13


@functools.lru_cache(maxsize=64)
def suits(job: Job[Operation]) -> bool:
    operation = job.operation
    if isinstance(operation, Stencil):
        return operation.formula.is_linear
    if not isinstance(operation, Reduction) or job.window.weights is None:
        return False
    if operation.formula is formulas.WeightedSum or by_axes.suits(job):
        return True
    return presence.needs_search(job) and _least_share(job) < _LEAST_FLOAT32_SHARE


def run(engines: Engines, source: Array, result: Array, *masks: Array) -> None:
    """It leaves anything at the pixels whose windows are empty."""
    job = engines.job
    real, operation, gain = _arithmetic(job, may_transform=engines.xp is np)

    def part(samples: Any, *masks: Any) -> tuple[Any, Any]:
        present = presence.is_present(job.nodata, samples, *masks)
        return np.where(present, samples, 0), present

    def add_up(terms: Array, sums: Array, fill: Any) -> None:
        plain = presence.with_constant_border(job, real.type(fill))
        run_route(engines.backend, plain._replace(operation=operation, result=real), terms, sums)

    values, weights, totals = (engines.xp.empty(source.shape, real) for _ in range(3))
    engines.compute(part, (source, *masks), values, weights)
    has_border = not presence.is_border_missing(job)
    add_up(values, totals, job.cval if has_border else 0)
    add_up(weights, values, has_border)
    engines.compute(lambda total, weight: total / weight * gain, (totals, values), result)


@functools.lru_cache(maxsize=64)
def _arithmetic(job: Job[Operation], *, may_transform: bool) -> tuple[np.dtype, Operation, float]:
    """The type of the sums, the operation that forms them, and the weight of a full window."""
    operation, share = job.operation, _least_share(job)
    if operation.traits.is_mean:
        return np.dtype(np.float64), operation, 1
    real, gain = float_type(job.source, job.result), float(kernel_of(job).sum())
    is_direct = job.window.samples <= _MOST_DIRECT_TAPS
    if isinstance(operation, Stencil) and not (is_direct or may_transform):
        plain = presence.with_constant_border(job, real.type(0))._replace(result=real)
        is_direct = not low_rank.suits(plain)
    if is_direct and share >= _LEAST_FLOAT32_SHARE:
        return real, operation, gain
    if isinstance(operation, Stencil) and max(share, _sure_share(job)) < _LEAST_APPROXIMATED_SHARE:
        operation = operation._replace(formula=stencil_formulas.OrderedCorrelation)
    return np.dtype(np.float64), operation, gain


def _sure_share(job: Job[Operation]) -> float:
    """Where holes are kept, each pixel that gets a value has at least its own weight."""
    kernel = kernel_of(job)
    return float(kernel[job.window.before] / kernel.sum()) if job.keeps_holes else 0


def _least_share(job: Job[Operation]) -> float:
    """Of all the weights, that of the least which is not zero."""
    lines = [job.operation.weights] if isinstance(job.operation, Stencil) else job.window.weights
    magnitudes = [abs(np.array(line, float)) for line in lines or ()]
    return math.prod(float(line[line > 0].min() / line.sum()) for line in magnitudes)
