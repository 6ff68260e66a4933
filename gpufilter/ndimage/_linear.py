"""SciPy's linear filters. Their arguments are documented under the same names there."""

from __future__ import annotations

import copy
import functools
import numbers
import operator
from typing import Any

import numpy as np

from .. import _checks, _kept
from .._arrays import containers
from .._plan.routines import Ready
from .._work import Array
from ._docstrings import DENSE, MEANS, SUMS, differing
from ._entry import taking_arrays
from ._request import Request, cast, mode_name, unchanged
from ._weighing import Line, along_lines, with_kernel


@taking_arrays
@differing(SUMS)
def correlate1d(
    input: Array,
    weights: Array,
    axis: int = -1,
    output: Any = None,
    mode: str = "reflect",
    cval: complex = 0.0,
    origin: int = 0,
) -> Ready:
    """Correlate along one axis."""
    return _along_axis(
        input, containers.to_host(weights, unmasks=True).conj(), axis, output, mode, cval, origin
    )


@taking_arrays
@differing(SUMS)
def convolve1d(
    input: Array,
    weights: Array,
    axis: int = -1,
    output: Any = None,
    mode: str = "reflect",
    cval: complex = 0.0,
    origin: int = 0,
) -> Ready:
    """Convolve along one axis."""
    kernel = containers.to_host(weights, unmasks=True)
    return _along_axis(
        input, np.flip(kernel), axis, output, mode, cval, _flipped(origin, kernel.size)
    )


