"""Differences of samples that never wrap around, for composed filters."""

from __future__ import annotations

import math

import numpy as np

from .._backends.samples import limits
from .._work import Array


def difference(a: Array, b: Array) -> Array:
    """a − b. It is exact in a wider type, or saturates where there is none."""
    if a.dtype.kind == "f":
        return a - b
    if a.dtype.itemsize < 8:
        return a.astype(f"i{2 * a.dtype.itemsize}") - b
    least, greatest = limits(a.dtype)
    wrapped = a - b
    return np.where(
        a >= b, np.where(wrapped < 0, greatest, wrapped), np.where(wrapped > 0, least, wrapped)
    )


def exceeds(a: Array, b: Array, threshold: float) -> Array:
    """Whether a − b is above a threshold that is not negative; exactly so for integers."""
    if a.dtype.kind == "f":
        return a - b > threshold
    return _is_above(np.maximum(a, b) - b, threshold)


def differ(a: Array, b: Array, threshold: float) -> Array:
    """The same for abs(a − b)."""
    if a.dtype.kind == "f":
        return abs(a - b) > threshold
    return _is_above(np.maximum(a, b) - np.minimum(a, b), threshold)


def _is_above(distance: Array, threshold: float) -> Array:
    """A distance fits the unsigned type. Adding the least value keeps its order in a signed one."""
    least, greatest = limits(distance.dtype)
    limit = min(math.floor(threshold), greatest - least)
    return distance + least > limit + least if least else distance > limit
