"""A tile in which each sample has a rank of its own."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...._work import Job, Operation
from ... import samples
from ...borders import layered_sizes
from ...ranks import sliding_changes
from ..emitting.code import Code
from ..emitting.tiles import WIDEST_STEP, Frame, Lines, Tile
from ..emitting.vector import Value
from .sorting import RadixSort
from .statistic import Statistic

RANK = np.dtype(np.int32)


def layout_of(job: Job[Operation], tile: tuple[int, int], depth: int = 1) -> dict[str, Any]:
    """The arguments that place the window and its rims in a tile of this size."""
    footprint = job.window.footprint.reshape(layered_sizes(job))
    _, rows, columns = footprint.shape
    pitch = tile[1] + columns - 1
    strides = np.array([(tile[0] + rows - 1) * pitch, pitch, 1])
    if _samples_of(job, tile, depth) >= 2**31:
        raise MemoryError("the window's box is too large to rank")
    tables = {
        "pitch": pitch,
        "layer_pitch": strides[0],
        "samples": job.window.samples,
        "points": (np.argwhere(footprint) @ strides).astype(RANK),
    }
    for name, axis in (("down", 1), ("across", 2)):
        # Sorted, each pair going across is also the end and the start of a run of the footprint.
        entering, leaving = (
            np.sort(points @ strides) for points in sliding_changes(footprint, axis)
        )
        tables |= {
            f"{name}_rim": np.stack([entering, leaving], 1).astype(RANK),
            f"{name}_count": len(leaving),
        }
    return tables


def sorting_cost(job: Job[Operation], tile: tuple[int, int], depth: int = 1) -> float:
    """For each result."""
    return (
        _samples_of(job, tile, depth) / (depth * math.prod(tile)) * (10 + 15 * job.source.itemsize)
    )


def words_walked(job: Job[Operation], tile: tuple[int, int], rim: int, depth: int = 1) -> float:
    """About how many words of 64 ranks lie between one result and the next, in a photograph."""
    return 1 + rim**0.75 * _samples_of(job, tile, depth) / job.window.samples / 200


def _samples_of(job: Job[Operation], tile: tuple[int, int], depth: int) -> int:
    layers, rows, columns = layered_sizes(job)
    return (depth + layers - 1) * (tile[0] + rows - 1) * (tile[1] + columns - 1)


class RankedTile:
    """One channel of a tile with its halo. NaNs rank above all numbers, and nodata above those."""

    def __init__(self, code: Code, statistic: Statistic, frame: Frame, depth: Any = 1) -> None:
        self.code, self.statistic, self.frame, source = code, statistic, frame, statistic.source
        self.pitch, self.layer_pitch = code.arguments["pitch"], code.arguments["layer_pitch"]
        self.layers = frame.layers + (depth - 1)
        self.capacity = self.layer_pitch * self.layers
        self.line = Lines(code, frame, 1, source)[0]
        self.sort = RadixSort(code, samples.key_type(source), self.capacity)
        self.rank_at = code.scratch(self.capacity + WIDEST_STEP, RANK)
        self.value_at = code.scratch(self.capacity + WIDEST_STEP, source)
        self.nodata = code.array("nodata", source)[0]

    def load(self, tile: Tile, channel: Value, *, mixes_ties: bool = False) -> None:
        code, frame, dtype = self.code, self.frame, self.statistic.source
        source, fill = code.array("source", dtype), code.array("fill", dtype)[0]
        present = code.variable(0)
        nans = code.variable(0)
        absent = code.variable(self.capacity)
        for layer in code.range(0, frame.layers + (tile.depth - 1)):
            for row in code.range(0, tile.height + frame.rows - 1):
                tile.fetch(self.line, source, fill, row, layer)
                for x in code.range(0, tile.width + frame.columns - 1):
                    at = layer * self.layer_pitch + row * self.pitch + x
                    value = self.value_at[at] = self.line[x * frame.channels + channel]
                    self.sort.put(present.value, samples.to_key(value), at)
                    counted = code.index(1)
                    if self.statistic.has_nodata:
                        counted = code.index(~samples.is_nodata(value, self.nodata))
                        absent.value -= 1 - counted
                        self.rank_at[at] = absent.value.astype(RANK)
                    present.value += counted
                    if dtype.kind == "f":
                        nans.value += code.index(np.isnan(value)) & counted
        self.present, self.numbers = present.value, present.value - nans.value
        self.order = self.sort.run(self.present, mixes_ties=mixes_ties)
        for rank in code.long_range(0, self.present):
            self.rank_at[self.order[rank]] = rank.astype(RANK)

    def value_of(self, rank: Value) -> Value:
        return self.value_at[self.order[rank]]
