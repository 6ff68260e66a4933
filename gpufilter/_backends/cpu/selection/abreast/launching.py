"""Decides whether a window suits, and chooses its tiles."""

from __future__ import annotations

import os
import numpy as np

from ....._integers import round_up
from ....._work import Job, Selection
from ....borders import layered_sizes
from ...launch import TiledLaunch, frame_of
from ..ranked_tile import layout_of
from ..statistic import GENERAL_COST, statistic_of
from .outlines import outline_of
from .sums import fixed_point_tables
from .sweeping import Specification, emit

_STEP = 32  # the most windows that are counted at once


def launch(job: Job[Selection], shape: tuple[int, ...], *, is_general: bool) -> TiledLaunch | None:
    frame = frame_of(job, shape)
    height, width = (max(32, min(3 * k, 128), 3 * k // 2) for k in (frame.rows, frame.columns))
    if os.environ.get("TILE"): height, width = eval(os.environ["TILE"])
    tile = min(height, shape[-3]), min(round_up(width, _STEP), shape[-2])
    found = outline_of(job.window.footprint.reshape(layered_sizes(job)), tile)
    if found is None or frame.layers * frame.rows == 1:
        return None
    statistic, tables = statistic_of(job)
    tables |= found[1] | layout_of(job, tile)
    keeps_sums = job.operation.rule == "trim"
    if keeps_sums and np.dtype(statistic.sum_type).kind == "f":
        tables |= fixed_point_tables(statistic, job.window.samples)
    compiled_frame = frame.of_any_depth() if is_general else frame
    specification = Specification(statistic, compiled_frame, found[0], keeps_sums)
    cost = 100 + 25 * job.source.itemsize + tables["down_count"]
    cost *= GENERAL_COST if is_general else 1
    return TiledLaunch(
        emit, specification, job, shape, tables, tile=tile, cost=cost, column_multiple=_STEP
    )