@taking_arrays
@differing(DENSE)
def correlate(
    input: Array,
    weights: Array,
    output: Any = None,
    mode: str = "reflect",
    cval: complex = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Ready:
    """Correlate with a kernel of as many dimensions as there are filtered axes."""
    return _over_axes(input, weights, output, mode, cval, origin, axes, convolves=False)


@taking_arrays
@differing(DENSE)
def convolve(
    input: Array,
    weights: Array,
    output: Any = None,
    mode: str = "reflect",
    cval: complex = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Ready:
    """Convolve with a kernel of as many dimensions as there are filtered axes."""
    return _over_axes(input, weights, output, mode, cval, origin, axes, convolves=True)


@taking_arrays
@differing(MEANS)
def uniform_filter1d(
    input: Array,
    size: int,
    axis: int = -1,
    output: Any = None,
    mode: str = "reflect",
    cval: complex = 0.0,
    origin: int = 0,
) -> Ready:
    """The mean along one axis."""
    request = Request.along(input, output, axis)
    if size < 1:
        raise RuntimeError("incorrect filter size")
    return _answer(
        request,
        [Line(request.axes[0], operator.index(size), None, mode_name(mode), origin, True)],
        cval,
    )


@taking_arrays
@differing(MEANS)
def uniform_filter(
    input: Array,
    size: Any = 3,
    output: Any = None,
    mode: Any = "reflect",
    cval: complex = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Ready:
    """The mean of a box."""
    request = Request(input, output, axes)
    listed = zip(
        request.axes, request.each(size), request.modes(mode), request.each(origin), strict=True
    )
    return _answer(
        request,
        [Line(axis, int(k), None, own, shift, True) for axis, k, own, shift in listed if k > 1],
        cval,
    )


@taking_arrays
@differing(SUMS)
def gaussian_filter1d(
    input: Array,
    sigma: float,
    axis: int = -1,
    order: int = 0,
    output: Any = None,
    mode: str = "reflect",
    cval: complex = 0.0,
    truncate: float = 4.0,
    *,
    radius: int | None = None,
) -> Ready:
    """A Gaussian, or one of its derivatives, along one axis."""
    request = Request.along(input, output, axis)
    return _answer(
        request,
        [_gaussian_line(request.axes[0], sigma, order, mode_name(mode), truncate, radius)],
        cval,
    )


@taking_arrays
@differing(SUMS)
def gaussian_filter(
    input: Array,
    sigma: Any,
    order: Any = 0,
    output: Any = None,
    mode: Any = "reflect",
    cval: complex = 0.0,
    truncate: float = 4.0,
    *,
    radius: Any = None,
    axes: Any = None,
) -> Ready:
    """A Gaussian, or its derivatives of the given orders."""
    request = Request(input, output, axes)
    return _answer(request, _gaussian_lines(request, sigma, order, mode, truncate, radius), cval)


@taking_arrays
@differing(SUMS)
def prewitt(
    input: Array, axis: int = -1, output: Any = None, mode: Any = "reflect", cval: complex = 0.0
) -> Ready:
    """A central difference along one axis, summed over three samples of the others."""
    return _gradient(input, axis, output, mode, cval, (1.0, 1.0, 1.0))


@taking_arrays
@differing(SUMS)
def sobel(
    input: Array, axis: int = -1, output: Any = None, mode: Any = "reflect", cval: complex = 0.0
) -> Ready:
    """A central difference along one axis, weighed 1, 2, 1 along the others."""
    return _gradient(input, axis, output, mode, cval, (1.0, 2.0, 1.0))


@taking_arrays
@differing(SUMS)
def laplace(
    input: Array,
    output: Any = None,
    mode: Any = "reflect",
    cval: complex = 0.0,
    *,
    axes: Any = None,
) -> Ready:
    """The sum of the second differences."""
    request = Request(input, output, axes)
    terms = [
        [Line(axis, 3, (1.0, -2.0, 1.0), own)]
        for axis, own in zip(request.axes, request.modes(mode), strict=True)
    ]
    return _summed(request, terms, cval, as_magnitude=False)


@taking_arrays
@differing(SUMS)
def gaussian_laplace(
    input: Array,
    sigma: Any,
    output: Any = None,
    mode: Any = "reflect",
    cval: complex = 0.0,
    *,
    axes: Any = None,
    **kwargs: Any,
) -> Ready:
    """The sum of a Gaussian's second derivatives. `kwargs` are `truncate` and `radius`."""
    request = Request(input, output, axes)
    return _summed(
        request, _derivatives(request, sigma, 2, mode, **kwargs), cval, as_magnitude=False
    )


@taking_arrays
@differing(SUMS)
def gaussian_gradient_magnitude(
    input: Array,
    sigma: Any,
    output: Any = None,
    mode: Any = "reflect",
    cval: complex = 0.0,
    *,
    axes: Any = None,
    **kwargs: Any,
) -> Ready:
    """The length of a Gaussian's gradient. `kwargs` are `truncate` and `radius`."""
    request = Request(input, output, axes)
    return _summed(
        request, _derivatives(request, sigma, 1, mode, **kwargs), cval, as_magnitude=True
    )


def _answer(request: Request, lines: list[Line], cval: complex) -> Ready:
    request.check_cval(cval)
    return request.answer(along_lines(request.image, lines, cval, request.dtype))


def _flipped(origin: int, size: int) -> int:
    return -origin - (size % 2 == 0)


def _along_axis(
    input: Array, kernel: np.ndarray, axis: int, output: Any, mode: str, cval: complex, origin: int
) -> Ready:
    request = Request.along(input, output, axis, is_complex=kernel.dtype.kind == "c")
    request.check_cval(cval)
    if kernel.ndim != 1 or not kernel.size:
        raise RuntimeError("no filter weights given")
    arguments = request.axes, [origin], mode_name(mode), cval, request.dtype
    return request.answer(with_kernel(request.image, kernel, *arguments, is_line=True))


def _over_axes(
    input: Array,
    weights: Array,
    output: Any,
    mode: str,
    cval: complex,
    origin: Any,
    axes: Any,
    convolves: bool,
) -> Ready:
    kernel = containers.to_host(weights, unmasks=True)
    request = Request(input, output, axes, is_complex=kernel.dtype.kind == "c")
    request.check_cval(cval)
    if kernel.ndim != len(request.axes) or not kernel.size:
        raise RuntimeError(
            f"weights.ndim ({kernel.ndim}) must match len(axes) ({len(request.axes)})"
        )
    origins, own_mode = request.in_kernel_order(request.each(origin)), mode_name(mode)
    if not request.axes:
        weight = kernel.item()
        return request.answer(lambda image, out: image * weight)
    if convolves:
        origins = list(map(_flipped, origins, kernel.shape))
    kernel = np.flip(kernel) if convolves else kernel.conj()
    arguments = (
        request.kernel_axes,
        origins,
        own_mode,
        cval,
        request.dtype,
    )
    return request.answer(with_kernel(request.image, kernel, *arguments, is_line=False))


def _gradient(
    input: Array, axis: int, output: Any, mode: Any, cval: complex, smoothing: tuple[float, ...]
) -> Ready:
    request = Request(input, output, None)
    along = np.lib.array_utils.normalize_axis_index(axis, len(request.axes))
    modes = request.modes(mode)
    others = [Line(other, 3, smoothing, modes[other]) for other in request.axes if other != along]
    return _answer(request, [Line(along, 3, (-1.0, 0.0, 1.0), modes[along]), *others], cval)


def _gaussian_line(
    axis: int, sigma: float, order: int, mode: str, truncate: float, radius: Any
) -> Line:
    if radius is None:
        radius = int(truncate * float(sigma) + 0.5)
    if not isinstance(radius, numbers.Integral) or radius < 0:
        raise ValueError("Radius must be a nonnegative integer.")
    if order < 0:
        raise ValueError("order must be non-negative")
    (size,) = _checks.window_sizes((2 * int(radius) + 1,), "sigma")
    return Line(
        axis,
        size,
        _gaussian_weights(float(sigma), operator.index(order), size),
        mode,
        0,
        order == 0,
    )


@_kept.cache(32)
def _gaussian_weights(sigma: float, order: int, size: int) -> tuple[float, ...]:
    """For a correlation. A derivative is the Gaussian times a polynomial, by the product rule.

    Integer results depend on the weights' last bits, so each expression rounds as SciPy's does.
    """
    x, variance = np.arange(size) - size // 2, sigma * sigma
    bell = np.exp(-0.5 / variance * x**2)
    coefficients = np.ones(1)
    for _ in range(order):
        derived = (coefficients * np.arange(len(coefficients)))[1:]
        coefficients = np.append(0, coefficients * (1 / -variance)) + np.append(derived, [0, 0])
    polynomial = np.vander(x.astype(float), order + 1, increasing=True) @ coefficients
    return tuple((polynomial * (bell / bell.sum()))[::-1].tolist())


def _gaussian_lines(
    request: Request, sigma: Any, order: Any, mode: Any, truncate: float = 4.0, radius: Any = None
) -> list[Line]:
    listed = zip(
        request.axes,
        request.each(sigma),
        request.each(order),
        request.modes(mode),
        request.each(radius),
        strict=True,
    )
    return [
        _gaussian_line(axis, s, n, own, truncate, r) for axis, s, n, own, r in listed if s > 1e-15
    ]


def _derivatives(
    request: Request, sigma: Any, order: int, mode: Any, truncate: float = 4.0, radius: Any = None
) -> list[list[Line]]:
    """As in SciPy, each derivative takes its own axis's mode for all axes, in rising order."""
    rising = copy.copy(request)
    rising.axes = request.kernel_axes
    sigmas = request.in_kernel_order(request.each(sigma))
    radii = request.in_kernel_order(request.each(radius))
    return [
        _gaussian_lines(
            rising,
            sigmas,
            [order if other == axis else 0 for other in rising.axes],
            own,
            truncate,
            radii,
        )
        for axis, own in zip(request.axes, request.modes(mode), strict=True)
    ]


def _summed(request: Request, terms: list[list[Line]], cval: complex, as_magnitude: bool) -> Ready:
    dtype = request.dtype
    routines = [along_lines(request.image, lines, cval, dtype) for lines in terms]

    @np.errstate(invalid="ignore", over="ignore")
    def total(image: Array, out: Array) -> Array:
        parts = (cast(routine(image, None), dtype) for routine in routines)
        if not as_magnitude:
            return functools.reduce(operator.add, parts)
        squares = functools.reduce(operator.add, (part * part for part in parts))
        # NumPy would take the roots of bytes in float16, to the same levels but slowly.
        return np.sqrt(squares, dtype=np.result_type(dtype, np.float32))

    return request.answer(total if terms else unchanged)
