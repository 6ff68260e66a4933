"""Large boxes of 8-bit samples, at a cost that does not grow with them.

After Perreault and Hébert (2007): each column keeps a histogram of 16 coarse bins, and 16 fine
bins for each of those. The window's coarse bins follow every step; its fine bins catch up only
when they are needed. All counts are cumulative, so one vector comparison finds a bin.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...._work import Job, Selection
from ... import samples
from ...borders import layered_sizes
from ..emitting.code import Code, Pointer, Variable
from ..emitting.tiles import Frame, Lines, Tile, tiles
from ..emitting.vector import INDEX, Value, maximum, where
from ..launch import TiledLaunch, frame_of
from .statistic import GENERAL_COST, Statistic, statistic_of

BINS = 16
_COST = 55  # timed by `bench/specialising.py`
_TILE_WIDTH = 768  # with 272 bytes a column, the histograms stay in the L2 cache
_U8, _U16, _U32 = np.dtype(np.uint8), np.dtype(np.uint16), np.dtype(np.uint32)


class Specification(NamedTuple):
    statistic: Statistic
    frame: Frame


def suits(job: Job[Selection]) -> bool:
    layers, rows, _ = layered_sizes(job)
    counts_fit = layers * rows < 2**8 and job.window.samples < 2**16
    return job.source.itemsize == 1 and job.window.mask is None and counts_fit


def launch(job: Job[Selection], shape: tuple[int, ...], *, is_general: bool) -> TiledLaunch:
    frame = frame_of(job, shape)
    # What each byte adds to the cumulative bins. Nodata adds nothing.
    values = np.arange(256, dtype=_U8).view(job.source)
    levels = (values.astype(int) - samples.limits(job.source)[0])[:, None]
    counted = (values != job.nodata)[:, None]
    coarse = counted & (np.arange(BINS) >= levels // BINS)
    statistic, tables = statistic_of(job)
    tables |= {
        "coarse_steps": coarse.astype(_U8),
        "fine_steps": (counted & (np.arange(BINS) >= levels % BINS)).astype(_U8),
        "sum_steps": (coarse * levels).astype(_U16),
    }
    specification = Specification(statistic, frame.of_any_depth() if is_general else frame)
    tile = (shape[-3], max(_TILE_WIDTH, 2 * frame.columns))
    cost = _COST * (1 + job.operation.averages) * (GENERAL_COST if is_general else 1)
    return TiledLaunch(_emit, specification, job, shape, tables, tile=tile, cost=cost)


class _Columns:
    """The histograms of a tile's columns, for one channel."""

    def __init__(self, code: Code, specification: Specification) -> None:
        self.code, (self.statistic, self.frame) = code, specification
        # Never a multiple of 128 bytes, so that the planes spread over the cache's sets.
        self.pitch = ((code.arguments["tile_width"] + self.frame.columns) | 4) * BINS
        self.coarse = code.scratch(self.pitch * (1 + BINS), _U8)
        self.fine = self.coarse + self.pitch
        self.sums = code.scratch(self.pitch, _U16)  # of the levels, for trimmed means

    def clear(self) -> None:
        self.coarse.clear(self.pitch * (1 + BINS))
        self.sums.clear(self.pitch)

    def update(self, tile: Tile, entering: Pointer, leaving: Pointer | None) -> None:
        code = self.code
        for column in code.range(0, tile.width + self.frame.columns - 1):
            at = column * BINS
            lines = [(1, entering)] + ([] if leaving is None else [(-1, leaving)])
            changes = [
                (sign, code.index(line[column * self.frame.channels])) for sign, line in lines
            ]
            self._add(self.coarse + at, "coarse_steps", changes)
            if self.statistic.averages:
                self._add(self.sums + at, "sum_steps", changes)
            for sign, byte in changes:
                level = byte ^ 128 if self.statistic.source.kind == "i" else byte
                self._add(
                    self.fine + ((level >> 4) * self.pitch + at), "fine_steps", [(sign, byte)]
                )

    def _add(self, bins: Pointer, table: str, changes: list[tuple[int, Value]]) -> None:
        total, steps = bins.load(0, BINS), self.code.array(table, bins.dtype)
        for sign, byte in changes:
            step = steps.load(byte * BINS, BINS)
            total = total + step if sign > 0 else total - step
        bins[0] = total


class _Sliding:
    """The sum of the columns' bins across the window, kept where a lane can be looked up."""

    def __init__(self, code: Code, bins: Pointer, width: Any, dtype: np.dtype) -> None:
        self.code, self.bins, self.width, self.dtype = code, bins, width, dtype
        self.before = code.scratch(2 * BINS, dtype) + (BINS - 1)  # entry 0 stays zero

    def begin_row(self) -> None:
        self.rest: Variable = self.code.variable(
            _summed(self.code, self.bins, 0, self.width - 1, self.dtype)
        )

    def move_to(self, x: Value) -> Value:
        total = self.rest.value + _column(self.bins, x + (self.width - 1), self.dtype)
        self.rest.value = total - _column(self.bins, x, self.dtype)
        self.before[1] = total
        return total


