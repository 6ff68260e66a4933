"""Launches stencils."""

from __future__ import annotations

import functools

import cupy as cp
import numpy as np

from ..._work import Job
from ..borders import centre_point, layered_sizes
from ..stencil_formulas import stencil_formula_for
from . import launch
from .launch import SHARED_BYTES, Launch, Target, ceil_div, struct
from .source import Identifier, assemble

_THREADS, _WIDTH = 256, 64


def stencil(job: Job, sources: tuple[cp.ndarray, ...], result: cp.ndarray) -> None:
    pointers = np.array([source.data.ptr for source in sources], np.uint64)
    _launch(job, result.shape, launch.target_of(*sources))(
        pointers.view(f"V{pointers.nbytes}"), result
    )


@functools.lru_cache(maxsize=256)
def _launch(job: Job, shape: tuple[int, ...], target: Target) -> Launch:
    formula = stencil_formula_for(job, shape[-1])
    taps = job.operation
    channels = shape[-1]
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
        "GROUP_STARTS": np.cumsum([0, *taps.groups]),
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
    )
    tiles = ceil_div(shape[-2] * channels, _WIDTH * joined), ceil_div(shape[-3], height)
    return Launch.over_tiles(launch.kernel(source, "stencil"), job, shape, tiles, _THREADS, *tables)
