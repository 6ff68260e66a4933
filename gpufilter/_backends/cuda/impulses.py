"""Launches the recursion of `directional_impulse`, a diagonal of tiles at a time."""

from __future__ import annotations

import functools

import cupy as cp
import numpy as np

from ..._integers import ceil_div
from .. import algorithms, samples
from ..directions import NEEDS_CLEAN, NEEDS_NOISY, PAIRS
from . import launch
from .launch import WARP
from .source import assemble

_WAVES = 64  # of a tile, which is a warp's rows high


def restore_impulses(values: cp.ndarray, noisy: cp.ndarray) -> None:
    images, height, width, channels = values.shape
    kernel, bands = _kernel(values.dtype, values.device.id), ceil_div(height - 2, WARP)
    algorithms.note(f"restore_impulses, {WARP} rows of {_WAVES} waves")
    # Band b starts at wave 2·WARP·b, so its tiles are b to b + span - 1, on diagonals from 2b.
    span = ceil_div(width - 2 + 2 * (WARP - 1), _WAVES)
    for diagonal in range(2 * (bands - 1) + span):
        first = max(0, ceil_div(diagonal - span + 1, 2))
        last = min(bands - 1, diagonal // 2)
        if (count := last - first + 1) > 0:
            numbers = map(np.int32, (height, width, channels, diagonal, first, count))
            kernel((images * channels * count,), (WARP,), (values, noisy, *numbers))


@functools.cache
def _kernel(dtype: np.dtype, device: int) -> cp.RawKernel:
    constants = {
        "Source": dtype,
        "Real": samples.float_type(dtype),
        "WAVES": _WAVES,
        "PAIRS": np.array(PAIRS),
        "NEEDS_CLEAN": np.array(NEEDS_CLEAN),
        "NEEDS_NOISY": np.array(NEEDS_NOISY),
    }
    return launch.kernel(assemble("restore_impulses.cu", constants), "restore_impulses")