class _Window:
    def __init__(self, code: Code, columns: _Columns) -> None:
        self.code, self.columns, self.width = code, columns, columns.frame.columns
        self.counts = _Sliding(code, columns.coarse, self.width, _U16)
        self.sums = _Sliding(code, columns.sums, self.width, _U32)
        self.fine = code.scratch(BINS * BINS, _U16)
        self.fine_at = code.scratch(BINS, INDEX)

    def begin_row(self) -> None:
        self.counts.begin_row()
        self.sums.begin_row()
        self.fine_at[0] = self.code.index(-self.width).spread(BINS)

    def value_at(self, x: Value) -> Value:
        code, statistic = self.code, self.columns.statistic
        counts, lowest = self.counts.move_to(x), samples.limits(statistic.source)[0]
        present, first = (code.arguments[name].astype(_U16) for name in ("samples", "first_rank"))
        if statistic.has_nodata:
            present = counts.lane(BINS - 1)
            first = code.array("first_ranks", np.int32)[present].astype(_U16)
        if not statistic.averages:
            coarse, fine, rank = self._locate(x, counts, first)
            level = coarse * BINS + np.bitwise_count((fine <= rank).bits())
            return samples.convert((level + lowest).astype(statistic.source), statistic.result)
        self.sums.move_to(x)
        kept = code.index(maximum(present - 2 * first, 1))
        total = self._sum_below(x, counts, present - first) - self._sum_below(x, counts, first)
        total = (total + kept * lowest).astype(np.int32)
        return samples.quotient(total, kept.astype(np.int32), statistic.result)

    def _sum_below(self, x: Value, counts: Value, rank: Value) -> Value:
        coarse, fine, rest = self._locate(x, counts, rank)
        above_each_level = (maximum(fine, rest) - fine).astype(_U32).sum()
        return (
            self.code.index(self.sums.before[coarse] + above_each_level)
            + self.code.index(rest) * coarse * BINS
        )

    def _locate(self, x: Value, counts: Value, rank: Value) -> tuple[Value, Value, Value]:
        """The coarse bin that holds a rank, its fine counts, and the rank within it."""
        code, width = self.code, self.width
        coarse = np.bitwise_count((counts <= rank).bits() & 0x7FFF)
        bins, since = self.columns.fine + coarse * self.columns.pitch, self.fine_at[coarse]
        fine = code.variable(self.fine.load(coarse * BINS, BINS))
        with code.either(2 * (x - since) > width) as (far_behind, near):
            with far_behind:
                fine.value = _summed(code, bins, x, width, _U16)
            with near:
                for old in code.range(since, x):
                    fine.value += _column(bins, old + width, _U16) - _column(bins, old, _U16)
        self.fine[coarse * BINS], self.fine_at[coarse] = fine.value, x
        return coarse, fine.value, rank - self.counts.before[coarse]


def _column(bins: Pointer, x: Any, dtype: np.dtype) -> Value:
    return bins.load(x * BINS, BINS).astype(dtype)


def _summed(code: Code, bins: Pointer, start: Any, count: Any, dtype: np.dtype) -> Value:
    zero = code.value(0, dtype, BINS)
    return code.fold(count, [zero], lambda total, i: [total[0] + _column(bins, i + start, dtype)])[
        0
    ]


def _emit(code: Code, specification: Specification) -> None:
    statistic, frame = specification.statistic, specification.frame.resolved(code)
    columns = _Columns(code, Specification(statistic, frame))
    window, lines = _Window(code, columns), Lines(code, frame, 2, _U8)
    source, result = code.array("source", _U8), code.array("result", statistic.result)
    fill, nodata = code.array("fill", _U8)[0], code.array("nodata", statistic.source)[0]
    for tile in tiles(code, frame):
        for channel in code.range(0, frame.channels):
            columns.clear()
            for row in code.range(0, frame.rows):
                for layer in code.range(0, frame.layers):
                    tile.fetch(lines[0], source, fill, row, layer)
                    columns.update(tile, lines[0] + channel, None)
            for row in code.range(0, tile.height):
                with code.when(row > 0):
                    for layer in code.range(0, frame.layers):
                        tile.fetch(lines[0], source, fill, row + (frame.rows - 1), layer)
                        tile.fetch(lines[1], source, fill, row - 1, layer)
                        columns.update(tile, lines[0] + channel, lines[1] + channel)
                window.begin_row()
                target = tile.row_of(result, row) + channel
                centres = tile.row_of(source.view(statistic.source), row) + channel
                for x in code.range(0, tile.width):
                    value = window.value_at(x)
                    if statistic.has_nodata:
                        is_missing = centres[x * frame.channels] == nodata
                        value = where(is_missing, samples.convert(nodata, statistic.result), value)
                    target[x * frame.channels] = value
