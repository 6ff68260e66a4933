"""Integral images."""

from __future__ import annotations

import numpy as np

from .._work import Array
from .engines import Engines


def wide_type(dtype: np.dtype) -> np.dtype:
    return np.dtype({"f": np.float64, "i": np.int64}.get(dtype.kind, np.uint64))


def integral_image(engines: Engines, source: Array, result: Array) -> None:
    is_wide = result.dtype in (wide_type(source.dtype), np.float64)
    sums = result if is_wide else engines.xp.empty(source.shape, wide_type(source.dtype))
    engines.backend.integrate(source, sums)
    if not is_wide:
        engines.convert(sums, result)
