"""Launches prefix sums, one axis at a time."""

from __future__ import annotations

import functools
import math

import cupy as cp
import numpy as np

from ..._integers import ceil_div
from .. import algorithms
from . import launch
from .launch import WARP
from .source import assemble

_THREADS = 256


def integrate(source: cp.ndarray, result: cp.ndarray) -> None:
    for axis in range(source.ndim - 2, 0, -1):
        length, inner = source.shape[axis], math.prod(source.shape[axis + 1 :])
        if length == 1 and source is result:
            continue
        lines, by_warps = source.size // length, inner < WARP
        name = "scan_by_warps" if by_warps else "scan_by_threads"
        kernel = _kernel(source.dtype, result.dtype, name, source.device.id)
        algorithms.note(name)
        blocks = ceil_div(lines * (WARP if by_warps else 1), _THREADS)
        kernel((blocks,), (_THREADS,), (source, result, *map(np.int64, (lines, length, inner))))
        source = result


@functools.cache
def _kernel(source: np.dtype, result: np.dtype, name: str, device: int) -> cp.RawKernel:
    return launch.kernel(assemble("prefix_sums.cu", {"Source": source, "Result": result}), name)
