"""Separable weights with long lines of any form, such as a sinc or a matched filter.

Each long line is a pass of Fourier transforms. All other axes go first, in one reduction.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...._integers import round_up
from ...._work import MAX_CHANNELS, Job, Reduction, Stencil, Window
from ... import Prepared, formulas, samples
from ...stencil_formulas import Correlation
from ..compiling.processors import host
from ..stencils import fourier, taps

Prepare = Callable[[Job[Reduction], tuple[int, ...]], Prepared]

# Of a reduction's tap in float32, in the transforms' unit; timed on a Zen 5. Along a row, taps
# share their loads, unless they must go in SciPy's order.
_TAP_COST, _SHARING_TAP_COST = 2.6, 1.6
_LOOP_VECTORS = 4  # its least step along a row, which a narrow table leaves idle in part


def _is_possible(job: Job[Reduction]) -> bool:
    """Whether a transform's error, of about 1e-15, breaks no promise."""
    formula = job.operation.formula
    if job.has_gaps or job.has_wide_integers or not math.isfinite(_gain(job)):
        return False
    if formula is formulas.WeightedSum:
        # Whole weights give exact sums, unless a later pass multiplies an earlier one's error.
        return _has_one_axis(job) or job.result.kind == "f" or job.result.itemsize <= 2
    if formula is formulas.OrderedSum:
        # Other results have SciPy's very bits, and mirrored weights give exactly mirrored sums.
        parities = (formulas.parity_of(np.array(own)) for own in job.window.weights or ())
        lines = zip(parities, job.window.sizes, strict=True)
        return job.result == np.float32 and not any(parity and size > 1 for parity, size in lines)
    # In float64, a mean would not keep a constant.
    return formula is formulas.Mean and samples.float_type(job.source, job.result) == np.float32


def prepared(job: Job[Reduction], shape: tuple[int, ...], tap_by_tap: Prepare) -> Prepared | None:
    """None unless a transform is faster on some axis."""
    if not _is_possible(job):
        return None
    axes = range(len(job.window.sizes))
    long_axes = [axis for axis in axes if _is_faster(job, axis, shape)]
    if not long_axes:
        return None
    between, cval, passes = _type_between(job), job.cval, []
    rest = job.window.along(tuple(None if axis in long_axes else axis for axis in axes))
    if short_axes := [*filter(rest.changes, axes)]:
        passes.append(tap_by_tap(job._replace(window=rest, result=between), shape))
    for axis in short_axes:
        cval = _weighed(cval, _weights(job, axis), between)
    for axis in long_axes:
        result = job.result if axis == long_axes[-1] else between
        own = job._replace(source=cval.dtype, result=result, cval_bytes=cval.tobytes())
        passes.append(taps.transformed(*_line_job(own, axis, shape)))
        cval = _weighed(cval, _weights(job, axis), between)

    def run(source: np.ndarray, result: np.ndarray) -> None:
        for launch in passes[:-1]:
            target = np.empty(shape, between)
            launch(source, target)
            source = target
        passes[-1](source, result)

    return run


@np.errstate(over="ignore")
def _gain(job: Job[Reduction]) -> float:
    return math.prod(float(abs(_weights(job, axis)).sum()) for axis in range(len(job.window.sizes)))


def _type_between(job: Job[Reduction]) -> np.dtype:
    return samples.float_type(samples.weighing_type(job.source, _gain(job)), job.result)


def _weights(job: Job[Reduction], axis: int) -> np.ndarray:
    assert job.window.weights
    weights = np.array(job.window.weights[axis], float)
    return weights / weights.sum() if job.operation.formula.is_mean else weights


@np.errstate(all="ignore")
def _weighed(cval: np.generic, weights: np.ndarray, dtype: np.dtype) -> np.generic:
    """What a constant border holds after a pass."""
    return (cval * weights).sum().astype(dtype)


def _is_faster(job: Job[Reduction], axis: int, shape: tuple[int, ...]) -> bool:
    between = _type_between(job)
    line, planes = _line_job(
        job if _has_one_axis(job) else job._replace(result=between), axis, shape
    )
    shares_loads = line.window.sizes[0] == 1 and not job.operation.formula.weighs_in_order
    tap_cost = (_SHARING_TAP_COST if shares_loads else _TAP_COST) * between.itemsize / 4
    row_bytes = math.prod(planes[-2:]) * between.itemsize
    tap_cost *= round_up(row_bytes, _LOOP_VECTORS * host().vector_bytes) / row_bytes
    return fourier.is_faster(line, planes, tap_cost * line.window.samples)


def _has_one_axis(job: Job[Reduction]) -> bool:
    return sum(map(job.window.changes, range(len(job.window.sizes)))) == 1


def _line_job(
    job: Job[Reduction], axis: int, shape: tuple[int, ...]
) -> tuple[Job[Stencil], tuple[int, ...]]:
    """With the shape of planes in whose rows or columns the axis lies."""
    lines = math.prod(shape[: axis + 1]), shape[axis + 1], math.prod(shape[axis + 2 :])
    is_row = lines[2] <= MAX_CHANNELS
    line = job.along((None, axis) if is_row else (axis, None))
    window = Window(line.window.sizes, line.window.before)
    kernel = _weights(job, axis).reshape(window.sizes)
    stencil = Stencil.over(Correlation, window.footprint[np.newaxis], (), kernel)
    return line._replace(window=window).doing(stencil), (1, *lines) if is_row else (*lines, 1)
