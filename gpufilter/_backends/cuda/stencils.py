"""Launches stencils."""

from __future__ import annotations

import functools
from typing import Any

import cupy as cp
import numpy as np

from ..._integers import ceil_div, round_up
from ..._work import Job, Window
from .. import Prepared
from ..borders import centre_point, layered_sizes
from ..stencil_formulas import stencil_formula_for
from . import launch
from .launch import SHARED_BYTES, Launch, Target, struct
from .source import Identifier, assemble

_THREADS, _WIDTH = 256, 64
# Beyond this many taps, a few more staged rows and a count at run time hardly matter.
_MOST_OWN_TAPS, _BOX_CLASS = 121, 4


def prepare_stencil(job: Job, source: cp.ndarray, result: cp.ndarray, *others: Any) -> Prepared:
    prepared = _launch(job, source.shape, launch.target_of(source, *others))
    if not others:
        return (
            prepared.__call__
        )  # an array is passed as its address, just as a struct of one address is

    def run(source: cp.ndarray, result: cp.ndarray, *others: cp.ndarray) -> None:
        addresses = np.array([array.data.ptr for array in (source, *others)], np.uint64)
        prepared(launch.by_value(addresses), result)

    return run


def _in_rounded_box(job: Job) -> Job:
    """The same taps in a larger box, which similar windows share."""
    window, taps = job.window, job.operation
    before, after = (
        np.array([round_up(reach, _BOX_CLASS) for reach in side[-2:]])
        for side in (window.before, window.after)
    )
    points = taps.points + np.array([0, *(before - window.before[-2:])])
    box = Window(
        (*window.sizes[:-2], *(before + after + 1).tolist()),
        (*window.before[:-2], *before.tolist()),
    )
    return job._replace(window=box, operation=taps._replace(point_bytes=points.tobytes()))


@functools.lru_cache(maxsize=256)
def _launch(job: Job, shape: tuple[int, ...], target: Target) -> Launch:
    formula = stencil_formula_for(job, shape[-1])
    is_large = max(job.operation.groups) > _MOST_OWN_TAPS
    job = _in_rounded_box(job) if is_large else job
    taps, channels = job.operation, shape[-1]
    group_starts = np.cumsum([0, *taps.groups], dtype=np.int32)
    (layers, rows, columns), joined = layered_sizes(job), formula.recipe.channels
    work = launch.widened(formula.work)
    staged = formula.source if formula.stages_source_type else work
    row_bytes = (
        _WIDTH * joined + (columns - 1) * channels + 6
    ) * staged.itemsize * formula.sources + 8
    fitting = (h for h in (16, 8, 4) if layers * (h + rows - 1) * row_bytes <= SHARED_BYTES - 64)
    height = next(fitting, 0)
    constants = launch.tile_constants(job, shape, target) | {
        "FORMULA": Identifier(type(formula).__name__),
        "Work": work,
        "Staged": staged,
        "SOURCES": formula.sources,
        "JOINED": joined,
        "GROUPS": len(taps.groups),
        "LISTS_GROUPS": is_large,
        "GROUP_STARTS": np.zeros_like(group_starts) if is_large else group_starts,
        "CENTRE_LAYER": centre_point(job)[0],
        "IS_STAGED": bool(height),
        "HEIGHT": (height := height or _THREADS // _WIDTH),
        "WIDTH": _WIDTH,
        "LIMB_BITS": 1,
        "LIMBS": 1,
        "GROUPS_DIFFER": False,
    }
    source = assemble("stencil.cu", constants | formula.constants)
    pitch = (
        (-(job.window.before[-1] * channels) % 4 + _WIDTH * joined + (columns - 1) * channels + 3)
        // 4
        * 4
    )
    listed = np.empty(
        len(taps.points), np.dtype([("weight", work), ("offset", np.int32)], align=True)
    )
    listed["weight"] = taps.weights
    listed["offset"] = taps.points @ [(height + rows - 1) * pitch, pitch, channels]
    tables = (
        struct(np.dtype([("parameters", work, (4,))]), (*formula.parameters, 0, 0, 0, 0)[:4]),
        launch.table(listed.view(np.uint8)),
        launch.NULL if constants["IS_STAGED"] else launch.table(taps.points.astype(np.int32)),
        launch.table(group_starts) if is_large else launch.NULL,
    )
    tiles = ceil_div(shape[-2] * channels, _WIDTH * joined), ceil_div(shape[-3], height)
    return Launch.over_tiles(launch.kernel(source, "stencil"), job, shape, tiles, _THREADS, *tables)
