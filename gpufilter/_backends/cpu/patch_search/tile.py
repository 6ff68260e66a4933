"""A tile of non-local means: its samples with their halo, its totals, and its results.

Each channel has a block of its own. All blocks have one layout, in which (0, 0, 0) is the tile's
first pixel. A missing pixel has the MARK in its first channel.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ...._integers import next_odd
from ... import samples
from ..emitting.code import CACHE_LINE, Code, Pointer
from ..emitting.vector import INDEX, Value, minimum, where

AXES = ("layer", "row", "column")
MOST_UNROLLED_CHANNELS = 4
_REGISTERS = 2  # side by side; timed


class Specification(NamedTuple):
    source: np.dtype
    result: np.dtype
    work: np.dtype
    patch: tuple[int, int, int]
    channels: int | None  # None for a kernel that takes them at run time
    has_nodata: bool


class Tile:
    def __init__(self, code: Code, specification: Specification) -> None:
        self.code, self.specification, work = code, specification, specification.work
        self.lanes = code.lanes(work, _REGISTERS)
        self.channel_count = specification.channels or code.arguments["channels"]
        self.reach, self._steps, self._lengths = (
            [code.arguments[f"{axis}_{name}"] for axis in AXES]
            for name in ("reach", "tile", "length")
        )
        sides = zip(self.reach, specification.patch, strict=True)
        self._halo = [own + side // 2 for own, side in sides]
        layers, self.rows, columns = (
            n + 2 * h for n, h in zip(self._steps, self._halo, strict=True)
        )
        # A vector loop may start early and end late, and each row starts on a cache line.
        line = CACHE_LINE // work.itemsize
        self.margin = (self._halo[2] + self.lanes + line) & -line
        self.pitch = next_odd((columns + 4 * self.lanes) // line + 3) * line
        self._size = layers * self.rows * self.pitch
        self._samples, self._totals = (self._blocks(self.channel_count) for _ in range(2))
        self.weight_totals = self.block()
        self._finished = code.scratch(self.pitch, specification.result)

    def block(self) -> Pointer:
        return self._blocks(1)

    def _blocks(self, count: Any) -> Pointer:
        memory = self.code.scratch(count * self._size, self.specification.work)
        return memory + self.offset(self._halo[0], self._halo[1], self.margin)

    def offset(self, layer: Any, row: Any, column: Any) -> Value:
        return (self.rows * layer + row) * self.pitch + column

    def samples(self, channel: Any) -> Pointer:
        return self._samples + self._size * channel

    def totals(self, channel: Any) -> Pointer:
        """Of the weighed differences from each pixel, which leave a constant image as it is."""
        return self._totals + self._size * channel

    def channels(self) -> Iterable[Any]:
        count = self.channel_count
        return range(count) if isinstance(count, int) else self.code.range(0, count)

    def is_present(self, at: Value, lanes: int) -> Value:
        first = self.samples(0).load(at, lanes)
        keys = samples.key_type(first.dtype)
        return first.view(keys) != int(first.dtype.type(samples.MARK).view(keys))

    def begin(self, task: Value) -> None:
        self._starts: list[Value] = []
        for length, step in zip(self._lengths[::-1], self._steps[::-1], strict=True):
            count = (length + step - 1) // step
            self._starts.insert(0, task % count * step)
            task = task // count
        self._image = task
        spans = zip(self._starts, self._steps, self._lengths, strict=True)
        self.sides = [minimum(step, length - start) for start, step, length in spans]
        code, halo = self.code, self._halo
        for layer in code.range(-halo[0], self.sides[0] + halo[0]):
            for row in code.range(-halo[1], self.sides[1] + halo[1]):
                code.stop_if_asked()
                for column in code.range(-halo[2], self.sides[2] + halo[2]):
                    self._stage((layer, row, column))

    def _stage(self, point: tuple[Value, ...]) -> None:
        code, specification, at = self.code, self.specification, self.offset(*point)
        found = [
            code.array(f"{axis}_sources", INDEX)[start + own + halo]
            for axis, start, own, halo in zip(AXES, self._starts, point, self._halo, strict=True)
        ]
        is_outside = (found[0] | found[1] | found[2]) < 0
        pixel = code.array("source", specification.source) + where(
            is_outside, 0, self._index(found)
        )
        fill, nodata = (code.array("special", specification.source)[i] for i in range(2))
        is_missing = code.variable(0)
        self.weight_totals[at] = 1
        for channel in self.channels():
            sample = where(is_outside, fill, pixel[channel])
            value = sample.astype(specification.work)
            self.samples(channel)[at] = where(np.isnan(value), np.nan, value)
            self.totals(channel)[at] = 0
            if specification.has_nodata:
                is_missing.value |= code.index(samples.is_nodata(sample, nodata))
        with code.when(is_missing.value != 0):
            self.samples(0)[at] = samples.MARK

    def _index(self, point: list[Value]) -> Value:
        index = self._image
        for own, length in zip(point, self._lengths, strict=True):
            index = index * length + own
        return index * self.channel_count

    def finish(self) -> None:
        code, (layer_0, row_0, column_0) = self.code, self._starts
        for layer in code.range(0, self.sides[0]):
            for row in code.range(0, self.sides[1]):
                first = self._index([layer_0 + layer, row_0 + row, column_0])
                for channel in self.channels():
                    self._finish_row(self.offset(layer, row, 0), first + channel, channel)

    def _finish_row(self, at: Value, first: Value, channel: Any) -> None:
        code, specification, lanes = self.code, self.specification, self.lanes
        for x in code.range(0, self.sides[2], lanes):
            centre, total, weight = (
                block.load(at + x, lanes)
                for block in (self.samples(channel), self.totals(channel), self.weight_totals)
            )
            self._finished[x] = samples.convert(centre + total / weight, specification.result)
        for x in code.range(0, self.sides[2]):
            index, value = first + x * self.channel_count, self._finished[x]
            if specification.has_nodata:
                own = samples.convert(
                    code.array("source", specification.source)[index], value.dtype
                )
                value = where(self.is_present(at + x, 1), value, own)
            code.array("result", specification.result)[index] = value
