"""The histograms of a tile's columns, and of the window that slides along them.

After Perreault and Hébert (2007): each column keeps a histogram of 16 coarse bins, and 16 fine
bins for each of those. The window's bins catch up with its steps only when they are needed.
All counts are cumulative, so one vector comparison finds a bin.
"""

from __future__ import annotations

import functools
import operator
from typing import Any, NamedTuple

import numpy as np

from ... import samples
from ..emitting.code import Code, Pointer, Variable
from ..emitting.tiles import Frame, Lines, Mask, Tile
from ..emitting.vector import INDEX, Value, maximum, where
from .statistic import Statistic

BINS = 16
MASKED = 256  # the row of the tables of steps that adds nothing
_U8, _U32 = np.dtype(np.uint8), np.dtype(np.uint32)


class Counters(NamedTuple):
    """The types that count samples."""

    of_a_column: np.dtype
    of_a_window: np.dtype

    @property
    def of_a_columns_levels(self) -> np.dtype:
        return np.dtype(f"u{2 * self.of_a_column.itemsize}")


class Specification(NamedTuple):
    statistic: Statistic
    frame: Frame
    has_mask: bool
    counters: Counters

    @property
    def has_gaps(self) -> bool:
        return self.statistic.has_nodata or self.has_mask


class Row:
    """A fetched row of bytes, with its mask if there is one."""

    def __init__(self, code: Code, specification: Specification) -> None:
        self.code, frame = code, specification.frame
        self._bytes = Lines(code, frame, 1, _U8)[0]
        self._mask = Mask(code, frame) if specification.has_mask else None

    def fetch(self, tile: Tile, row: Value, layer: Value) -> None:
        source, fill = self.code.array("source", _U8), self.code.array("fill", _U8)[0]
        tile.fetch(self._bytes, source, fill, row, layer)
        if self._mask:
            self._mask.fetch(tile, row, layer)

    def byte_and_step(self, x: Value) -> tuple[Value, Value]:
        """The step is a row of the tables."""
        byte = self.code.index(self._bytes[x])
        return byte, where(self._mask.line[x] == 0, MASKED, byte) if self._mask else byte


class Columns:
    """The histograms of a tile's columns, for one channel."""

    def __init__(self, code: Code, specification: Specification) -> None:
        self.code, self.statistic, self.frame = code, specification.statistic, specification.frame
        # Never a multiple of 128 bytes, so that the planes spread over the cache's sets.
        self.pitch = ((code.arguments["tile_width"] + self.frame.columns) | 4) * BINS
        self.coarse = code.scratch(self.pitch * (1 + BINS), specification.counters.of_a_column)
        self.fine = self.coarse + self.pitch
        self.sums = code.scratch(self.pitch, specification.counters.of_a_columns_levels)

    def clear(self) -> None:
        self.coarse.clear(self.pitch * (1 + BINS))
        self.sums.clear(self.pitch)

    def update(self, tile: Tile, channel: Value, entering: Row, leaving: Row | None) -> None:
        rows = [(1, entering)] + ([] if leaving is None else [(-1, leaving)])
        for column in self.code.range(0, tile.width + self.frame.columns - 1):
            at, x = column * BINS, column * self.frame.channels + channel
            found = [(sign, *row.byte_and_step(x)) for sign, row in rows]
            changes = [(sign, step) for sign, _, step in found]
            self._add(self.coarse + at, "coarse_steps", changes)
            if self.statistic.averages:
                self._add(self.sums + at, "sum_steps", changes)
            for sign, byte, step in found:
                level = byte ^ 128 if self.statistic.source.kind == "i" else byte
                self._add(
                    self.fine + ((level >> 4) * self.pitch + at), "fine_steps", [(sign, step)]
                )

    def _add(self, bins: Pointer, table: str, changes: list[tuple[int, Value]]) -> None:
        total, steps = bins.load(0, BINS), self.code.array(table, bins.dtype)
        for sign, step in changes:
            change = steps.load(step * BINS, BINS)
            total = total + change if sign > 0 else total - change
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


