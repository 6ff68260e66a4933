"""Seeded noise for NumPy and CuPy arrays.

The random numbers are drawn on the host, so a seed gives the same picture on every device.
"""

from __future__ import annotations

import numpy as _np

from . import _checks
from ._arrays import containers as _containers
from ._backends import samples as _samples
from ._work import Array as _Array

__all__ = ["gaussian", "salt_and_pepper"]


def salt_and_pepper(image: _Array, density: float, *, seed: int | None = None) -> _Array:
    """Make a share of the samples black or white, half each.

    Black and white are the ends of an integer type, or 0 and 1.

    Parameters
    ----------
    image : array
        The clean image.
    density : float
        The share, from 0 to 1.
    seed : int, optional
        One seed gives one picture, on every device.

    Returns
    -------
    array
        A copy, of the image's kind, shape and dtype.
    """
    density, noisy = _checks.finite("density", density, 0, 1), _host_copy(image)
    black, white = _samples.limits(noisy.dtype) if noisy.dtype.kind in "iu" else (0, 1)
    draws = _np.random.default_rng(seed).random(noisy.shape)
    noisy[draws < density] = white
    noisy[draws < density / 2] = black
    return _containers.like(image, noisy)


def gaussian(image: _Array, sigma: float, *, seed: int | None = None) -> _Array:
    """Add Gaussian noise. Integers round and saturate.

    Parameters
    ----------
    image : array
        The clean image.
    sigma : float
        The standard deviation, in the image's values.
    seed : int, optional
        One seed gives one picture, on every device.

    Returns
    -------
    array
        A copy, of the image's kind, shape and dtype.
    """
    sigma, clean = _checks.finite("sigma", sigma, 0), _host_copy(image)
    if clean.dtype == bool:
        raise TypeError("Gaussian noise needs numbers, and the image is bool")
    with _np.errstate(invalid="ignore", over="ignore"):
        noisy = _samples.convert(
            clean + _np.random.default_rng(seed).normal(0, sigma, clean.shape), clean.dtype
        )
    return _containers.like(image, noisy if sigma else clean)


def _host_copy(image: _Array) -> _np.ndarray:
    host = _containers.to_host(image)
    return _np.array(host, _checks.sample_type("the image", host.dtype), order="C")
