"""What the kernels share that give each lane of a vector a window of 8- or 16-bit samples."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...._work import Job, Selection
from ... import samples
from ...borders import centre_point
from ..emitting.code import Code, Pointer
from ..emitting.tiles import Frame, Lines, Mask, Tile
from ..emitting.vector import INDEX, Value, maximum, where
from ..launch import frame_of
from .statistic import Statistic, first_ranks_of, mean_of_two, statistic_of

SHORT_COUNT, TOTAL = np.dtype(np.int16), np.dtype(np.int32)
MOST_SHORT_COUNT = 2**14  # to here, a sum of 16-bit samples also fits a total


class Specification(NamedTuple):
    statistic: Statistic
    frame: Frame
    has_mask: bool
    sums: bool
    count_type: np.dtype

    @property
    def has_gaps(self) -> bool:
        return self.has_mask or self.statistic.has_nodata


def specification_of(
    job: Job[Selection], shape: tuple[int, ...]
) -> tuple[Specification, dict[str, Any]]:
    """With the arguments that complete it."""
    statistic, tables = statistic_of(job)
    tables |= {"centre": np.array(centre_point(job), INDEX)}
    frame = frame_of(job, shape).of_any_depth()
    count_type = SHORT_COUNT if job.window.samples <= MOST_SHORT_COUNT else TOTAL
    return Specification(statistic, frame, job.has_mask, job.operation.sums, count_type), tables


class Staged:
    """A tile with its halo, as signed keys. A missing sample has the greatest."""

    def __init__(self, code: Code, specification: Specification, frame: Frame) -> None:
        self._code, self._specification, self._frame = code, specification, frame
        source = self._source = specification.statistic.source
        self.key_type = np.dtype(f"i{source.itemsize}")
        self.least, self.greatest = samples.limits(self.key_type)
        self._flip = self.least if source.kind == "u" else 0
        self._rows = code.arguments["tile_height"] + frame.rows - 1
        self._raw = Lines(code, frame, 1, source)[0]
        self._mask = Mask(code, frame) if specification.has_mask else None
        self.keys = self.presences = Lines(code, frame, self._rows * frame.layers, self.key_type)
        if specification.has_gaps:
            self.presences = Lines(code, frame, self._rows * frame.layers, self.key_type)

    def line_at(self, layer: Any, row: Any) -> Value:
        return (self._rows * layer + row) * self.keys.pitch

    def offsets(self, table: str, count: Any) -> Pointer:
        """From a window's corner, of the points in a table of layers, rows and columns."""
        code = self._code
        offsets = code.scratch(count, INDEX)
        for i in code.range(0, count):
            layer, row, column = (code.array(table, INDEX)[3 * i + axis] for axis in range(3))
            offsets[i] = self.line_at(layer, row) + column * self._frame.channels
        return offsets

    def sample_of(self, keys: Value) -> Value:
        return (keys ^ self._flip).view(self._source)

    def load(self, tile: Tile) -> Value:
        """Returns the bits that a search must try: the top one, and all that are set anywhere."""
        code, frame, source = self._code, self._frame, self._source
        lanes, fill = code.lanes(source), code.array("fill", source)[0]
        has_nodata = self._specification.statistic.has_nodata
        nodata = code.array("nodata", source)[0] if has_nodata else None
        seen = code.variable(code.value(self.least, self.key_type, lanes))
        for layer in code.range(0, frame.layers):
            for row in code.range(0, tile.height + frame.rows - 1):
                tile.fetch(self._raw, code.array("source", source), fill, row, layer)
                if self._mask:
                    self._mask.fetch(tile, row, layer)
                line = layer * self._rows + row
                for x in code.range(0, tile.length + frame.halo, lanes):
                    raw = self._raw.load(x, lanes)
                    bits = raw.view(self.key_type)
                    keys, flags = bits ^ self._flip, self._mask and self._mask.line.load(x, lanes)
                    if (is_missing := samples.is_missing(raw, nodata, flags)) is not None:
                        self.presences[line][x] = (~is_missing).astype(self.key_type)
                        bits = where(is_missing, 0, bits)
                        keys = where(is_missing, self.greatest, keys)
                    self.keys[line][x] = keys
                    seen.value |= bits
        pair = seen.value.folded_to(2, operator.or_)
        return pair.lane(0) | pair.lane(1)


class Windows(Protocol):
    """Those of a vector of neighbouring elements."""

    corner: Value  # from the start of the staged tile

    def present(self) -> Value:
        """How many of their samples are."""

    def keys_of(self, ranks: Sequence[Value]) -> list[Value]:
        """For each rank, the greatest key that no more samples than that lie below."""

    def excess(self, low: Value, high: Value) -> Value:
        """The sum of how far each key lies above `low`, once it is confined to both."""


class Results:
    """Forms those of a vector of windows."""

    def __init__(
        self, code: Code, specification: Specification, staged: Staged, lanes: int
    ) -> None:
        self._code, self._staged, self._lanes = code, staged, lanes
        self._specification, self._statistic = specification, specification.statistic
        self._counts = code.scratch(lanes, specification.count_type)
        self._centre = staged.offsets("centre", 1)[0]

    def of(self, windows: Windows, pixels: Pointer) -> Value:
        code, staged = self._code, self._staged
        if not self._specification.has_gaps:
            present, first = (
                code.arguments[own].astype(self._counts.dtype) for own in ("samples", "first_rank")
            )
            return self._value(windows, present, first)
        present = windows.present()
        value = self._value(windows, present, first_ranks_of(code, present, self._counts))
        is_hole = staged.presences[0].load(windows.corner + self._centre, self._lanes) == 0
        return self._placed(value, pixels.load(0, self._lanes), is_hole, present)

    def _value(self, windows: Windows, present: Value, first: Value) -> Value:
        statistic = self._statistic
        ranks = [first, present - 1 - first] if statistic.averages else [first]
        keys = windows.keys_of(ranks)
        if statistic.sum_type is None:
            return samples.convert(self._staged.sample_of(keys[0]), statistic.result)
        low, high = map(self._staged.sample_of, keys)
        if not self._specification.sums:
            return mean_of_two(low, high, statistic.sum_type, statistic.result)
        kept = maximum(present - 2 * first, 1).astype(TOTAL)
        # Those trimmed at the top, and the missing ones, were confined to `high`.
        beyond = self._code.arguments["samples"].astype(TOTAL) - kept - first.astype(TOTAL)
        low, high = low.astype(TOTAL), high.astype(TOTAL)
        total = windows.excess(*keys) - beyond * (high - low) + kept * low
        exact = statistic.sum_type
        return samples.quotient(total.astype(exact), kept.astype(exact), statistic.result)

    def _placed(self, value: Value, pixels: Value, is_hole: Value, present: Value) -> Value:
        statistic = self._statistic
        if statistic.has_nodata:
            nodata = self._code.array("nodata", statistic.source)[0]
            value = where(present == 0, samples.convert(nodata, statistic.result), value)
        is_kept = samples.is_kept(statistic.holes, is_hole, present)
        return where(is_kept, samples.convert(pixels, statistic.result), value)
