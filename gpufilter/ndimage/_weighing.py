"""Weighted sums with SciPy's rounding: one axis at a time, each stored in the output's type.

Only results in float32 or less take all axes at once, since that is several times as fast.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._arrays import native
from .._backends import formulas, stencil_formulas
from .._filters.footprints import footprint_window
from .._filters.linear import weighted_sum
from .._plan.call import Probe
from .._plan.routines import Routine
from .._work import MAX_WINDOW, Array, Operation, Reduction, Stencil, Window
from ._request import casting, filtering, holds, in_turn, placed, unchanged

# SciPy's order takes every tap. For float64 beyond this, an axis at a time is too much faster.
_MOST_TAPS_IN_ORDER = 49
# Timed on the CPU: with fewer ones in all, or in a run, a stencil is about as fast as a sum.
_LEAST_SUMMED, _LEAST_MEAN_RUN = 25, 4


class Line(NamedTuple):
    """A kernel along one axis. A mean has weights that sum to 1, or None for equal ones."""

    axis: int
    size: int
    weights: tuple[float, ...] | None
    mode: str
    origin: int = 0
    is_mean: bool = False


def along_lines(image: Probe, lines: Sequence[Line], cval: complex, dtype: np.dtype) -> Routine:
    if not lines:
        return unchanged
    if dtype.kind == "c":
        return by_parts(
            image, cval, dtype, lambda part, fill, real: along_lines(part, lines, fill, real)
        )
    is_mean = all(line.is_mean for line in lines)
    # SciPy fills each pass's border with cval, and rounds each pass to the output's type.
    same_border = is_mean or cval == 0 or all(line.mode != "constant" for line in lines)
    is_plain_mean = lines[0].weights is None
    may_round_once = dtype.kind == "f" and (is_plain_mean or dtype.itemsize < 8)
    samples = math.prod(line.size for line in lines)
    if len(lines) > 1 and not (same_border and may_round_once and samples <= MAX_WINDOW):
        first, later = along_lines(image, lines[:1], cval, dtype), image._replace(dtype=dtype)
        return in_turn(first, *(along_lines(later, [line], cval, dtype) for line in lines[1:]))
    window = placed([line.size for line in lines], [line.origin for line in lines])
    if not is_plain_mean:
        window = window._replace(weights=tuple(_evened(line.weights) for line in lines))
    axes, modes = [line.axis for line in lines], [line.mode for line in lines]
    work = Reduction(formulas.Mean if is_plain_mean else formulas.OrderedSum), window
    return _weighing(image, work, axes, modes, cval, dtype)


def _evened(listed: Any) -> tuple[float, ...]:
    """Weights that mirror each other but for a rounding error count as mirrored, as in SciPy."""
    weights = np.array(listed, float)
    before, after = weights[: len(weights) // 2], weights[: len(weights) // 2 : -1]
    tolerance = np.finfo(float).eps * min(1, abs(weights).max())
    for sign in (1, -1) if len(weights) % 2 else ():
        if (abs(before - sign * after) <= tolerance).all():
            after[:] = sign * before
            break
    return tuple(weights.tolist())


def with_kernel(
    image: Probe,
    kernel: np.ndarray,
    axes: Sequence[int],
    origins: Sequence[int],
    mode: str,
    cval: complex,
    dtype: np.dtype,
    *,
    is_line: bool,
) -> Routine:
    """A correlation with a kernel that may be complex. SciPy's `1d` functions give a line."""

    def weigh(weights: np.ndarray, part: Probe, fill: complex, real: np.dtype) -> Routine:
        if _is_exact_sum(weights, part, mode, fill):
            window = placed(weights.shape, origins)
            window = window._replace(mask=footprint_window(weights == 1).mask)
            summing = Reduction(formulas.CastSum), window
            return _weighing(part, summing, axes, [mode] * len(axes), fill, real)
        if is_line:
            line = Line(axes[0], len(weights), tuple(weights.tolist()), mode, origins[0])
            return along_lines(part, [line], fill, real)
        window = placed(weights.shape, origins)
        if not weights.any():
            return lambda image, out: native.namespace(image).zeros(image.shape, real)
        work = _dense_work(weights.astype(float), window, real)
        return _weighing(part, work, axes, [mode] * len(axes), fill, real)

    if dtype.kind != "c":
        return weigh(kernel, image, cval, dtype)
    by_real = by_parts(image, cval, dtype, functools.partial(weigh, kernel.real))
    if kernel.dtype.kind != "c":
        return by_real
    by_imaginary = by_parts(image, cval, dtype, functools.partial(weigh, kernel.imag))

    @np.errstate(invalid="ignore", over="ignore")
    def run(image: Array, out: Array) -> Array:
        result, turned = by_real(image, None), by_imaginary(image, None)
        result.real -= turned.imag
        result.imag += turned.real
        return result

    return run


