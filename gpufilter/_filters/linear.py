"""Weighted sums."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from .. import _checks, _kept
from .._arrays import containers
from .._backends import formulas, stencil_formulas
from .._plan.call import Call, Common, Image, Size
from .._work import Array, Operation, Reduction, Stencil, Window, gaussian_sizes, gaussian_window
from .catalogue import catalogued

_ALWAYS_EXACT_BINOMIALS = 15  # as the manual promises
_EXACT_BINOMIALS = 57  # longer rows of Pascal's triangle fit no integer sum
_GAIN_OF_A_MEAN = 1.001  # with room for weights that were rounded
_EXAMPLE_KERNEL = {"weights": ((1 / 8, 1 / 8, 0), (1 / 8, 1 / 4, 1 / 8), (0, 1 / 8, 1 / 8))}


def sigma_filling(size: int) -> float:
    """Of the Gaussian whose default window has that side."""
    return max(size - 1, 1) / 8


def _dense_kernel(size: int) -> dict[str, Any]:
    weights = np.random.default_rng(0).random((size, size), np.float32)
    return {"weights": weights / weights.sum()}


@catalogued(nature="average", smooths=True)
def binomial(image: Image, size: Size = 3, **common: Unpack[Common]) -> Image:
    """Smooth with a row of Pascal's triangle on each axis.

    It resembles a Gaussian, and has whole numbers for weights.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of integers or floats. The last two axes are filtered,
        and the others are a batch. For colour, pass ``channel_axis=-1``.
    size : int or sequence of int, default 3
        The side of the window, or one length for each filtered axis.

    Returns
    -------
    array
        Of the image's kind, shape and dtype, on the image's device.

    See Also
    --------
    gaussian : Takes any standard deviation.

    Notes
    -----
    The weights are divided by their sum. Their standard deviation is √(size − 1) / 2. On integers
    of up to 32 bits and to 15×15, the result is the exact value, rounded.

    Examples
    --------
    A bright pixel shows the weights 1, 2, 1:

    >>> image = np.zeros((3, 5), np.uint8)
    >>> image[1, 2] = 144
    >>> gf.binomial(image)
    array([[ 0,  9, 18,  9,  0],
           [ 0, 18, 36, 18,  0],
           [ 0,  9, 18,  9,  0]], dtype=uint8)
    """
    call = Call("binomial", image, size, common)
    window = call.window(size)
    weights = tuple(map(_binomial_weights, window.sizes))
    sum_bits = 8 * call.source.itemsize + sum(window.sizes) - len(window.sizes)
    if max(window.sizes) > _ALWAYS_EXACT_BINOMIALS and call.source.itemsize <= 2 and sum_bits >= 32:
        weights = tuple(tuple(map(float, axis)) for axis in weights)  # several times as fast
    return call.run(Reduction(formulas.Mean), window._replace(weights=weights))


@catalogued(
    nature="average",
    smooths=True,
    settings=lambda contest: [{"sigma": contest.size / 5}],
    for_window=lambda size: {"size": size, "sigma": sigma_filling(size)},
)
def gaussian(
    image: Image,
    sigma: float | Sequence[float] = 1.0,
    *,
    size: Size | None = None,
    **common: Unpack[Common],
) -> Image:
    """Smooth with a Gaussian.

    It blurs equally in all directions, and adds no ringing.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of integers or floats. The last two axes are filtered,
        and the others are a batch. For colour, pass ``channel_axis=-1``.
    sigma : float or sequence of float, default 1
        The standard deviation in pixels, or one for each filtered axis. 0 skips an axis.
    size : int or sequence of int, optional
        An odd length at which to cut the Gaussian off. By default its radius is ``int(4 * sigma +
        0.5)``.

    Returns
    -------
    array
        Of the image's kind, shape and dtype, on the image's device.

    See Also
    --------
    bilateral : A Gaussian that spares edges.
    gpufilter.ndimage.gaussian_filter : The same filter with SciPy's signature.

    Notes
    -----
    The weights are exp(−x²/2σ²), divided by their sum. A wide Gaussian is computed as a sum of a
    few cosines, to the same accuracy and at a cost that no longer grows with `sigma`.

    Examples
    --------
    A bright pixel is spread out:

    >>> image = np.zeros((3, 5), np.uint8)
    >>> image[1, 2] = 144
    >>> gf.gaussian(image, 0.6)
    array([[ 0,  4, 16,  4,  0],
           [ 0, 16, 63, 16,  0],
           [ 0,  4, 16,  4,  0]], dtype=uint8)
    """
    call = Call("gaussian", image, size if _checks.entries(sigma) is None else sigma, common)
    sigmas = tuple(
        [_checks.finite("sigma", s, 0) for s in _checks.per_axis("sigma", sigma, len(call.axes))]
    )
    if size is None:
        sizes = _checks.window_sizes(gaussian_sizes(sigmas), "sigma", math.inf)
    else:
        sizes = tuple([_checks.odd("size", k) for k in call.sizes(size, math.inf)])
    return call.run(Reduction(formulas.Mean), gaussian_window(sigmas, sizes))


@catalogued(example=_EXAMPLE_KERNEL, smooths=True, for_window=_dense_kernel)
def correlate(image: Image, weights: Array, **common: Unpack[Common]) -> Image:
    """Replace each pixel by a weighted sum of its window.

    With a kernel of your own, it can sharpen, detect edges or match a template.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of integers or floats. As many of the last axes are
        filtered as the kernel has, and the others are a batch. For colour, pass
        ``channel_axis=-1``.
    weights : array
        The kernel, with one dimension for each filtered axis. Its entry ``shape // 2`` lies on the
        pixel, as in SciPy.

    Returns
    -------
    array
        Of the image's kind, shape and dtype, on the image's device.

    See Also
    --------
    convolve : The same, with the kernel reversed.
    gpufilter.ndimage.correlate : The same filter with SciPy's signature.

    Notes
    -----
    A separable kernel runs one axis at a time, a sparse one passes over its zeros, and a large one
    may run through Fourier transforms. A NaN always spoils just the windows that hold it, also
    under a weight of 0. Integer results saturate, so pass a signed `dtype` for a kernel with
    negative weights.

    With missing samples, the sum over those that are present is scaled by the sum of all weights
    over the sum of theirs. No weight may then be negative.

    Examples
    --------
    A single 1 shows the kernel, reversed:

    >>> image = np.zeros((3, 4), int)
    >>> image[1, 1] = 1
    >>> gf.correlate(image, [[1, 2, 3], [4, 5, 6], [7, 8, 9]])
    array([[9, 8, 7, 0],
           [6, 5, 4, 0],
           [3, 2, 1, 0]])
    """
    call, kernel = _begin("correlate", image, weights, common)
    return call.run(
        *weighted_sum(
            kernel, Window.centred(kernel.shape).before, of_floats=image.dtype.kind == "f"
        )
    )


@catalogued(example=_EXAMPLE_KERNEL, smooths=True, for_window=_dense_kernel)
def convolve(image: Image, weights: Array, **common: Unpack[Common]) -> Image:
    """Convolve the image with a kernel.

    This is a weighted sum with the kernel reversed on every axis, as a point spread function acts.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of integers or floats. As many of the last axes are
        filtered as the kernel has, and the others are a batch. For colour, pass
        ``channel_axis=-1``.
    weights : array
        The kernel, with one dimension for each filtered axis. Its entry ``shape // 2`` lies on the
        pixel, as in SciPy.

    Returns
    -------
    array
        Of the image's kind, shape and dtype, on the image's device.

    See Also
    --------
    correlate : The same, without reversing the kernel.
    gpufilter.ndimage.convolve : The same filter with SciPy's signature.

    Notes
    -----
    A separable kernel runs one axis at a time, a sparse one passes over its zeros, and a large one
    may run through Fourier transforms. A NaN always spoils just the windows that hold it, also
    under a weight of 0. Integer results saturate, so pass a signed `dtype` for a kernel with
    negative weights.

    With missing samples, the sum over those that are present is scaled by the sum of all weights
    over the sum of theirs. No weight may then be negative.

    Examples
    --------
    A single 1 shows the kernel:

    >>> image = np.zeros((3, 4), int)
    >>> image[1, 1] = 1
    >>> gf.convolve(image, [[1, 2, 3], [4, 5, 6], [7, 8, 9]])
    array([[1, 2, 3, 0],
           [4, 5, 6, 0],
           [7, 8, 9, 0]])
    """
    call, kernel = _begin("convolve", image, weights, common)
    return call.run(
        *weighted_sum(
            np.flip(kernel), Window.centred(kernel.shape).after, of_floats=image.dtype.kind == "f"
        )
    )


def weighted_sum(
    kernel: np.ndarray, before: tuple[int, ...], *, of_floats: bool, skips_zeros: bool = False
) -> tuple[Operation, Window]:
    """With `skips_zeros`, a NaN under a zero weight leaves no trace."""
    window = Window(kernel.shape, before)
    return _weighted_sum(kernel.tobytes(), kernel.dtype, window, of_floats, skips_zeros)


@_kept.cache(32)
def _weighted_sum(
    data: bytes, dtype: np.dtype, window: Window, of_floats: bool, skips_zeros: bool
) -> tuple[Operation, Window]:
    kernel = np.frombuffer(data, dtype).reshape(window.sizes).astype(np.float64)
    is_sparse = skips_zeros and kernel.any() and not kernel.all()
    if not is_sparse and (
        factors := _factors(kernel, np.finfo(np.float32 if dtype == np.float32 else float).eps)
    ):
        lines = _balanced(factors) if of_floats else factors
        weights = tuple(tuple(line.tolist()) for line in lines)
        return Reduction(formulas.WeightedSum), window._replace(weights=weights)
    mask = kernel != 0 if is_sparse else np.ones(kernel.shape, bool)
    return Stencil.over(stencil_formulas.Correlation, mask[None], (), kernel), window


def _factors(kernel: np.ndarray, epsilon: Any) -> list[np.ndarray] | None:
    """The weights for each axis whose outer product is the kernel, up to its own rounding."""
    pivot: Any = np.unravel_index(abs(kernel).argmax(), kernel.shape)
    lines = [
        kernel[(*pivot[:axis], slice(None), *pivot[axis + 1 :])] for axis in range(kernel.ndim)
    ]
    longest = int(np.argmax(kernel.shape))
    lines = [
        line if axis == longest else line / (kernel[pivot] or 1) for axis, line in enumerate(lines)
    ]
    product = functools.reduce(np.multiply.outer, lines)
    if not np.allclose(product, kernel, rtol=4 * kernel.ndim * epsilon, atol=0):
        return None
    return lines


@np.errstate(over="ignore")
def _balanced(lines: list[np.ndarray]) -> list[np.ndarray]:
    """Where the whole kernel cannot overflow a float, no axis may, whichever is summed first."""
    gains = [float(abs(line).sum()) for line in lines]
    total, longest = math.prod(gains), int(np.argmax([len(line) for line in lines]))
    if max(gains) <= _GAIN_OF_A_MEAN or not 0 < total <= _GAIN_OF_A_MEAN:
        return lines
    return [
        line / gain * (total if axis == longest else 1)
        for axis, (line, gain) in enumerate(zip(lines, gains, strict=True))
    ]


def _begin(
    name: str, image: Image, weights: Array, common: Common
) -> tuple[Call[Image], np.ndarray]:
    kernel = containers.to_host(weights)
    _checks.sample_type("weights", kernel.dtype)
    if not kernel.size or not np.isfinite(kernel).all():
        raise ValueError("weights must be finite, and not empty")
    call = Call(name, image, _checks.window_sizes(kernel.shape, "weights"), common)
    if call.has_gaps and (kernel.min() < 0 or not kernel.any()):
        raise ValueError(
            f"with nodata, valid or shrink, {name} scales the weights that are left, "
            f"so none may be negative and one must be positive"
        )
    _checks.per_axis("the shape of weights", kernel.shape, len(call.axes))
    return call, kernel


@_kept.cache(32)
def _binomial_weights(size: int) -> tuple[float, ...]:
    if size <= _EXACT_BINOMIALS:
        return tuple(math.comb(size - 1, i) for i in range(size))
    steps = np.arange(1, size)
    logs = np.cumsum(np.log((size - steps) / steps))
    half = np.exp(np.concatenate([[0], logs]) - logs.max())[: (size + 1) // 2].tolist()
    return (*half, *half[: size // 2][::-1])
