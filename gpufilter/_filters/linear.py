"""Weighted sums."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from .. import _checks
from .._arrays import containers
from .._plan.call import Call, Common, Size
from .._work import Array, Operation, Reduction, Stencil, Window, gaussian_sizes, gaussian_window
from .catalogue import catalogued

_EXACT_BINOMIALS = 57  # longer rows of Pascal's triangle fit no integer sum


@catalogued(nature="average")
def binomial(image: Array, size: Size = 3, **common: Unpack[Common]) -> Array:
    """Smooth with a row of Pascal's triangle on each axis; exact on integers to 15×15.

    Parameters
    ----------
    size : int or sequence of int
        The window's extent, for all filtered axes or for each.

    Examples
    --------
    >>> gf.binomial(np.array([0, 0, 8, 0, 0]))
    array([0, 2, 4, 2, 0])
    """
    call = Call("binomial", image, size, common)
    window = call.window(size)
    weights = tuple(map(_binomial_weights, window.sizes))
    return call.run(Reduction("Mean"), window._replace(weights=weights))


@catalogued(nature="average")
def gaussian(
    image: Array,
    sigma: float | Sequence[float] = 1.0,
    *,
    size: Size | None = None,
    **common: Unpack[Common],
) -> Array:
    """Smooth with a Gaussian.

    Parameters
    ----------
    sigma : float or sequence of float
        The standard deviation, for all filtered axes or for each; 0 skips an axis.
    size : int or sequence of int, optional
        An odd extent at which to cut the Gaussian off. By default its radius is int(4σ + 0.5).

    Examples
    --------
    >>> gf.gaussian(np.array([0, 0, 100, 0, 0], np.uint8), 0.5)
    array([ 0, 11, 79, 11,  0], dtype=uint8)
    """
    call = Call("gaussian", image, size if _checks.entries(sigma) is None else sigma, common)
    sigmas = tuple(
        [_checks.finite("sigma", s, 0) for s in _checks.per_axis("sigma", sigma, len(call.axes))]
    )
    if size is None:
        sizes = _checks.window_sizes(gaussian_sizes(sigmas), "sigma", math.inf)
    else:
        sizes = tuple([_checks.odd("size", k) for k in call.sizes(size, math.inf)])
    return call.run(Reduction("Mean"), gaussian_window(sigmas, sizes))


@catalogued(weights=((1 / 8, 1 / 8, 0), (1 / 8, 1 / 4, 1 / 8), (0, 1 / 8, 1 / 8)))
def correlate(image: Array, weights: Array, **common: Unpack[Common]) -> Array:
    """The weighted sum of each window. A separable kernel runs one axis at a time.

    Parameters
    ----------
    weights : array
        The kernel, with one dimension for each filtered axis, placed as in SciPy.

    Examples
    --------
    >>> gf.correlate(np.array([0, 0, 1, 0, 0]), [1, 2, 3])
    array([0, 3, 2, 1, 0])
    """
    call, kernel = _begin("correlate", image, weights, common)
    return call.run(*weighted_sum(kernel, Window.centred(kernel.shape).before))


@catalogued(weights=((1 / 8, 1 / 8, 0), (1 / 8, 1 / 4, 1 / 8), (0, 1 / 8, 1 / 8)))
def convolve(image: Array, weights: Array, **common: Unpack[Common]) -> Array:
    """`correlate` with the kernel reversed on every axis.

    Examples
    --------
    >>> gf.convolve(np.array([0, 0, 1, 0, 0]), [1, 2, 3])
    array([0, 1, 2, 3, 0])
    """
    call, kernel = _begin("convolve", image, weights, common)
    return call.run(*weighted_sum(np.flip(kernel), Window.centred(kernel.shape).after))


def weighted_sum(
    kernel: np.ndarray, before: tuple[int, ...], *, skips_zeros: bool = False
) -> tuple[Operation, Window]:
    """With `skips_zeros`, a NaN under a zero weight leaves no trace."""
    return _weighted_sum(kernel.tobytes(), kernel.dtype, Window(kernel.shape, before), skips_zeros)


@functools.lru_cache(maxsize=32)
def _weighted_sum(
    data: bytes, dtype: np.dtype, window: Window, skips_zeros: bool
) -> tuple[Operation, Window]:
    kernel = np.frombuffer(data, dtype).reshape(window.sizes).astype(np.float64)
    is_sparse = skips_zeros and kernel.any() and not kernel.all()
    if not is_sparse and (
        factors := _factors(kernel, np.finfo(np.float32 if dtype == np.float32 else float).eps)
    ):
        return Reduction("WeightedSum"), window._replace(weights=factors)
    mask = kernel != 0 if is_sparse else np.ones(kernel.shape, bool)
    return Stencil.over("Correlation", mask[None], (), kernel), window


def _factors(kernel: np.ndarray, epsilon: Any) -> tuple[tuple[float, ...], ...] | None:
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
    return tuple(tuple(line.tolist()) for line in lines)


def _begin(name: str, image: Array, weights: Array, common: Common) -> tuple[Call, np.ndarray]:
    kernel = containers.to_host(weights)
    _checks.sample_type("weights", kernel.dtype)
    if not kernel.size or not np.isfinite(kernel).all():
        raise ValueError("weights must be finite, and not empty")
    call = Call(
        name, image, _checks.window_sizes(kernel.shape, "weights"), common, takes_nodata=False
    )
    _checks.per_axis("the shape of weights", kernel.shape, len(call.axes))
    return call, kernel


@functools.lru_cache(maxsize=32)
def _binomial_weights(size: int) -> tuple[float, ...]:
    if size <= _EXACT_BINOMIALS:
        return tuple(math.comb(size - 1, i) for i in range(size))
    steps = np.arange(1, size)
    logs = np.cumsum(np.log((size - steps) / steps))
    half = np.exp(np.concatenate([[0], logs]) - logs.max())[: (size + 1) // 2].tolist()
    return (*half, *half[: size // 2][::-1])
