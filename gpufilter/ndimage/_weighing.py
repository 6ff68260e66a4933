"""Weighted sums with SciPy's rounding: one axis at a time, each stored in the output's type."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._backends.samples import float_type
from .._filters.linear import weighted_sum
from .._plan import arrays
from .._work import Array, Operation, Reduction, Window
from ._request import call_on, cast, holds, placed


class Line(NamedTuple):
    """A kernel along one axis. A mean has weights that sum to 1, or None for equal ones."""

    axis: int
    size: int
    weights: tuple[float, ...] | None
    mode: str
    origin: int = 0
    is_mean: bool = False


def along_lines(
    image: Array, lines: Sequence[Line], cval: complex, dtype: np.dtype, out: Array = None
) -> Array:
    if not lines:
        return image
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
    samples = np.prod([line.size for line in lines], dtype=float)
    if len(lines) > 1 and not (same_border and same_rounding and samples <= 2**24):
        for line in lines[:-1]:
            image = along_lines(image, [line], cval, dtype)
        return along_lines(image, lines[-1:], cval, dtype, out)
    window = placed([line.size for line in lines], [line.origin for line in lines])
    if lines[0].weights is not None:
        window = window._replace(weights=tuple(line.weights or () for line in lines))
    axes, modes = [line.axis for line in lines], [line.mode for line in lines]
    return _run(
        image,
        Reduction("Mean" if is_mean else "WeightedSum"),
        window,
        axes,
        modes,
        cval,
        dtype,
        out,
    )


def with_kernel(
    image: Array,
    kernel: np.ndarray,
    axes: Sequence[int],
    origins: Sequence[int],
    mode: str,
    cval: complex,
    dtype: np.dtype,
    out: Array = None,
    *,
    skips_zeros: bool,
) -> Array:
    """A correlation with a kernel that may be complex."""

    def weigh(
        weights: np.ndarray, part: Array, fill: complex, real: np.dtype, target: Array = None
    ) -> Array:
        work = weighted_sum(
            weights.astype(float), placed(weights.shape, origins).before, skips_zeros=skips_zeros
        )
        return _run(part, *work, axes, [mode] * len(axes), fill, real, target)

    if dtype.kind != "c":
        return weigh(kernel, image, cval, dtype, out)
    result = by_parts(image, cval, dtype, lambda *part: weigh(kernel.real, *part))
    if kernel.dtype.kind == "c":
        turned = by_parts(image, cval, dtype, lambda *part: weigh(kernel.imag, *part))
        result.real -= turned.imag
        result.imag += turned.real
    return result


def by_parts(
    image: Array, cval: complex, dtype: np.dtype, apply: Callable[[Array, float, np.dtype], Array]
) -> Array:
    """A real linear filter on the real and the imaginary part."""
    result = arrays.namespace(image).zeros(image.shape, dtype)
    real = np.finfo(dtype).dtype
    result.real = apply(image.real, cval.real, real)
    if image.dtype.kind == "c":
        result.imag = apply(image.imag, cval.imag, real)
    return result


def _run(
    image: Array,
    operation: Operation,
    window: Window,
    axes: Sequence[int],
    modes: Sequence[str],
    cval: Any,
    dtype: np.dtype,
    out: Array,
) -> Array:
    if image.dtype.kind == "b":
        image = image.view(np.uint8)
    if "constant" in modes and not holds(image.dtype, cval):
        image = image.astype(np.float64)
    if dtype.kind == "f":
        return call_on(image, axes, modes, cval, dtype, out).run(operation, window)
    if operation == Reduction("Mean") and dtype == image.dtype:
        return call_on(image, axes, modes, cval, dtype, out).run(Reduction("TruncatedMean"), window)
    real = float_type(image.dtype) if image.dtype.itemsize == dtype.itemsize == 1 else np.float64
    return cast(call_on(image, axes, modes, cval, real, None).run(operation, window), dtype)
