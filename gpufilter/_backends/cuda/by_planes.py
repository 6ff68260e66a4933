"""Wide windows of colour images, on a copy that has a plane for each channel.

Interleaved, a halo takes as many times the room as there are channels, and crowds out the results.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import cupy as cp
import numpy as np

from ..._integers import ceil_div
from ..._work import Job, Reduction
from .. import Prepared, algorithms
from ..formulas import Formula
from . import bands, launch
from .launch import Target
from .source import assemble

_THREADS = 256
_BYTES_A_THREAD = 8  # of each channel. Modelled: 4 are as fast, and 16 slower.
# Modelled on RGB and RGBA, the two copies are repaid from these sizes on.
_LEAST_ROWS = 32
_LEAST_FOOTPRINT_HALO = 140  # elements
_LEAST_HALO_SHARE, _LEAST_HALO_SHARE_OF_PLAIN_BOXES = 0.45, 0.6  # of the widest block


def suits(job: Job[Reduction], shape: tuple[int, ...], formula: Formula, target: Target) -> bool:
    window, channels = job.window, shape[-1]
    halo = (window.sizes[-1] - 1) * channels
    if window.mask is not None:
        return math.prod(window.sizes[:-1]) >= _LEAST_ROWS and halo >= _LEAST_FOOTPRINT_HALO
    if bands.tile_for(job, shape, formula, target) is None:
        # It would go an axis at a time, which suits only long weights.
        return not window.weights and bool(bands.tile_for(job, _planar(shape), formula, target))
    band = bands.band_for(job, shape, formula, target)
    is_plain = band.parts == 1 and window.weights is None
    least_share = _LEAST_HALO_SHARE_OF_PLAIN_BOXES if is_plain else _LEAST_HALO_SHARE
    return window.sizes[-2] >= _LEAST_ROWS and halo >= least_share * band.most_elements


def _planar(shape: tuple[int, ...]) -> tuple[int, ...]:
    return shape[0] * shape[-1], *shape[1:-1], 1


def prepare(
    prepare_planar: Callable[..., Prepared], job: Job[Reduction], shape: tuple[int, ...]
) -> Prepared:
    def new_planes() -> tuple[cp.ndarray, cp.ndarray]:
        return cp.empty(_planar(shape), job.source), cp.empty(_planar(shape), job.result)

    reduce = prepare_planar(job, *new_planes())
    algorithms.note("move_channels, to planes and back")
    deal = _mover(shape, job.source.itemsize, to_planes=True)
    gather = _mover(shape, job.result.itemsize, to_planes=False)

    def run(source: cp.ndarray, result: cp.ndarray) -> None:
        planes, reduced = new_planes()
        deal(source, planes)
        reduce(planes, reduced)
        gather(reduced, result)

    return run


def _mover(shape: tuple[int, ...], itemsize: int, *, to_planes: bool) -> Prepared:
    pixels, image_pixels = _THREADS * ceil_div(_BYTES_A_THREAD, itemsize), math.prod(shape[1:-1])
    constants: dict[str, Any] = {
        "Sample": np.dtype(f"u{itemsize}"),
        "CHANNELS": shape[-1],
        "TO_PLANES": to_planes,
        "THREADS": _THREADS,
        "PIXELS": pixels,
    }
    kernel = launch.kernel(assemble("move_channels.cu", constants), "move_channels")
    blocks = ceil_div(image_pixels, pixels)
    sizes = np.int64(image_pixels), np.uint32(blocks)
    return lambda source, result: kernel(
        (shape[0] * blocks,), (_THREADS,), (source, result, *sizes)
    )
