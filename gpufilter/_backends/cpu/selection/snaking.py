"""A window of any shape that snakes over a ranked tile, and so changes only by its rim."""

from __future__ import annotations

from typing import Any

from ...._work import Job, Operation
from ... import samples
from ..emitting.code import Code
from ..emitting.tiles import Tile, tiles
from ..emitting.vector import Value, where
from ..launch import frame_of
from .ranked_tile import RANK, RankedTile

_LINE_WINDOWS, _LEAST_LINE = 6, 1024  # a line's tile: long enough to repay its sort's counters


def tile_for(job: Job[Operation], shape: tuple[int, ...]) -> tuple[int, int]:
    frame = frame_of(job, shape)
    if frame.layers == frame.rows == 1:  # rows share nothing
        return 1, min(shape[-2], max(_LINE_WINDOWS * frame.columns, _LEAST_LINE))
    # Larger tiles sort fewer halo samples, but their bits lie further apart.
    height, width = (max(32, min(3 * k, 128), 3 * k // 2) for k in (frame.rows, frame.columns))
    return min(height, shape[-3]), min(width, shape[-2])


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
            self.corner = row * ranked.pitch + x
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
        self._slide("down", self.corner - self.ranked.pitch, 0)

    def step_across(self, backwards: Value) -> None:
        """Accounts for having come from the left or, backwards, from the right."""
        self._slide("across", self.corner + (backwards - 1), backwards)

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
