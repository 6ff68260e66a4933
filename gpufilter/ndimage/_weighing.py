"""Weighted sums with SciPy's rounding: one axis at a time, each stored in the output's type."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._backends.samples import float_type
from .._filters.linear import weighted_sum
from .._plan import arrays
from .._plan.call import Probe
from .._plan.routines import Routine
from .._work import MAX_WINDOW, Array, Operation, Reduction, Window
from ._request import casting, filtering, holds, in_turn, placed, unchanged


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
    # SciPy fills each pass's border with cval, and truncates each pass's integers.
    same_border = is_mean or cval == 0 or all(line.mode != "constant" for line in lines)
    same_rounding = dtype.kind == "f" or (
        is_mean and lines[0].weights is not None and dtype == image.dtype != bool
    )
    samples = math.prod(line.size for line in lines)
    if len(lines) > 1 and not (same_border and same_rounding and samples <= MAX_WINDOW):
        first, later = along_lines(image, lines[:1], cval, dtype), image._replace(dtype=dtype)
        return in_turn(first, *(along_lines(later, [line], cval, dtype) for line in lines[1:]))
    window = placed([line.size for line in lines], [line.origin for line in lines])
    if lines[0].weights is not None:
        window = window._replace(weights=tuple(line.weights or () for line in lines))
    axes, modes = [line.axis for line in lines], [line.mode for line in lines]
    work = Reduction("Mean" if is_mean else "WeightedSum"), window
    return _weighing(image, work, axes, modes, cval, dtype)


def with_kernel(
    image: Probe,
    kernel: np.ndarray,
    axes: Sequence[int],
    origins: Sequence[int],
    mode: str,
    cval: complex,
    dtype: np.dtype,
    *,
    skips_zeros: bool,
) -> Routine:
    """A correlation with a kernel that may be complex."""

    def weigh(weights: np.ndarray, part: Probe, fill: complex, real: np.dtype) -> Routine:
        before = placed(weights.shape, origins).before
        work = weighted_sum(weights.astype(float), before, skips_zeros=skips_zeros)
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


def by_parts(
    image: Probe, cval: complex, dtype: np.dtype, plan: Callable[[Probe, float, np.dtype], Routine]
) -> Routine:
    """A real linear filter on the real and the imaginary part."""
    real, part = np.finfo(dtype).dtype, image._replace(dtype=np.empty(0, image.dtype).real.dtype)
    of_real = plan(part, cval.real, real)
    of_imaginary = plan(part, cval.imag, real) if image.dtype.kind == "c" else None

    def run(image: Array, out: Array) -> Array:
        result = arrays.namespace(image).zeros(image.shape, dtype)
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
    if work[0] == Reduction("Mean") and dtype == source:
        return filtering(image, (Reduction("TruncatedMean"), work[1]), axes, modes, cval, dtype)
    real = float_type(source) if source.itemsize == dtype.itemsize == 1 else np.float64
    return in_turn(filtering(image, work, axes, modes, cval, real), casting(dtype))
