"""Dense kernels, for several result rows at once, which share each load.

The weights lie by columns. A column's products are summed apart before they join the total, which
keeps float32 accurate.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ...._integers import ceil_div, round_up
from ... import samples
from ..compiling.processors import host
from ..emitting.code import Code, Pointer
from ..emitting.tiles import tiles
from ..emitting.vector import Value, minimum, multiply_add
from .staging import Specification, Staged

ROWS = 4  # a kernel has at least as many


def registers_for(row_bytes: int) -> int:
    """As many as leave one for each load and for a weight, unless a row would leave some idle."""
    most = 4 if host().vector_bytes == 64 else 2
    needed = ceil_div(row_bytes, host().vector_bytes)
    if needed == 1:
        return 1
    fills_steps = round_up(needed, 2) == round_up(needed, most)
    return most if fills_steps or needed > 2 * most else 2


def emit(code: Code, specification: Specification) -> None:
    staged = Staged(code, specification)
    formula, frame = staged.formula, staged.frame
    sums = _Sums(staged, specification.registers)
    result = code.array("result", formula.result)
    spill = code.scratch(ROWS * sums.lanes, formula.result)
    for tile in tiles(code, frame):
        staged.load(tile)
        for top in code.range(0, tile.height, ROWS):
            prefetches = [staged.prefetcher(tile, top + i) for i in range(ROWS)]
            with tile.writers(result, top, ROWS, sums.lanes, spill, may_stream=False) as writers:
                for x in code.range(0, tile.length, sums.lanes):
                    code.stop_if_asked()
                    for prefetch in prefetches:
                        prefetch(x, sums.lanes)
                    totals = sums.of(top, x, last_row=tile.height + frame.rows - 2)
                    for write, total in zip(writers, totals, strict=True):
                        write(x, samples.convert(total, formula.result))


class _Sums:
    """One vector in each of ROWS result rows. All add in one order, wherever a tile begins."""

    def __init__(self, staged: Staged, registers: int) -> None:
        self._staged, self._code, self._work = staged, staged.code, staged.formula.work
        self.lanes = self._code.lanes(self._work, registers)
        self._pitch = staged.line_at(0, 1)
        self._zeros = [self._code.value(0, self._work, self.lanes)] * ROWS
        self._totals = self._code.scratch(ROWS * self.lanes, self._work)

    def of(self, top: Value, x: Value, last_row: Value) -> list[Value]:
        code, staged, frame = self._code, self._staged, self._staged.frame
        places = range(0, ROWS * self.lanes, self.lanes)
        # Below the tile, any row will do: those results are dropped.
        below = [
            staged.line_at(0, minimum(frame.rows + row, last_row - top)) for row in range(ROWS - 1)
        ]
        for at, zero in zip(places, self._zeros, strict=True):
            self._totals[at] = zero
        for layer in code.range(0, frame.layers):
            kernel = code.array("weights", self._work) + layer * frame.columns * frame.rows
            corner = staged.plane(0, 0) + (staged.line_at(layer, top) + x)
            for column in code.range(0, frame.columns):
                weights, first = kernel + column * frame.rows, corner + column * frame.channels
                for at, own in zip(places, self._column_sums(weights, first, below), strict=True):
                    self._totals[at] = self._totals.load(at, self.lanes) + own
        return [self._totals.load(at, self.lanes) for at in places]

    def _column_sums(self, weights: Pointer, first: Pointer, below: list[Value]) -> list[Value]:
        """The first few source rows lie only in the upper results' windows. The last few, whose
        offsets are `below`, lie only in the lower ones'."""
        rows, pitch = self._staged.frame.rows, self._pitch

        def add(sums: Sequence[Value], row: Any, offset: Value, results: range) -> list[Value]:
            values = first.load(offset, self.lanes)
            return [
                multiply_add(values, (weights + row)[-i], own) if i in results else own
                for i, own in enumerate(sums)
            ]

        def add_shared(sums: Sequence[Value], number: Value) -> list[Value]:
            row = number + (ROWS - 1)
            return add(sums, row, row * pitch, range(ROWS))

        sums = self._zeros
        for row in range(ROWS - 1):
            sums = add(sums, row, row * pitch, range(row + 1))
        sums = list(self._code.fold(rows - (ROWS - 1), sums, add_shared))
        for row, offset in enumerate(below):
            sums = add(sums, rows + row, offset, range(row + 1, ROWS))
        return sums
