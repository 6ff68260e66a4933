"""Large windows of any shape and sample type, after Suomela's mf2d.

A tile is sorted once (`ranked_tile`), and the window snakes over it as a set of ranks
(`rank_windows`).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._work import Job, Selection
from ... import samples
from ...borders import layered_sizes
from ...ranks import sliding_changes
from ..emitting.code import Code
from ..emitting.tiles import Frame, tiles
from ..emitting.vector import where
from ..launch import TiledLaunch, frame_of
from .rank_windows import BoxWindow, Window
from .ranked_tile import RANK, RankedTile
from .statistic import GENERAL_COST, Statistic, statistic_of

_LONGEST_BOX = 128  # a box's tables grow with the cube of its side
_LINE_WINDOWS, _LEAST_LINE = 6, 1024  # a line's tile: long enough to repay its sort's counters


class Specification(NamedTuple):
    statistic: Statistic
    frame: Frame
    is_box: bool


def launch(job: Job[Selection], shape: tuple[int, ...], *, is_general: bool) -> TiledLaunch:
    frame = frame_of(job, shape)
    footprint = job.window.footprint.reshape(layered_sizes(job))
    # Larger tiles sort fewer halo samples, but their bits lie further apart.
    height, width = (
        min(n, max(32, min(3 * k, 128), 3 * k // 2))
        for n, k in zip(shape[-3:-1], (frame.rows, frame.columns), strict=True)
    )
    is_line = frame.layers == frame.rows == 1
    if is_line:  # rows share nothing
        height, width = 1, min(shape[-2], max(_LINE_WINDOWS * frame.columns, _LEAST_LINE))
    pitch = height + frame.rows - 1
    strides = np.array([(width + frame.columns - 1) * pitch, 1, pitch])
    if strides[0] * frame.layers >= 2**31:
        raise MemoryError("the window's box is too large to rank")
    statistic, tables = statistic_of(job)
    tables |= {
        "pitch": pitch,
        "layer_pitch": strides[0],
        "points": (np.argwhere(footprint) @ strides).astype(RANK),
    }
    for name, axis in (("down", 1), ("across", 2)):
        # Sorted, each pair going down is also the end and the start of a run of the footprint.
        entering, leaving = (
            np.sort(points @ strides) for points in sliding_changes(footprint, axis)
        )
        tables |= {
            f"{name}_rim": np.stack([entering, leaving], 1).astype(RANK),
            f"{name}_count": len(leaving),
        }
    is_box = job.window.mask is None and max(frame.rows, frame.columns) <= _LONGEST_BOX
    is_box &= not is_line
    specification = Specification(statistic, frame.of_any_depth() if is_general else frame, is_box)
    cost = _cost(job, is_box, tables["across_count"]) * (GENERAL_COST if is_general else 1)
    return TiledLaunch(
        _emit, specification, job, shape, tables, tile=(height, width), cost=cost, column_multiple=1
    )


def _cost(job: Job[Selection], is_box: bool, rim: int) -> float:
    """Sorting, moving the window, and summing it. Timed by `bench/specialising.py`."""
    summing = job.window.samples / 2 if job.operation.averages else 0
    return 170 + 25 * job.source.itemsize + rim * (4 if is_box else 15) + summing


def _emit(code: Code, specification: Specification) -> None:
    statistic, frame, is_box = specification
    frame = frame.resolved(code)
    ranked = RankedTile(code, statistic, frame)
    window = (BoxWindow if is_box else Window)(code, ranked)
    for tile in tiles(code, frame):
        for channel in code.range(0, frame.channels):
            ranked.load(tile, channel)
            window.begin_tile()
            for row in code.range(0, tile.height):
                target = tile.row_of(code.array("result", statistic.result), row) + channel
                centres = tile.row_of(code.array("source", statistic.source), row) + channel
                backwards = row & 1
                for step in code.range(0, tile.width):
                    code.stop_if_asked()
                    x = where(backwards == 1, tile.width - 1 - step, step)
                    window.place(row, x)
                    with code.when(step > 0):
                        window.step_across(backwards)
                    with code.when((step == 0) & (row > 0)):
                        window.step_down()
                    value = window.value()
                    if statistic.has_nodata:
                        is_missing = samples.is_nodata(centres[x * frame.channels], ranked.nodata)
                        value = where(
                            is_missing, samples.convert(ranked.nodata, statistic.result), value
                        )
                    target[x * frame.channels] = value
