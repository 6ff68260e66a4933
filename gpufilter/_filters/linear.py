"""Weighted sums."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Unpack

import numpy as np

from .._plan import checks
from .._plan.call import Call, Common, Size
from .._work import MAX_WINDOW, Array, Reduction, Window
from .catalogue import catalogued

_EXACT_BINOMIALS = 57  # longer rows of Pascal's triangle fit no integer sum


@catalogued()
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
    return call.run(Reduction("mean"), window._replace(weights=weights))


@catalogued()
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
    call = Call("gaussian", image, size if checks.entries(sigma) is None else sigma, common)
    sigmas = [checks.finite("sigma", s, 0) for s in checks.per_axis("sigma", sigma, len(call.axes))]
    if size is None:
        sizes = tuple([2 * int(min(4 * s, MAX_WINDOW) + 0.5) + 1 for s in sigmas])
        checks.window_sizes(sizes, "sigma")
    else:
        sizes = call.sizes(size)
        if not all(k % 2 for k in sizes):
            raise ValueError(f"a Gaussian's size must be odd, not {size!r}")
    weights = tuple(map(_gaussian_weights, sigmas, sizes))
    window = Window.centred(tuple(map(len, weights)))
    return call.run(Reduction("mean"), window._replace(weights=weights))


@functools.lru_cache(maxsize=32)
def _binomial_weights(size: int) -> tuple[float, ...]:
    if size <= _EXACT_BINOMIALS:
        return tuple(math.comb(size - 1, i) for i in range(size))
    steps = np.arange(1, size)
    logs = np.cumsum(np.log((size - steps) / steps))
    half = np.exp(np.concatenate([[0], logs]) - logs.max())[: (size + 1) // 2].tolist()
    return (*half, *half[: size // 2][::-1])


@functools.lru_cache(maxsize=32)
def _gaussian_weights(sigma: float, size: int) -> tuple[float, ...]:
    if sigma == 0 or size == 1:
        return (1,)
    with np.errstate(over="ignore"):
        return tuple(np.exp(-0.5 * ((np.arange(size) - size // 2) / sigma) ** 2).tolist())