class Window:
    def __init__(self, code: Code, specification: Specification, columns: Columns) -> None:
        self.specification = specification
        self.code, self.columns, self.width = code, columns, columns.frame.columns
        self.counter = specification.counters.of_a_window
        self.counts = _Sliding(code, columns.coarse, self.width, self.counter)
        self.sums = _Sliding(code, columns.sums, self.width, _U32)
        self.fine = code.scratch((1 + BINS) * BINS, self.counter) + BINS
        self.fine_at = code.scratch(1 + BINS, INDEX) + 1  # the column that each plane is at
        self.sums_at = code.scratch(1, INDEX)

    def begin_row(self) -> None:
        self.fine_at[-1] = self.code.index(-self.width).spread(1 + BINS)
        self.sums_at[0] = self.code.index(-self.width)

    def write_with_gaps(
        self, target: Pointer, length: Value, centres: Pointer, masks: Pointer
    ) -> None:
        code, statistic, step = self.code, self.columns.statistic, self.columns.frame.channels
        nodata = code.array("nodata", statistic.source)[0] if statistic.has_nodata else None
        self.counts.begin_row()
        self.sums.begin_row()
        for x in code.range(0, length):
            counts = self.counts.move_to(x)
            if statistic.averages:
                self.sums.move_to(x)
            present = counts.lane(BINS - 1)
            first = code.array("first_ranks", np.int32)[present].astype(self.counter)
            value = self._value(self._bins(x, counts, first, present), present - 2 * first)
            # A box holds its own pixel, so only a hole's can be empty.
            centre = centres[x * step]
            mask = masks[x * step] if self.specification.has_mask else None
            is_hole = samples.is_missing(centre, nodata, mask)
            is_kept = samples.is_kept(statistic.holes, is_hole, present)
            target[x * step] = where(is_kept, samples.convert(centre, statistic.result), value)

    def write_without_gaps(self, target: Pointer, length: Value) -> None:
        """While the ranks stay in their coarse bins, as they mostly do, only those bins follow."""
        code, columns, x = self.code, self.columns, self.code.variable(0)
        present, first = (
            code.arguments[name].astype(self.counter) for name in ("samples", "first_rank")
        )

        def goes_on() -> Value:
            holding = (own.holds_rank() for own in bins)
            return functools.reduce(operator.and_, holding, x.value < length)

        with code.repeat_while(lambda: x.value < length):
            counts = self.counts.before[1] = self._caught_up(-1, x.value)
            if columns.statistic.averages:
                self._moved(self.sums.before + 1, self.sums_at, columns.sums, x.value)
            bins = self._bins(x.value, counts, first, present)
            with code.repeat_while(goes_on):
                target[x.value * columns.frame.channels] = self._value(bins, present - 2 * first)
                for own in bins:
                    own.step_from(x.value)
                x.value += 1
            for own in bins:
                self.fine[own.coarse * BINS], self.fine_at[own.coarse] = own.fine.value, x.value

    def _bins(self, x: Value, counts: Value, first: Value, present: Value) -> list[_Bin]:
        """That of the first rank, and for a trimmed mean that of the rank after its last."""
        found = []
        for rank in [first, present - first] if self.columns.statistic.averages else [first]:
            coarse = np.bitwise_count((counts <= rank).bits() & 0x7FFF)
            rest = rank - self.counts.before[coarse]
            found.append(_Bin(self, coarse, self._caught_up(coarse, x), rest))
        return found

    def _value(self, bins: list[_Bin], averaged: Value) -> Value:
        statistic = self.columns.statistic
        lowest = samples.limits(statistic.source)[0]
        if not statistic.averages:
            sample = (bins[0].level() + lowest).astype(statistic.source)
            return samples.convert(sample, statistic.result)
        low, high = bins
        levels = high.coarse_sum() - low.coarse_sum() + (high.fine_sums() - low.fine_sums()).sum()
        count = maximum(averaged, 1).astype(np.int32)
        return samples.quotient(levels.view(np.int32) + count * lowest, count, statistic.result)

    def _caught_up(self, plane: Any, x: Value) -> Value:
        """The window's fine counts of a coarse bin; for plane −1, its coarse counts."""
        bins = self.columns.fine + plane * self.columns.pitch
        return self._moved(self.fine + plane * BINS, self.fine_at + plane, bins, x)

    def _moved(self, kept: Pointer, at: Pointer, bins: Pointer, x: Value) -> Value:
        """Brings the window's sum of some bins, which is `kept` for the column `at`, to x."""
        code, width, since, dtype = self.code, self.width, at[0], kept.dtype
        total = code.variable(kept.load(0, BINS))
        with code.either(2 * (x - since) > width) as (far_behind, near):
            with far_behind:
                total.value = _summed(code, bins, x, width, dtype)
            with near:
                for old in code.range(since, x):
                    total.value += _column(bins, old + width, dtype) - _column(bins, old, dtype)
        kept[0], at[0] = total.value, x
        return total.value


class _Bin:
    """The coarse bin of one rank, in registers: its fine counts, and the rank within it."""

    def __init__(self, window: Window, coarse: Value, fine: Value, rest: Value) -> None:
        code, self._window, self.coarse = window.code, window, coarse
        self.fine, self.rest = code.variable(fine), code.variable(rest)
        self._sum_of_lower = code.variable(window.sums.before[coarse])
        self._fine_level = code.variable(self._levels_passed())

    def level(self) -> Value:
        return self.coarse * BINS + self._fine_level.value

    def coarse_sum(self) -> Value:
        """Of the levels before the rank, with those in this bin taken as its first level."""
        first_level = (self.coarse * BINS).astype(_U32)
        return self._sum_of_lower.value + self.rest.value.astype(_U32) * first_level

    def fine_sums(self) -> Value:
        """Their lanes add up to what `coarse_sum` leaves out."""
        return (maximum(self.fine.value, self.rest.value) - self.fine.value).astype(_U32)

    def holds_rank(self) -> Value:
        """A rank below the bin wraps around, and so lies above it too."""
        return self._fine_level.value < BINS

    def _levels_passed(self) -> Value:
        """A sum may end at the top of the bin, where no sample has the rank."""
        fine, rest = self.fine.value, self.rest.value
        passed = fine < rest if self._window.columns.statistic.averages else fine <= rest
        return np.bitwise_count(passed.bits())

    def step_from(self, old: Value) -> None:
        columns, new = self._window.columns, old + self._window.width
        bins, counter = columns.fine + self.coarse * columns.pitch, self._window.counter
        self.fine.value += _column(bins, new, counter) - _column(bins, old, counter)

        def change_below(table: Pointer, dtype: np.dtype) -> Value:
            lower = table + maximum(self.coarse - 1, 0)
            change = lower[new * BINS].astype(dtype) - lower[old * BINS].astype(dtype)
            return change & -(self.coarse > 0).astype(dtype)

        self.rest.value -= change_below(columns.coarse, counter)
        if columns.statistic.averages:
            self._sum_of_lower.value += change_below(columns.sums, _U32)
        self._fine_level.value = self._levels_passed()


def _column(bins: Pointer, x: Any, dtype: np.dtype) -> Value:
    return bins.load(x * BINS, BINS).astype(dtype)


def _summed(code: Code, bins: Pointer, start: Any, count: Any, dtype: np.dtype) -> Value:
    zero = code.value(0, dtype, BINS)
    (total,) = code.fold(count, [zero], lambda own, i: [own[0] + _column(bins, i + start, dtype)])
    return total
