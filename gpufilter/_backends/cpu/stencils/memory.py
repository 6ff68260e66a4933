"""The arrays that a transform's kernels work on."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..emitting.code import CACHE_LINE
from ..launch import address_of

SLACK = 32  # elements that kernels may overrun, behind an array
_ALIGNMENT = 2 * CACHE_LINE  # the widest step down the columns


def with_slack(shape: Sequence[int], dtype: np.dtype) -> np.ndarray:
    """It is aligned, since a vector that straddles two cache lines takes twice as long to load."""
    size = math.prod(shape) * dtype.itemsize
    block = np.empty(_ALIGNMENT + size + SLACK * dtype.itemsize, np.uint8)
    start = -address_of(block) % _ALIGNMENT
    return block[start : start + size].view(dtype).reshape(shape)


def aligned_copy(array: np.ndarray, dtype: np.dtype) -> np.ndarray:
    copy = with_slack(array.shape, dtype)
    copy[...] = array
    return copy
