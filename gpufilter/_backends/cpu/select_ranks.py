"""Large windows of any shape and sample type, after Suomela's mf2d.

A tile is sorted once, so that each sample has a rank of its own. The window is then a set of
bits, one for each rank. It snakes over the tile, toggling only the bits on its rim, and a cursor
moves over the words by population counts to the wanted one.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..._work import Job
from .. import samples
from ..borders import layered_sizes
from ..ranks import Ranks, first_rank_table, ranks_of, sliding_changes
from .code import Code, Pointer
from .launch import Launch, frame_of
from .sorting import RadixSort
from .tiles import WIDEST_STEP, Frame, Lines, Tile, tiles
from .vector import Value, maximum, where

_RANK, _WORD = np.dtype(np.uint32), np.dtype(np.uint64)


class Specification(NamedTuple):
    ranks: Ranks  # of any window: the kernel reads the ranks and the footprint from tables
    frame: Frame


def launch(job: Job, shape: tuple[int, ...]) -> Launch:
    frame, footprint = frame_of(job, shape), job.window.footprint.reshape(layered_sizes(job))
    # Larger tiles sort fewer halo samples, but their bits lie further apart.
    tile = min(shape[-3], max(2 * frame.rows, 24)), min(shape[-2], max(2 * frame.columns, 24))
    pitch = tile[1] + frame.columns - 1
    strides = np.array([(tile[0] + frame.rows - 1) * pitch, pitch, 1])
    tables: dict[str, Any] = {
        "pitch": pitch,
        "layer_pitch": strides[0],
        "first_ranks": first_rank_table(job),
        "points": (np.argwhere(footprint) @ strides).astype(_RANK),
    }
    for name, axis in (("down", 1), ("across", 2)):
        entering, leaving = (points @ strides for points in sliding_changes(footprint, axis))
        tables |= {
            f"{name}_rim": np.stack([entering, leaving], 1).astype(_RANK),
            f"{name}_count": len(leaving),
        }
    run_ends, run_starts = (points @ strides for points in sliding_changes(footprint, 2))
    tables["runs"] = np.stack([run_starts, run_ends], 1).astype(_RANK)
    cost = 20 * math.sqrt(job.window.samples)
    return Launch(
        _emit, Specification(ranks_of(job), frame), job, shape, tables, tile=tile, cost=cost
    )


class _RankedTile:
    """One channel of a tile with its halo. NaNs rank above all numbers, and nodata above those."""

    def __init__(self, code: Code, specification: Specification) -> None:
        self.code, (self.ranks, self.frame) = code, specification
        source = self.ranks.source
        self.pitch, self.layer_pitch = code.arguments["pitch"], code.arguments["layer_pitch"]
        self.capacity = self.layer_pitch * self.frame.layers
        self.line = Lines(code, self.frame, 1, source)[0]
        self.sort = RadixSort(code, samples.key_type(source), self.capacity)
        self.rank_at = code.scratch(self.capacity + WIDEST_STEP, _RANK)
        self.value_at = code.scratch(self.capacity + WIDEST_STEP, source)
        self.nodata = code.array("nodata", source)[0]

    def load(self, tile: Tile, channel: Value) -> None:
        code, frame, dtype = self.code, self.frame, self.ranks.source
        present, nans, absent = code.variable(0), code.variable(0), code.variable(self.capacity)
        for layer in code.range(0, frame.layers):
            for row in code.range(0, tile.height + frame.rows - 1):
                tile.fetch(
                    self.line, code.array("source", dtype), code.array("fill", dtype)[0], row, layer
                )
                start = layer * self.layer_pitch + row * self.pitch
                for x in code.range(0, tile.width + frame.columns - 1):
                    value = self.value_at[start + x] = self.line[x * frame.channels + channel]
                    self.sort.put(present.value, samples.to_key(value), start + x)
                    counted = code.index(1)
                    if self.ranks.has_nodata:
                        counted = code.index(~samples.is_nodata(value, self.nodata))
                        absent.value -= 1 - counted
                        self.rank_at[start + x] = absent.value.astype(_RANK)
                    present.value += counted
                    if dtype.kind == "f":
                        nans.value += code.index(np.isnan(value)) & counted
        self.present, self.numbers = present.value, present.value - nans.value
        self.order = self.sort.run(self.present)
        for rank in code.range(0, self.present):
            self.rank_at[self.order[rank]] = rank.astype(_RANK)

    def value_of(self, rank: Value) -> Value:
        return self.value_at[self.order[rank]]


class _Window:
    """The ranks in the window, and how many of them lie below each cursor and each limit."""

    def __init__(self, code: Code, ranked: _RankedTile, bits: Pointer) -> None:
        self.code, self.ranked, self.bits, self.ranks = code, ranked, bits, ranked.ranks
        bits.clear(ranked.capacity // 64 + 1)
        self.cursors = [code.variable(0) for _ in range(1 + self.ranks.averages)]
        self.below = [code.variable(0) for _ in self.cursors]
        self.present, self.numbers = code.variable(0), code.variable(0)
        points = code.array("points", _RANK)
        for i in code.range(0, self.ranks.samples):
            self._toggle(code.index(ranked.rank_at[points[i]]), 1)

    def move(self, name: str, corner: Value, backwards: Any = 0) -> None:
        """Takes one step between the window at `corner` and the next one."""
        code, rank_at = self.code, self.ranked.rank_at + corner
        rim = code.array(f"{name}_rim", _RANK)
        entering, leaving = rim + backwards, rim + (1 - backwards)
        for i in code.range(0, code.arguments[f"{name}_count"]):
            self._toggle(code.index(rank_at[entering[2 * i]]), 1)
            self._toggle(code.index(rank_at[leaving[2 * i]]), -1)

    def _toggle(self, rank: Value, sign: int) -> None:
        word = rank >> 6
        self.bits[word] ^= 1 << (rank & 63).astype(_WORD)
        for cursor, below in zip(self.cursors, self.below, strict=True):
            below.value += self.code.index(word < cursor.value) * sign
        self.present.value += self.code.index(rank < self.ranked.present) * sign
        self.numbers.value += self.code.index(rank < self.ranked.numbers) * sign

    def statistic(self, corner: Value) -> Value:
        code, ranks = self.code, self.ranks
        present, first = code.index(ranks.samples), code.index(ranks.first)
        if ranks.has_nodata:
            present = self.present.value
            first = code.index(code.array("first_ranks", np.int32)[present])
        low = self._find(0, first)
        if ranks.averages:
            kept = maximum(present - 2 * first, 1)
            total = self._sum_between(corner, low, self._find(1, first + kept - 1))
            if total.dtype.kind == "f":
                kept = kept.astype(total.dtype) * ranks.headroom
            value = samples.quotient(total, kept.astype(total.dtype), ranks.result)
        else:
            value = samples.convert(self.ranked.value_of(low), ranks.result)
        if ranks.source.kind == "f":
            value = where(
                self.numbers.value < present, np.nan if ranks.result.kind == "f" else 0, value
            )
        if ranks.has_nodata:
            value = where(present == 0, samples.convert(self.ranked.nodata, ranks.result), value)
        return value

    def _find(self, which: int, wanted: Value) -> Value:
        """The rank in the tile of the window's sample with the wanted rank."""
        code, cursor, below = self.code, self.cursors[which], self.below[which]

        def ones() -> Value:
            return code.index(np.bitwise_count(self.bits[cursor.value]))

        with code.repeat_while(lambda: below.value > wanted):
            cursor.value -= 1
            below.value -= ones()
        with code.repeat_while(lambda: below.value + ones() <= wanted):
            below.value += ones()
            cursor.value += 1
        word, skipped, bit = self.bits[cursor.value], wanted - below.value, code.index(0)
        for half in (32, 16, 8, 4, 2, 1):
            lower = code.index(np.bitwise_count(word >> bit.astype(_WORD) & (1 << half) - 1))
            is_higher = -code.index(lower <= skipped)
            skipped, bit = skipped - (lower & is_higher), bit + (half & is_higher)
        return cursor.value * 64 + bit

    def _sum_between(self, corner: Value, low: Value, high: Value) -> Value:
        """Sums the window afresh, because subtracting floats would leave traces."""
        code, ranked, runs = self.code, self.ranked, self.code.array("runs", _RANK)
        dtype = self.ranks.sum_type
        dtype = np.dtype(np.float64) if dtype.kind == "f" and self.ranks.samples > 2048 else dtype
        lanes = code.lanes(_RANK)
        total, span = code.variable(code.value(0, dtype, lanes)), (high - low).astype(_RANK)
        lane_numbers = code.vector(range(lanes), np.int32)
        for run in code.range(0, code.arguments["across_count"]):
            stop = corner + code.index(runs[2 * run + 1])
            for at in code.range(corner + code.index(runs[2 * run]), stop, lanes):
                is_kept = ranked.rank_at.load(at, lanes) - low.astype(_RANK) <= span
                is_kept &= lane_numbers < (stop - at).astype(np.int32)
                terms = ranked.value_at.load(at, lanes).astype(dtype) * self.ranks.headroom
                total.value += where(is_kept, terms, 0)
        return total.value.sum()


def _emit(code: Code, specification: Specification) -> None:
    ranks, frame = specification
    ranked = _RankedTile(code, specification)
    bits = code.scratch(ranked.capacity // 64 + 1, _WORD)
    for tile in tiles(code, frame):
        for channel in code.range(0, frame.channels):
            ranked.load(tile, channel)
            window = _Window(code, ranked, bits)
            for row in code.range(0, tile.height):
                target = tile.row_of(code.array("result", ranks.result), row) + channel
                centres = tile.row_of(code.array("source", ranks.source), row) + channel
                backwards = row & 1
                for step in code.range(0, tile.width):
                    x = where(backwards == 1, tile.width - 1 - step, step)
                    corner = row * ranked.pitch + x
                    with code.when(step > 0):
                        window.move("across", corner - 1 + backwards, backwards)
                    with code.when((step == 0) & (row > 0)):
                        window.move("down", corner - ranked.pitch)
                    value = window.statistic(corner)
                    if ranks.has_nodata:
                        is_missing = samples.is_nodata(centres[x * frame.channels], ranked.nodata)
                        value = where(
                            is_missing, samples.convert(ranked.nodata, ranks.result), value
                        )
                    target[x * frame.channels] = value
