"""Chooses the tiles, and estimates the cost. The numbers are timed by `bench/specialising.py`."""

from __future__ import annotations

import numpy as np

from ....._integers import ceil_div
from ....._work import Job, Selection
from ....borders import layered_sizes
from ...compiling.processors import host
from ...launch import Launch, TiledLaunch, frame_of
from .. import between
from ..ranked_tile import layout_of, sorting_cost, words_walked
from ..statistic import GENERAL_COST, statistic_of
from .outlines import TOGETHER, Box, Ring, Table, outline_of
from .sums import fixed_point_tables, limbs_of
from .sweeping import Specification, emit

_LARGEST_TABLE = 2**20  # words
# Larger tiles sort fewer halo samples, but a window's ranks lie further apart in them.
_WINDOWS_A_SIDE, _WINDOWS_A_SIDE_WITH_A_TABLE = 3, 1.2
# So it is with a slab's depth. Timed on cubes and balls from 11 to 31, and on flat and deep boxes.
_WINDOWS_A_SIDE_OF_A_SLAB, _WINDOWS_A_DEPTH, _DEPTHS = 2, 0.6, (4, 16)
_WALK_OF_A_RING_IN_A_SLAB = 1.7
_COST_A_WORD = {Box: 25, Ring: 35, Table: 110}
_COST_A_WORD_OF_A_SUM, _COST_OF_NODATA = 30, 60
# Fitted on a Zen 3 to medians from 15 to 101. With less, this replaces networks that are faster.
_WALK_WITHOUT_AVX512 = 2.5


def launch(job: Job[Selection], shape: tuple[int, ...], *, is_general: bool) -> TiledLaunch | None:
    frame, footprint = frame_of(job, shape), job.window.footprint.reshape(layered_sizes(job))
    table_words = frame.layers * frame.rows * (frame.columns + TOGETHER)
    if frame.layers * frame.rows == 1 or (table_words > _LARGEST_TABLE and not footprint.all()):
        return None
    depth = _depth_for(job, shape)
    tile = _tile_for(job, shape, _WINDOWS_A_SIDE_OF_A_SLAB if depth > 1 else _WINDOWS_A_SIDE)
    outline, outline_tables = outline_of(footprint, tile, depth)
    if outline.kind is Table:
        tile = _tile_for(job, shape, _WINDOWS_A_SIDE_WITH_A_TABLE)
    statistic, tables = statistic_of(job)
    tables |= outline_tables | layout_of(job, tile, depth)
    rim, cursors = tables["down_count"], 1 + statistic.averages
    words = cursors * words_walked(job, tile, rim, depth)
    walk = words * _COST_A_WORD[outline.kind]
    if outline.kind is Ring and depth > 1:
        walk *= _WALK_OF_A_RING_IN_A_SLAB
    if outline.kind is not Table and host().vector_bytes < 64:  # a table is read by scalar code
        walk *= _WALK_WITHOUT_AVX512
    cost = sorting_cost(job, tile, depth) + walk
    cost += rim * (cursors + job.has_nodata) + _COST_OF_NODATA * job.has_nodata
    compiled_frame = frame.of_any_depth() if is_general else frame
    specification = Specification(statistic, compiled_frame, outline, None, in_slabs=depth > 1)
    if job.operation.sums:
        is_real = np.dtype(statistic.sum_type).kind == "f"
        limbs = 2 * limbs_of(statistic) if is_real else 1  # in words of 32 bits
        running_cost = limbs * (2 * rim + words * _COST_A_WORD_OF_A_SUM)
        if between.suits(job) and between.cost(job) < running_cost:
            statistic, own_tables = between.statistic_between(job)
            specification = specification._replace(statistic=statistic, summing="afresh")
            tables |= own_tables
            cost += between.cost(job)
        else:
            specification = specification._replace(summing="running")
            tables |= fixed_point_tables(statistic, job.window.samples) if is_real else {}
            cost += running_cost
    cost *= GENERAL_COST if is_general else 1
    return TiledLaunch(
        emit,
        specification,
        job,
        shape,
        tables,
        tile=tile,
        cost=cost,
        column_multiple=TOGETHER,
        depth=depth,
    )


def sums_afresh(any_launch: Launch) -> bool:
    """Whether it is one of these, and takes its mean by `between`."""
    specification = any_launch.design.specification
    return isinstance(specification, Specification) and specification.summing == "afresh"


def _depth_for(job: Job[Selection], shape: tuple[int, ...]) -> int:
    """The planes of results that share a sort."""
    if len(job.window.sizes) != 3 or job.window.sizes[0] == 1:
        return 1
    least, most = _DEPTHS
    depth = min(max(round(_WINDOWS_A_DEPTH * job.window.sizes[0]), least), most)
    return ceil_div(shape[1], ceil_div(shape[1], depth))


def _tile_for(job: Job[Selection], shape: tuple[int, ...], windows: float) -> tuple[int, int]:
    """Beyond 128 a side grows at half the rate, to stay in the L2 cache for longer."""
    sides = (windows * size for size in layered_sizes(job)[1:])
    height, width = (round(max(32, min(side, 128), side / 2)) for side in sides)
    return min(height, shape[-3]), min(max(round(width / TOGETHER), 1) * TOGETHER, shape[-2])
