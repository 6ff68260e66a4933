"""Takes a network's results, for a few rows at once, and writes them out."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator

import numpy as np

from ...network import Output
from ..emitting.code import Code
from ..emitting.tiles import Frame, Tile
from ..emitting.vector import Value
from .phases import PhasedLines

Write = Callable[[Output, Value, Value], None]
"""Takes a window of the group, the group's place in the row, and a vector of results."""


class Results:
    """Those of one column of windows go straight to the result."""

    def __init__(self, code: Code, rows: int, dtype: np.dtype, lanes: int) -> None:
        self._rows, self._lanes = rows, lanes
        self._result = code.array("result", dtype)
        self._spill = code.scratch(self._rows * lanes, dtype)

    @contextlib.contextmanager
    def writing(self, tile: Tile, top: Value) -> Iterator[Write]:
        arguments = self._result, top, self._rows, self._lanes, self._spill
        with tile.writers(*arguments, may_stream=True) as writers:
            yield lambda output, x, value: writers[output.row](x, value)


class DealtResults:
    """Those of several columns wait in their phases until the rows are whole."""

    def __init__(
        self, code: Code, frame: Frame, group: tuple[int, int], dtype: np.dtype, lanes: int
    ) -> None:
        self._code, (self._rows, columns) = code, group
        self._result = code.array("result", dtype)
        self._lines = PhasedLines(code, frame, self._rows, dtype, columns)
        self._lanes = self._lines.row_lanes(lanes)
        self._spill = code.scratch(self._lanes, dtype)

    @contextlib.contextmanager
    def writing(self, tile: Tile, top: Value) -> Iterator[Write]:
        code, lines, lanes = self._code, self._lines, self._lanes

        def keep(output: Output, place: Value, value: Value) -> None:
            lines[output.row][lines.offset(place, output.column)] = value

        yield keep
        for row in code.range(0, self._rows):
            with tile.writer(self._result, top + row, lanes, self._spill) as write:
                for x in code.range(0, tile.length, lanes):
                    write(x, lines.collected(lines[row], x, lanes))
