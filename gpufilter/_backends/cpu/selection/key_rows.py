"""The ring of rows that a network reads: as keys, and with a count if samples can be missing."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...._work import Holes, Job, Selection
from ... import samples
from ...ranks import Ranks
from ..emitting.code import Code, Pointer
from ..emitting.tiles import Frame, Lines, Mask, Tile
from ..emitting.vector import Value, constant, where
from .phases import PhasedLines

A_NAN = 2**16  # what a NaN counts for among the present samples, so that their count shows it


def can_count_present(job: Job[Selection]) -> bool:
    """Presences are added in the keys' own width."""
    return not job.has_gaps or job.window.samples < 256**job.source.itemsize


def keys_and_presences(
    values: Value, nodata: Value | None, flags: samples.Lanes
) -> tuple[Value, Value | None]:
    """A missing sample has the greatest key. If none can be missing, there are no presences."""
    keys, is_missing = samples.to_key(values), samples.is_missing(values, nodata, flags)
    if is_missing is None:
        return keys, None
    counts = constant(values.builder, 1, np.dtype(f"u{keys.dtype.itemsize}"), values.lanes)
    if values.dtype.kind == "f":
        counts = where(np.isnan(values), A_NAN, counts)
    return where(is_missing, samples.limits(keys.dtype)[1], keys), where(is_missing, 0, counts)


def placed(
    value: Value, own: Value, is_hole: Value, present: Value, nodata: Value | None, holes: Holes
) -> Value:
    """A pixel's result, from its `own` sample, and its window's value and sum of presences."""
    result = value.dtype
    if own.dtype.kind == "f":
        value = where(present >= A_NAN, math.nan if result.kind == "f" else 0, value)
    if nodata is not None:
        value = where(present == 0, samples.convert(nodata, result), value)
        # As the other algorithms do, whatever the sign of a NaN or a zero.
        own = where(samples.is_nodata(own, nodata), nodata, own)
    return where(samples.is_kept(holes, is_hole, present), samples.convert(own, result), value)


class _Row(NamedTuple):
    """Where no sample can be missing, these are all one line."""

    keys: Pointer
    samples: Pointer
    presences: Pointer


class KeyRows:
    def __init__(
        self, code: Code, frame: Frame, ranks: Ranks, group: tuple[int, int], *, has_mask: bool
    ) -> None:
        """`group` is the rows and columns of windows that a network serves at once."""
        self.code, self.frame, self.slots = code, frame, frame.rows + group[0] - 1
        self.source = code.array("source", ranks.source)
        self.has_gaps = ranks.has_nodata or has_mask
        self.nodata = code.array("nodata", ranks.source)[0] if ranks.has_nodata else None
        self.fill = code.array("fill", ranks.source)[0]
        self.mask = Mask(code, frame) if has_mask else None
        self._parts = len(_Row._fields) if self.has_gaps else 1
        count = self.slots * frame.layers * self._parts
        self.lines = PhasedLines(code, frame, count, samples.key_type(ranks.source), group[1])
        self._undealt = Lines(code, frame, 1, ranks.source)[0] if group[1] > 1 else None

    def new_rows(self, top: Value) -> Iterator[Value]:
        """Those that the windows from `top` down need, beyond those of the group above."""
        return self.code.range(where(top == 0, top, top + self.frame.rows - 1), top + self.slots)

    def fetch(self, tile: Tile, row: Value, lanes: int) -> None:
        row_lanes = self.lines.row_lanes(lanes)
        for layer in self.code.range(0, self.frame.layers):
            own = self._row(row, layer)
            fetched = self._undealt or own.samples
            tile.fetch(fetched, self.source, self.fill, row, layer)
            if self.mask:
                self.mask.fetch(tile, row, layer)
            if self._undealt or self.has_gaps or own.keys.dtype != own.samples.dtype:
                for x in self.code.range(0, tile.length + self.frame.halo, row_lanes):
                    self._make_keys(own, x, fetched.load(x, row_lanes))

    def readers_from(self, top: Value, lanes: int) -> Callable[[Value], Reader]:
        """For the windows from that row down: gives the reader at a place of the row."""
        rows = [
            [self._row(top + row, layer) for row in range(self.slots)]
            for layer in range(self.frame.layers)
        ]
        return lambda place: Reader(self, rows, place, lanes)

    def _row(self, row: Value, layer: Value | int) -> _Row:
        first = (row % self.slots * self.frame.layers + layer) * self._parts
        keys, raw, presences = (self.lines[first + part % self._parts] for part in range(3))
        return _Row(keys, raw.view(self.source.dtype), presences.view(f"u{keys.dtype.itemsize}"))

    def _make_keys(self, row: _Row, x: Value, values: Value) -> None:
        flags = self.mask and self.mask.line.load(x, values.lanes)
        keys, presences = keys_and_presences(values, self.nodata, flags)
        if presences is not None:
            self.lines.deal(row.presences, x, presences)
            if self._undealt:
                self.lines.deal(row.samples, x, values)
        self.lines.deal(row.keys, x, keys)


class Reader:
    """Loads vectors at a point: a layer, a row and a column from the first window's corner."""

    def __init__(self, ring: KeyRows, rows: list[list[_Row]], place: Value, lanes: int) -> None:
        self._ring, self._rows, self._place, self._lanes = ring, rows, place, lanes
        self.nodata = ring.nodata

    def key(self, point: Sequence[int]) -> Value:
        return self._load("keys", point)

    def presence(self, point: Sequence[int]) -> Value:
        return self._load("presences", point)

    def sample(self, point: Sequence[int]) -> Value:
        if self._ring.has_gaps:
            return self._load("samples", point)
        return samples.from_key(self.key(point), self._ring.source.dtype)

    def _load(self, part: str, point: Sequence[int]) -> Value:
        layer, row, column = point
        line = getattr(self._rows[layer][row], part)
        return line.load(self._ring.lines.offset(self._place, column), self._lanes)
