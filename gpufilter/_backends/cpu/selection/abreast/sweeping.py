"""Moves a row of windows down a ranked tile, and writes their results."""

from __future__ import annotations

import functools
from typing import Any, Literal, NamedTuple

import numpy as np

from .... import samples
from ...emitting.code import Code
from ...emitting.tiles import Frame, Slab, Tile, tiles
from ...emitting.vector import Value, minimum, where
from ..ranked_tile import RANK, RankedTile
from ..statistic import Statistic, mean_of_two
from .cursors import Cursors, Row, for_each_window
from .outlines import Outline
from .sums import FloatSums, FreshSums, IntegerSums


class Specification(NamedTuple):
    statistic: Statistic
    frame: Frame
    outline: Outline
    # For a trimmed mean. Any other average is that of its two ends.
    summing: Literal["running", "afresh"] | None
    in_slabs: bool  # several planes of results share a sort


def emit(code: Code, specification: Specification) -> None:
    frame = specification.frame.resolved(code)
    depth = code.arguments["tile_depth"] if specification.in_slabs else 1
    ranked = RankedTile(code, specification.statistic, frame, depth)
    windows = _Windows(code, ranked, specification)
    for tile in tiles(code, frame, Slab if specification.in_slabs else Tile):
        for channel in code.range(0, frame.channels):
            windows.write(tile, channel)


class _Windows:
    def __init__(self, code: Code, ranked: RankedTile, specification: Specification) -> None:
        self.code, self.ranked, self.statistic = code, ranked, ranked.statistic
        kind, place_type = specification.outline
        self.members = kind(code, ranked, place_type, in_slabs=specification.in_slabs)
        self.ends = [Cursors(code, self.members) for _ in range(1 + self.statistic.averages)]
        # Of each window: its samples that are not missing, and those of them that are not NaN.
        self.present, self.numbers = (for_each_window(code, RANK) for _ in range(2))
        self.sums: IntegerSums | None = None
        is_afresh = specification.summing == "afresh"
        self.fresh_sums = FreshSums(code, ranked, self.ends) if is_afresh else None
        if specification.summing == "running":
            dtype = np.dtype(self.statistic.sum_type)
            is_real = dtype.kind == "f"
            arguments = code, ranked, self.ends
            self.sums = FloatSums(*arguments) if is_real else IntegerSums(*arguments, dtype)

    def write(self, tile: Tile, channel: Value) -> None:
        # In the order of their places, a window's share of equal samples would lie close together,
        # and a cursor would have far to walk from one value to the next.
        self.ranked.load(tile, channel, mixes_ties=True)
        self.members.begin_tile()
        for _ in self.sums.sweeps() if self.sums else [None]:
            if isinstance(tile, Slab):
                for layer in self.code.range(0, tile.depth):
                    self.members.begin_plane(layer)
                    self._write_plane(tile.behind(layer), layer, channel)
            else:
                self._write_plane(tile, 0, channel)

    def _write_plane(self, tile: Tile, layer: Any, channel: Value) -> None:
        code, sums = self.code, self.sums
        if sums:
            sums.begin_plane()
        for y in code.range(0, tile.height):
            row = Row(code, self.ranked, layer, y, tile.width)
            self._count_samples(row)
            for cursors in self.ends:
                with code.when(y == 0):
                    cursors.place(row)
                cursors.advance(row)
            if sums:
                sums.advance(row)
            for cursors in self.ends:
                cursors.find(row, functools.partial(sums.pass_word, cursors) if sums else None)
            if self.fresh_sums:
                self.fresh_sums.find_means(row)
            self._write_row(tile, row, channel)

    def _count_samples(self, row: Row) -> None:
        """And so decides which ranks are wanted."""
        code, ranked, statistic = self.code, self.ranked, self.statistic
        full = code.arguments["samples"].astype(RANK).spread(row.lanes)
        for x in row.vectors():
            present, first = full, code.arguments["first_rank"].astype(RANK).spread(row.lanes)
            if statistic.has_nodata:
                row.count_below(self.present, x, ranked.present.astype(RANK))
                present = self.present.load(x, row.lanes)
                for i in code.range(x, minimum(x + row.lanes, row.width)):
                    self.ends[0].wanted[i] = code.array("first_ranks", RANK)[self.present[i]]
                first = self.ends[0].wanted.load(x, row.lanes)
            else:
                self.present[x] = present
            is_found = present > 0
            if statistic.source.kind == "f":
                with code.either(ranked.numbers < ranked.present) as (has_nans, has_none):
                    with has_nans:
                        row.count_below(self.numbers, x, ranked.numbers.astype(RANK))
                    with has_none:
                        self.numbers[x] = present
                is_found &= self.numbers.load(x, row.lanes) == present
            for cursors, wanted in zip(self.ends, (first, present - 1 - first), strict=False):
                cursors.wanted[x] = where(is_found, wanted, -1)

    def _write_row(self, tile: Tile, row: Row, channel: Value) -> None:
        code, ranked, statistic = self.code, self.ranked, self.statistic
        target = tile.row_of(code.array("result", statistic.result), row.y) + channel
        centres = tile.row_of(code.array("source", statistic.source), row.y) + channel
        nodata = samples.convert(ranked.nodata, statistic.result)
        for x in code.range(0, row.width):
            at = x * ranked.frame.channels
            with code.either(self.ends[0].wanted[x] >= 0) as (is_found, has_no_rank):
                with is_found:
                    value, is_ready = self._value(x)
                    with code.when(is_ready):
                        target[at] = value
                with has_no_rank:
                    spoilt = np.nan if statistic.result.kind == "f" else 0
                    target[at] = where(self.present[x] == 0, nodata, spoilt)
            if statistic.has_nodata and statistic.holes == "keep":
                target[at] = where(
                    samples.is_nodata(centres[at], ranked.nodata), nodata, target[at]
                )

    def _value(self, x: Value) -> tuple[Value, Value]:
        """And whether this sweep has found it."""
        code, statistic = self.code, self.statistic
        if self.fresh_sums:
            return self.fresh_sums.means[x], code.value(1, bool)
        low, high = (self.ranked.value_of(self.ends[i].found[x]) for i in (0, -1))
        if self.sums:
            return self.sums.mean(x, low, high, self.ends[1].wanted[x] - self.ends[0].wanted[x] + 1)
        if statistic.averages:
            value = mean_of_two(low, high, np.dtype(statistic.sum_type), statistic.result)
        else:
            value = samples.convert(low, statistic.result)
        return value, code.value(1, bool)
