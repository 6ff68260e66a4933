"""Dense kernels, for several result rows at once, which share each load.

A kernel row's products are summed apart before they join the total, which keeps float32 accurate.
"""

from __future__ import annotations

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
    """One vector in each of ROWS result rows.

    The first few source rows lie only in the upper results' windows, and the last few only in the
    lower ones'. A step pairs one of each, so that every step keeps all the sums busy.
    """

    def __init__(self, staged: Staged, registers: int) -> None:
        self._staged, self._code, self._work = staged, staged.code, staged.formula.work
        self.lanes = self._code.lanes(self._work, registers)
        self._totals = self._code.scratch(ROWS * self.lanes, self._work)

    def of(self, top: Value, x: Value, last_row: Value) -> list[Value]:
        code, staged, rows = self._code, self._staged, self._staged.frame.rows

        def line(layer: Value, row: Value | int) -> Pointer:
            """Below the tile, any row will do: those results are dropped."""
            return staged.plane(0, 0) + (staged.offset(layer, minimum(top + row, last_row), 0) + x)

        for i in range(ROWS):
            self._totals[i * self.lanes] = code.value(0, self._work, self.lanes)
        for layer in code.range(0, staged.frame.layers):
            late = []
            for row in range(ROWS - 1):
                upper, lower = range(row + 1), range(row + 1, ROWS)
                sums = self._row_sums(
                    layer,
                    (line(layer, row), [row - i for i in upper]),
                    (line(layer, rows + row), [rows + row - i for i in lower]),
                )
                late += [(i, sums[i]) for i in lower]
                for i in upper:
                    self._add(i, sums[i])
            for shared in code.range(ROWS - 1, rows):
                uses = line(layer, shared), [shared - i for i in range(ROWS)]
                for i, own in enumerate(self._row_sums(layer, uses)):
                    self._add(i, own)
            for i, own in late:  # so that all results add in one order, wherever a tile begins
                self._add(i, own)
        return [self._totals.load(i * self.lanes, self.lanes) for i in range(ROWS)]

    def _row_sums(self, layer: Value, *uses: tuple[Pointer, list]) -> tuple[Value, ...]:
        """Each use is a source line, and the kernel's rows that weigh it."""
        code, frame = self._code, self._staged.frame
        kernel = code.array("weights", self._work) + layer * frame.rows * frame.columns
        weighed = [(line, [kernel + row * frame.columns for row in rows]) for line, rows in uses]

        def add(sums: tuple[Value, ...], column: Value) -> list[Value]:
            factors = []
            for line, weights in weighed:
                values = line.load(column * frame.channels, self.lanes)
                factors += [(values, own[column]) for own in weights]
            return [multiply_add(*pair, own) for pair, own in zip(factors, sums, strict=True)]

        return code.fold(frame.columns, [code.value(0, self._work, self.lanes)] * ROWS, add)

    def _add(self, result: int, value: Value) -> None:
        at = result * self.lanes
        self._totals[at] = self._totals.load(at, self.lanes) + value
