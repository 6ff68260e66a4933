"""Only those rows of a window's box that hold a sample, as keys.

Rows that lie right below one another form a ring, so a step down fetches only the lowest anew.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ... import samples
from ..emitting.code import Code
from ..emitting.tiles import Frame, Lines, Mask, Tile
from ..emitting.vector import INDEX, Value
from .key_rows import keys_and_presences
from .statistic import Statistic


def row_tables(points: np.ndarray) -> dict[str, Any]:
    """The kernel's arguments, from the layer, row and column of each point."""
    rows, point_rows = np.unique(points[:, :2], axis=0, return_inverse=True)
    continues = np.append((np.diff(rows, axis=0) == (0, 1)).all(axis=1), False)
    return {
        "window_rows": rows.astype(INDEX),
        "row_count": len(rows),
        "continues": continues.astype(INDEX),  # whether the next row lies right below
        "point_rows": point_rows.astype(INDEX),
        "point_columns": points[:, 2].astype(INDEX),
        "point_count": len(points),
    }


class WindowRows:
    def __init__(self, code: Code, frame: Frame, statistic: Statistic, *, has_mask: bool) -> None:
        self._code, self._frame, self._source = code, frame, statistic.source
        count, key_type = code.arguments["row_count"], samples.key_type(statistic.source)
        self.nodata = code.array("nodata", self._source)[0] if statistic.has_nodata else None
        self._mask = Mask(code, frame) if has_mask else None
        self._has_gaps = has_mask or statistic.has_nodata
        lines = Lines(code, frame, count * (1 + self._has_gaps), key_type)
        self._keys, self._presences = lines[0], lines[count].view(f"u{key_type.itemsize}")
        self._starts = code.scratch(count, INDEX)  # of each row, in those lines
        for i in code.range(0, count):
            self._starts[i] = i * lines.pitch
        self._offsets = code.scratch(code.arguments["point_count"], INDEX)

    def move_to(self, tile: Tile, top: Value) -> None:
        """To the first row of a tile's results, or to the next."""
        code, starts = self._code, self._starts
        for i in code.range(0, code.arguments["row_count"]):
            continues = code.array("continues", INDEX)[i] != 0
            with code.when(continues):
                starts[i], starts[i + 1] = starts[i + 1], starts[i]
            with code.when((top == 0) | ~continues):
                layer, row = (code.array("window_rows", INDEX)[2 * i + axis] for axis in (0, 1))
                self._fetch(starts[i], tile, top + row, layer)
        for i in code.range(0, code.arguments["point_count"]):
            row, column = (code.array(name, INDEX)[i] for name in ("point_rows", "point_columns"))
            self._offsets[i] = starts[row] + column * self._frame.channels

    def keys(self, point: Value, x: Value, lanes: int) -> Value:
        return self._keys.load(self._offsets[point] + x, lanes)

    def presences(self, point: Value, x: Value, lanes: int) -> Value:
        return self._presences.load(self._offsets[point] + x, lanes)

    def _fetch(self, start: Value, tile: Tile, row: Value, layer: Value) -> None:
        code, lanes = self._code, self._code.lanes(self._source)
        line, fill = (self._keys + start).view(self._source), code.array("fill", self._source)[0]
        tile.fetch(line, code.array("source", self._source), fill, row, layer)
        if self._mask:
            self._mask.fetch(tile, row, layer)
        if not self._has_gaps and self._source.kind != "f":
            return
        for x in code.range(0, tile.length + self._frame.halo, lanes):
            flags = self._mask and self._mask.line.load(x, lanes)
            keys, presences = keys_and_presences(line.load(x, lanes), self.nodata, flags)
            self._keys[start + x] = keys
            if presences is not None:
                self._presences[start + x] = presences
