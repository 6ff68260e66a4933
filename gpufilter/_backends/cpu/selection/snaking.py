"""A window of any shape that snakes over a ranked tile, and so changes only by its rim."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...._work import Job, Operation
from ... import samples
from ...borders import layered_sizes
from ...ranks import sliding_changes
from ..emitting.code import Code
from ..emitting.tiles import Tile, tiles
from ..emitting.vector import Value, where
from ..launch import frame_of
from .ranked_tile import RANK, RankedTile

_LINE_WINDOWS, _LEAST_LINE = 6, 1024  # a line's tile: long enough to repay its sort's counters


def layout_of(
    job: Job[Operation], shape: tuple[int, ...]
) -> tuple[tuple[int, int], dict[str, Any]]:
    """The size of a tile, and the arguments that place the window and its rims in it."""
    frame = frame_of(job, shape)
    footprint = job.window.footprint.reshape(layered_sizes(job))
    # Larger tiles sort fewer halo samples, but their bits lie further apart.
    height, width = (
        min(n, max(32, min(3 * k, 128), 3 * k // 2))
        for n, k in zip(shape[-3:-1], (frame.rows, frame.columns), strict=True)
    )
    if frame.layers == frame.rows == 1:  # rows share nothing
        height, width = 1, min(shape[-2], max(_LINE_WINDOWS * frame.columns, _LEAST_LINE))
    pitch = height + frame.rows - 1
    strides = np.array([(width + frame.columns - 1) * pitch, 1, pitch])
    if strides[0] * frame.layers >= 2**31:
        raise MemoryError("the window's box is too large to rank")
    tables = {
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
    return (height, width), tables | {"samples": job.window.samples}


class SnakingWindow:
    def __init__(self, code: Code, ranked: RankedTile) -> None:
        self.code, self.ranked, self.statistic = code, ranked, ranked.statistic

    def write_tiles(self) -> None:
        for tile in tiles(self.code, self.ranked.frame):
            for channel in self.code.range(0, self.ranked.frame.channels):
                self.ranked.load(tile, channel)
                self.begin_tile()
                for row in self.code.range(0, tile.height):
                    self._write_row(tile, row, channel)

    def _write_row(self, tile: Tile, row: Value, channel: Value) -> None:
        code, ranked, statistic = self.code, self.ranked, self.statistic
        target = tile.row_of(code.array("result", statistic.result), row) + channel
        centres = tile.row_of(code.array("source", statistic.source), row) + channel
        backwards = row & 1
        for step in code.range(0, tile.width):
            code.stop_if_asked()
            x = where(backwards == 1, tile.width - 1 - step, step)
            self.row, self.x, self.corner = row, x, row + x * ranked.pitch
            with code.when(step > 0):
                self.step_across(backwards)
            with code.when((step == 0) & (row > 0)):
                self.step_down()
            value, at = self.value(), x * ranked.frame.channels
            if statistic.has_nodata and statistic.holes == "keep":
                is_missing = samples.is_nodata(centres[at], ranked.nodata)
                value = where(is_missing, samples.convert(ranked.nodata, statistic.result), value)
            target[at] = value

    def begin_tile(self) -> None:
        points = self.code.array("points", RANK)
        for i in self.code.long_range(0, self.code.arguments["samples"]):
            self._count(self.ranked.rank_at[points[i]], 1)

    def step_down(self) -> None:
        """Accounts for having come from the row above."""
        self._slide("down", self.corner - 1, 0)

    def step_across(self, backwards: Value) -> None:
        """Accounts for having come from the left or, backwards, from the right."""
        self._slide("across", self.corner + (backwards - 1) * self.ranked.pitch, backwards)

    def _slide(self, name: str, corner: Value, backwards: Any) -> None:
        code = self.code
        rank_at = self.ranked.rank_at + corner
        rim = self.code.array(f"{name}_rim", RANK)
        entering, leaving = rim + backwards, rim + (1 - backwards)
        for i in code.range(0, code.arguments[f"{name}_count"]):
            self._count(rank_at[entering[2 * i]], 1)
            self._count(rank_at[leaving[2 * i]], -1)

    def _count(self, rank: Value, sign: int) -> None:
        """Notes that a sample enters, or for −1 leaves."""
        raise NotImplementedError

    def value(self) -> Value:
        raise NotImplementedError