def _is_exact_sum(weights: np.ndarray, image: Probe, mode: str, cval: Any) -> bool:
    """Whether it only adds up integers, in any order, and under a shape with few runs."""
    dtype, ones = image.dtype, int(np.count_nonzero(weights == 1))
    if dtype.kind == "f" or dtype.itemsize == 8 or (mode == "constant" and not holds(dtype, cval)):
        return False
    if ones < _LEAST_SUMMED or ones != np.count_nonzero(weights):
        return False
    runs = 1 if weights.all() else formulas.run_count(np.atleast_2d(weights == 1))
    return ones >= _LEAST_MEAN_RUN * runs and ones * 256**dtype.itemsize <= 2**53


def _dense_work(weights: np.ndarray, window: Window, dtype: np.dtype) -> tuple[Operation, Window]:
    """A zero weight is passed over, so that a NaN under it leaves no trace."""
    _checks.window_sizes(window.sizes, "weights")
    weights, window = _without_margins(weights, window)
    operation, fastest = weighted_sum(weights, window.before, of_floats=True, skips_zeros=True)
    is_separated = isinstance(operation, Reduction) and weights.size > _MOST_TAPS_IN_ORDER
    if dtype.kind == "f" and (dtype.itemsize < 8 or is_separated):
        return operation, fastest
    return Stencil.over(
        stencil_formulas.OrderedCorrelation, (weights != 0)[None], (), weights
    ), window


def _without_margins(weights: np.ndarray, window: Window) -> tuple[np.ndarray, Window]:
    """Zeros around a kernel, as around a Hann window, would hide that it is separable."""
    spans = [
        slice(min(int(places.min()), own), max(int(places.max()), own) + 1)
        for places, own in zip(np.nonzero(weights), window.before, strict=True)
    ]
    kept = weights[tuple(spans)]
    before = (own - span.start for span, own in zip(spans, window.before, strict=True))
    return kept, Window(kept.shape, tuple(before))


def by_parts(
    image: Probe, cval: complex, dtype: np.dtype, plan: Callable[[Probe, float, np.dtype], Routine]
) -> Routine:
    """A real linear filter on the real and the imaginary part."""
    real, part = np.finfo(dtype).dtype, image._replace(dtype=np.empty(0, image.dtype).real.dtype)
    of_real = plan(part, cval.real, real)
    of_imaginary = plan(part, cval.imag, real) if image.dtype.kind == "c" else None

    def run(image: Array, out: Array) -> Array:
        result = native.namespace(image).zeros(image.shape, dtype)
        result.real = of_real(image.real, None)
        if of_imaginary:
            result.imag = of_imaginary(image.imag, None)
        return result

    return run


def _weighing(
    image: Probe,
    work: tuple[Operation, Window],
    axes: Sequence[int],
    modes: Sequence[str],
    cval: Any,
    dtype: np.dtype,
) -> Routine:
    source = np.dtype(np.uint8) if image.dtype.kind == "b" else image.dtype
    if "constant" in modes and not holds(source, cval):
        source = np.dtype(np.float64)
    if source != image.dtype:
        converted = _weighing(image._replace(dtype=source), work, axes, modes, cval, dtype)
        return in_turn(casting(source), converted)
    if dtype.kind == "f":
        return filtering(image, work, axes, modes, cval, dtype)
    if work[0] == Reduction(formulas.Mean) and dtype == source:
        return filtering(
            image, (Reduction(formulas.TruncatedMean), work[1]), axes, modes, cval, dtype
        )
    if work[0] == Reduction(formulas.Mean) or dtype == np.uint64:
        return in_turn(filtering(image, work, axes, modes, cval, np.float64), casting(dtype))
    if dtype.kind == "b":
        return in_turn(filtering(image, work, axes, modes, cval, np.int64), casting(dtype))
    return filtering(image, work, axes, modes, cval, dtype)  # it casts as SciPy does
