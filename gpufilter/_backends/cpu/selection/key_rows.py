"""The ring of rows that a network reads: as keys, and with a count if samples can be missing."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ... import samples
from ...ranks import Ranks
from ..emitting.code import Code, Pointer
from ..emitting.tiles import Frame, Lines, Mask, Tile
from ..emitting.vector import Value, where

A_NAN = 2**16  # what a NaN counts for among the present samples, so that their count shows it


class _Row(NamedTuple):
    """Where no sample can be missing, these are all one line."""

    keys: Pointer
    samples: Pointer
    presences: Pointer


class KeyRows:
    def __init__(
        self, code: Code, frame: Frame, slots: int, ranks: Ranks, *, has_mask: bool
    ) -> None:
        self.code, self.frame, self.slots = code, frame, slots
        self.source = code.array("source", ranks.source)
        self.has_gaps = ranks.has_nodata or has_mask
        self.nodata = code.array("nodata", ranks.source)[0] if ranks.has_nodata else None
        self.fill = code.array("fill", ranks.source)[0]
        self._mask = Mask(code, frame) if has_mask else None
        self._parts = len(_Row._fields) if self.has_gaps else 1
        count = slots * frame.layers * self._parts
        self._lines = Lines(code, frame, count, samples.key_type(ranks.source))

    def fetch(self, tile: Tile, row: Value, lanes: int) -> None:
        for layer in self.code.range(0, self.frame.layers):
            own = self._row(row, layer)
            tile.fetch(own.samples, self.source, self.fill, row, layer)
            if self._mask:
                self._mask.fetch(tile, row, layer)
            if self.has_gaps or own.keys.dtype != own.samples.dtype:
                for x in self.code.range(0, tile.length + self.frame.halo, lanes):
                    self._make_keys(own, x, lanes)

    def readers_from(self, top: Value, lanes: int) -> Callable[[Value], Reader]:
        """For the windows from that row down: gives the reader at an element of the row."""
        rows = [
            [self._row(top + row, layer) for row in range(self.slots)]
            for layer in range(self.frame.layers)
        ]
        return lambda x: Reader(self, rows, x, lanes)

    def _row(self, row: Value, layer: Value | int) -> _Row:
        first = (row % self.slots * self.frame.layers + layer) * self._parts
        keys, raw, presences = (self._lines[first + part % self._parts] for part in range(3))
        return _Row(keys, raw.view(self.source.dtype), presences.view(f"u{keys.dtype.itemsize}"))

    def _make_keys(self, row: _Row, x: Value, lanes: int) -> None:
        values = row.samples.load(x, lanes)
        keys = samples.to_key(values)
        if self.has_gaps:
            mask = self._mask and self._mask.line.load(x, lanes)
            is_missing = samples.is_missing(values, self.nodata, mask)
            counts = self.code.value(1, row.presences.dtype, lanes)
            if values.dtype.kind == "f":
                counts = where(np.isnan(values), A_NAN, counts)
            row.presences[x] = where(is_missing, 0, counts)
            keys = where(is_missing, samples.limits(keys.dtype)[1], keys)
        row.keys[x] = keys


class Reader:
    """Loads vectors at a point: a layer, a row and a column from the first window's corner."""

    def __init__(self, ring: KeyRows, rows: list[list[_Row]], x: Value, lanes: int) -> None:
        self._ring, self._rows, self._x, self._lanes = ring, rows, x, lanes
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
        return line.load(self._x + column * self._ring.frame.channels, self._lanes)
