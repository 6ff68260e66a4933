"""The sizes of a tile's samples, and the greatest in each window.

A sample's size is the top 16 bits of its magnitude in float64. Only a zero has the size 0.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from ...._work import Job, Reduction, Window
from ... import formulas
from ..emitting.code import Code
from ..emitting.vector import maximum, where
from ..launch import Launch
from ..reductions.windows import prepare_reduction
from .memory import with_slack

IN_AN_OCTAVE = 16
OF_ONE, OF_INFINITY, OF_NAN = 0x3FF0, 0x7FF0, 0x7FF8
_DROPPED_BITS = 48
_SIZE = np.dtype(np.uint16)


def size_of(magnitude: float) -> int:
    return int(np.float64(magnitude).view(np.int64)) >> _DROPPED_BITS


def scaled_bound(size: int, scale: float) -> float:
    """No sample of that size reaches it, once it is multiplied by the scale."""
    octaves, steps = divmod(size - OF_ONE, IN_AN_OCTAVE)
    return math.ldexp((1 + (steps + 1) / IN_AN_OCTAVE) * scale, octaves)


def sizes_of(values: np.ndarray) -> np.ndarray:
    """The values have some slack."""
    sizes = with_slack(values.shape, _SIZE)
    _measuring(values.size)(values, sizes)
    return sizes


@functools.lru_cache(maxsize=16)
def _measuring(count: int) -> Launch:
    return Launch(_emit, None, {"count": count}, tasks=1, work=1)


def _emit(code: Code, _: None) -> None:
    lanes = code.lanes(_SIZE)
    for x in code.range(0, code.arguments["count"], lanes):
        values = code.array("source", np.float64).load(x, lanes)
        top_bits = (abs(values).view(np.uint64) >> _DROPPED_BITS).astype(_SIZE)
        sizes = where(values == 0, 0, maximum(top_bits, 1))
        code.array("result", _SIZE)[x] = where(np.isnan(values), OF_NAN, sizes)


def least_from(sizes: np.ndarray, start: int) -> int:
    """Lesser sizes wrap around, and so count as greater than any other."""
    return start + int((sizes - start).min())


def greatest_below(sizes: np.ndarray, stop: int) -> int:
    """Greater sizes wrap around, and so count as 0."""
    last = stop - 1
    return max(last - int((last - sizes).min()), 0)


def greatest_under(footprint: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """Of a canonical array. Each lies at its window's corner, as a transform's sums do."""
    mask = None if footprint.all() else footprint.tobytes()
    window = Window(footprint.shape, (0,) * footprint.ndim, mask)
    modes, dtype = ("constant",) * footprint.ndim, planes.dtype
    job = Job(Reduction(formulas.Maximum), window, modes, dtype, dtype, bytes(dtype.itemsize), None)
    greatest = np.empty_like(planes)
    prepare_reduction(job, planes)(planes, greatest)
    return greatest
