"""Launches `sweep.cu`."""

from __future__ import annotations

import functools
import math
from typing import Any

import cupy as cp
import numpy as np

from ..._integers import ceil_div
from ..._work import MODES, Job, Reduction
from .. import algorithms
from ..cosines import HEADROOM, cosines_for
from ..samples import FLOAT32_TERMS
from . import launch
from .launch import WARP, record
from .source import assemble

_MOST_CHANNELS = 4
# Modelled. More warps share their factors better, but wait for one another and spread unevenly.
_WARPS_ALONG_ROWS, _WARPS_DOWN_COLUMNS = 2, 1


def sweep(job: Job[Reduction], real: np.dtype, source: cp.ndarray, result: cp.ndarray) -> None:
    kernel, blocks, threads, arguments = _launch(job, real, source.shape, source.device.id)
    algorithms.note(f"sweep, {job.window.sizes[0]} a thread")
    partials = result if result.dtype == real else cp.empty(result.shape, real)
    kernel((blocks,), (threads,), (source, result, partials, *arguments))


@functools.lru_cache(maxsize=32)
def _launch(
    job: Job[Reduction], real: np.dtype, shape: tuple[int, ...], device: int
) -> tuple[cp.RawKernel, int, int, tuple[Any, ...]]:
    assert job.window.weights
    cosines = cosines_for(job.window.weights[0], real)
    assert cosines
    (size,), (before,), (outer, length, inner) = job.window.sizes, job.window.before, shape
    blocks, terms = ceil_div(length, size), cosines.of_samples.shape[1]
    items, is_along_rows = outer * blocks * inner, inner <= _MOST_CHANNELS
    warps = _WARPS_ALONG_ROWS if is_along_rows else _WARPS_DOWN_COLUMNS
    lines = record(
        length=np.int64,
        inner=np.int64,
        blocks=np.int64,
        items=np.int64,
        size=np.int32,
        before=np.int32,
        mode=np.int32,
        fill=job.source,
    )
    constants = {
        "Mode": launch.MODE,
        "Source": job.source,
        "Result": job.result,
        "Real": real,
        "Index": launch.index_type(math.prod(shape)),
        "WARPS": warps,
        "TERMS": terms,
        "HEADROOM": HEADROOM,
        "IS_LONG": size > FLOAT32_TERMS,
        "ALONG_ROWS": is_along_rows,
        "Lines": lines,
    }
    mode = MODES.index(job.modes[0])
    given = launch.struct(lines, length, inner, blocks, items, size, before, mode, job.cval)
    tables = (
        launch.table(np.pad(t, [(0, -size % WARP), (0, -terms % 8)]).astype(real)) for t in cosines
    )
    kernel = launch.kernel(assemble("sweep.cu", constants), "sweep")
    return kernel, ceil_div(items, warps * WARP), warps * WARP, (given, *tables)
