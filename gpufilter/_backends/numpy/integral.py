"""Prefix sums."""

from __future__ import annotations

import numpy as np


@np.errstate(all="ignore")
def integrate(source: np.ndarray, result: np.ndarray) -> None:
    result[...] = source
    for axis in range(source.ndim - 2, 0, -1):
        np.cumsum(result, axis, out=result)
