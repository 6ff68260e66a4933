"""Launches inpainting's relaxation, several steps at a time."""

from __future__ import annotations

import functools

import cupy as cp
import numpy as np

from ..._work import Job, Stencil, Window
from .. import algorithms
from . import launch
from .launch import NULL, Grid, Target, Tile, record
from .source import assemble

_SIDE, _OWN_ROWS = 64, 16  # three planes of this side fill a block's shared memory
# Modelled. More steps a launch pass through memory less often, but widen the halo.
_STEPS = 5
_THREADS = _SIDE * _SIDE // _OWN_ROWS
_RELAXATION = record(steps=np.int32, tension=np.float32, step=np.float32, momentum=np.float32)


def relax(
    job: Job[Stencil],
    count: int,
    estimate: cp.ndarray,
    tensor: tuple[cp.ndarray, cp.ndarray],
    is_free: cp.ndarray,
) -> cp.ndarray:
    algorithms.note(f"relax, {_tile_for(_STEPS)}, {_STEPS} steps")
    states, target = (estimate, estimate), launch.target_of(estimate)
    for done in range(0, count, _STEPS):
        steps, is_last = min(_STEPS, count - done), done + _STEPS >= count
        kernel, grid = _launch(job, estimate.shape, target, steps)
        results = cp.empty_like(estimate), NULL if is_last else cp.empty_like(estimate)
        given = launch.struct(_RELAXATION, steps, *job.operation.parameters)
        arrays = *states, *tensor, is_free, *results
        kernel(grid.blocks, (_THREADS,), (*arrays, grid.geometry, given))
        states = results
    return states[0]


def _tile_for(steps: int) -> Tile:
    """Each step spoils two more pixels at each side."""
    return Tile(_SIDE - 4 * steps, _SIDE - 4 * steps, _THREADS)


@functools.lru_cache(maxsize=32)
def _launch(
    job: Job[Stencil], shape: tuple[int, ...], target: Target, steps: int
) -> tuple[cp.RawKernel, Grid]:
    job = job._replace(window=Window.centred((4 * steps + 1,) * 2))
    constants = launch.tile_constants(job, shape, target._replace(is_aligned=False))
    constants |= launch.window_class(1, 1)
    constants |= {"SIDE": _SIDE, "OWN_ROWS": _OWN_ROWS, "Relaxation": _RELAXATION}
    return launch.kernel(assemble("relax.cu", constants), "relax"), launch.grid_of(
        job, shape, _tile_for(steps)
    )
