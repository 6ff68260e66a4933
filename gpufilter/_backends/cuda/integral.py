"""Launches prefix sums, one axis at a time."""

from __future__ import annotations

import functools
import math

import cupy as cp
import numpy as np

from ..._integers import ceil_div
from .. import algorithms
from . import launch
from .launch import NULL, WARP, record, struct
from .source import assemble

_THREADS = 256
# Modelled. Lines are cut to occupy so many threads, unless that leaves too few segments to repay a
# second reading, or too few samples to a thread.
_BUSY_THREADS, _LEAST_SEGMENTS, _LEAST_SAMPLES = 2**17, 4, 32
_CUT = record(
    length=np.int64, inner=np.int64, segments=np.int64, segment_length=np.int64, count=np.int64
)


def integrate(source: cp.ndarray, result: cp.ndarray) -> None:
    """From the first axis on: it has the fewest lines, and is read twice while still narrow."""
    for axis in range(1, source.ndim - 1):
        length, inner = source.shape[axis], math.prod(source.shape[axis + 1 :])
        is_last_chance = axis == source.ndim - 2 and source is not result
        if length > 1 or is_last_chance:
            _scan(source, result, length, inner)
            source = result


def _scan(source: cp.ndarray, result: cp.ndarray, length: int, inner: int) -> None:
    lines = source.size // length
    # A team is the threads that share a segment.
    name, team = ("scan_by_warps", WARP) if inner < WARP else ("scan_by_threads", 1)
    wanted = min(_BUSY_THREADS // (lines * team), length // (_LEAST_SAMPLES * team))
    segment_length = ceil_div(length, wanted) if wanted >= _LEAST_SEGMENTS else length
    segments = ceil_div(length, segment_length)
    cut = struct(_CUT, length, inner, segments, segment_length, lines * segments)
    kernel = _kernel(source.dtype, result.dtype, name, source.device.id)
    algorithms.note(name)
    grid = (ceil_div(lines * segments * team, _THREADS),), (_THREADS,)
    totals = NULL
    if segments > 1:
        totals = cp.ndarray(lines * segments, result.dtype)
        kernel(*grid, (source, NULL, totals, cut))
        _scan(totals, totals, segments, inner)
    kernel(*grid, (source, result, totals, cut))


@functools.cache
def _kernel(source: np.dtype, result: np.dtype, name: str, device: int) -> cp.RawKernel:
    constants = {"Source": source, "Result": result, "Cut": _CUT}
    return launch.kernel(assemble("prefix_sums.cu", constants), name)
