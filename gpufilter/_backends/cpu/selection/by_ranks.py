"""Large windows of any shape and sample type, after Suomela's mf2d.

A tile is sorted once (`ranked_tile`), and the window snakes over it as a set of ranks
(`rank_windows`).
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ...._work import Job
from ... import samples
from ...borders import layered_sizes
from ...ranks import Ranks, first_rank_table, ranks_of, sliding_changes
from ..emitting.code import Code
from ..emitting.tiles import Frame, tiles
from ..emitting.vector import where
from ..launch import Launch, frame_of
from .rank_windows import BoxWindow, Window
from .ranked_tile import RANK, RankedTile

_LONGEST_BOX = 128  # a box's tables grow with the cube of its side


class Specification(NamedTuple):
    ranks: Ranks
    frame: Frame
    is_box: bool


def launch(job: Job, shape: tuple[int, ...]) -> Launch:
    frame = frame_of(job, shape)
    footprint = job.window.footprint.reshape(layered_sizes(job))
    # Larger tiles sort fewer halo samples, but their bits lie further apart.
    height, width = (
        min(n, max(32, min(3 * k, 128), 3 * k // 2))
        for n, k in zip(shape[-3:-1], (frame.rows, frame.columns), strict=True)
    )
    pitch = height + frame.rows - 1
    strides = np.array([(width + frame.columns - 1) * pitch, 1, pitch])
    if strides[0] * frame.layers >= 2**31:
        raise MemoryError("the window's box is too large to rank")
    tables: dict[str, Any] = {
        "pitch": pitch,
        "layer_pitch": strides[0],
        "first_ranks": first_rank_table(job),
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
    specification = Specification(ranks_of(job), frame, is_box)
    cost = 20 * math.sqrt(job.window.samples)
    return Launch(
        _emit, specification, job, shape, tables, tile=(height, width), cost=cost, column_multiple=1
    )


def _emit(code: Code, specification: Specification) -> None:
    ranks, frame, is_box = specification
    ranked = RankedTile(code, ranks, frame)
    window = (BoxWindow if is_box else Window)(code, ranked)
    for tile in tiles(code, frame):
        for channel in code.range(0, frame.channels):
            ranked.load(tile, channel)
            window.begin_tile()
            for row in code.range(0, tile.height):
                target = tile.row_of(code.array("result", ranks.result), row) + channel
                centres = tile.row_of(code.array("source", ranks.source), row) + channel
                backwards = row & 1
                for step in code.range(0, tile.width):
                    window.place(row, x := where(backwards == 1, tile.width - 1 - step, step))
                    with code.when(step > 0):
                        window.step_across(backwards)
                    with code.when((step == 0) & (row > 0)):
                        window.step_down()
                    value = window.statistic()
                    if ranks.has_nodata:
                        is_missing = samples.is_nodata(centres[x * frame.channels], ranked.nodata)
                        value = where(
                            is_missing, samples.convert(ranked.nodata, ranks.result), value
                        )
                    target[x * frame.channels] = value
