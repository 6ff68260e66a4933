"""Weighted sums with missing samples: one sum of the present samples, and one of their weights."""

from __future__ import annotations

import math
import operator
from typing import Any, NamedTuple

import numpy as np

from .. import _kept
from .._backends import Backend, formulas, stencil_formulas
from .._backends.dense import LEAST_TRANSFORMED, kernel_of
from .._backends.samples import float_type, scaled_back
from .._work import Array, Job, Operation, Reduction, Stencil, Window
from . import by_axes, low_rank, presence
from .engines import Engines
from .routes import prepare_route

# The weights that are left may be the kernel's least, and their sum must still be accurate.
_LEAST_FLOAT32_SHARE = 1e-20  # far enough from underflow for most samples
_LEAST_APPROXIMATED_SHARE = 1e-8  # a transform errs by 1e-15 of the gain, and a split by 1e-13
# A lesser share would take fewer classes, but err by over 1e-5 of a dark window in a bright tile.
_LEAST_SHARE_OF_A_CLASS = 1e-6
_LEAST_SPLIT = 1200  # taps; timed on turned Gaussians, where fewer are summed faster as they are


class _Sums(NamedTuple):
    real: np.dtype
    operation: Operation
    window: Window
    gain: float = 1  # the weight of a full window
    further: tuple[Stencil, ...] = ()  # taps that are summed apart, and then added


@_kept.cache(64)
def suits(job: Job[Operation]) -> bool:
    operation = job.operation
    if isinstance(operation, Stencil):
        return operation.formula.is_linear
    if not isinstance(operation, Reduction) or job.window.weights is None:
        return False
    if operation.formula is formulas.WeightedSum or by_axes.suits_with_gaps(job):
        return True
    return presence.needs_search(job) and _least_share(job) < _LEAST_FLOAT32_SHARE


def run(engines: Engines, source: Array, result: Array, *masks: Array) -> None:
    """It leaves anything at the pixels whose windows are empty."""
    job = engines.job
    sums = _sums_for(engines.backend, job)

    def part(samples: Any, *masks: Any) -> tuple[Any, Any]:
        present = presence.is_present(job.nodata, samples, *masks)
        return np.where(present, samples, 0), present

    def add_up(terms: Array, out: Array, fill: Any) -> None:
        plain = presence.with_constant_border(job, sums.real.type(fill))
        plain = plain._replace(operation=sums.operation, window=sums.window, result=sums.real)
        engines.run_job(prepare_route, plain, terms, out)
        for taps in sums.further:
            engines.run_job(prepare_route, plain.doing(taps), terms, spare)
            engines.compute(operator.add, (out, spare), out)

    def divide(total: Any, weight: Any) -> Any:
        if job.operation.traits.is_mean:
            return scaled_back(total / (2 * weight), 2, sums.real)
        return total / weight * sums.gain

    values, weights, totals = (engines.empty(source.shape, sums.real) for _ in range(3))
    spare = engines.empty(source.shape, sums.real) if sums.further else None
    engines.compute(part, (source, *masks), values, weights)
    has_border = not presence.is_border_missing(job)
    add_up(values, totals, job.cval if has_border else 0)
    add_up(weights, values, has_border)
    engines.compute(divide, (totals, values), result)


@_kept.cache(64)
def _sums_for(backend: Backend, job: Job[Operation]) -> _Sums:
    operation, window, share = job.operation, job.window, _least_share(job)
    real = float_type(job.source, job.result)
    if operation.traits.is_mean:
        is_short = max(window.sizes) <= backend.longest_float32_weights
        if real == np.float32 and is_short and share >= _LEAST_FLOAT32_SHARE:
            return _Sums(real, Reduction(formulas.WeightedSum), _with_headroom(window))
        return _Sums(np.dtype(np.float64), operation, window)
    gain = float(kernel_of(job).sum())
    is_direct = job.window.samples < LEAST_TRANSFORMED  # nor is it split into separable ones
    may_transform = backend.xp is np
    if isinstance(operation, Stencil) and not (is_direct or may_transform):
        plain = presence.with_constant_border(job, real.type(0))._replace(result=real)
        is_direct = not low_rank.suits(backend, plain)
    if is_direct and share >= _LEAST_FLOAT32_SHARE:
        return _Sums(real, operation, window, gain)
    if max(share, _sure_share(job)) < _LEAST_APPROXIMATED_SHARE:
        if isinstance(operation, Stencil) and backend.transforms and window.samples >= _LEAST_SPLIT:
            first, *further = _by_size(operation)
            return _Sums(np.dtype(np.float64), first, window, gain, tuple(further))
        # Sums in SciPy's order are never approximated.
        if isinstance(operation, Stencil):
            operation = operation._replace(formula=stencil_formulas.OrderedCorrelation)
        elif backend.transforms and max(window.sizes) >= LEAST_TRANSFORMED:
            operation = Reduction(formulas.OrderedSum)
    return _Sums(np.dtype(np.float64), operation, window, gain)


def _by_size(stencil: Stencil) -> list[Stencil]:
    """Its taps in classes, from the heaviest. In each, the least weight still dwarfs a transform's
    error, and a sum within that error of zero is zero. Taps of no weight go with the first."""
    weights, classes = stencil.weights, []
    is_left = np.ones(len(weights), bool)
    while is_left.any():
        left = weights[is_left]
        is_light = (weights > 0) & (weights < min(_LEAST_SHARE_OF_A_CLASS * left.sum(), left.max()))
        own, is_left = is_left & ~is_light, is_light
        classes.append(
            stencil._replace(
                groups=(int(own.sum()),),
                point_bytes=stencil.points[own].tobytes(),
                weight_bytes=weights[own].tobytes(),
            )
        )
    return classes


def _with_headroom(window: Window) -> Window:
    """Each axis's weights sum to a little under 1, so that rounding cannot overflow a sum."""
    lines = [np.array(line, float) for line in window.weights or ()]
    shares = ((line / line.sum() * 0.99).tolist() if len(line) > 1 else [1] for line in lines)
    return window._replace(weights=tuple(map(tuple, shares)))


def _sure_share(job: Job[Operation]) -> float:
    """Where holes are kept, each pixel that gets a value has at least its own weight."""
    kernel = kernel_of(job)
    return float(kernel[job.window.before] / kernel.sum()) if job.keeps_holes else 0


def _least_share(job: Job[Operation]) -> float:
    """Of all the weights, that of the least which is not zero."""
    lines = [job.operation.weights] if isinstance(job.operation, Stencil) else job.window.weights
    magnitudes = [abs(np.array(line, float)) for line in lines or ()]
    return math.prod(float(line[line > 0].min() / line.sum()) for line in magnitudes)
