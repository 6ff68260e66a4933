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
    least, greatest = limits(a.dtype)
    span = greatest - least
    # A positive difference fits the unsigned type. Adding the least value keeps its order in a's.
    return (a > b) & (a - b + least > min(math.floor(threshold), span) + least)
