"""Dense kernels, for several result rows at once, which share each load.

A kernel row's products are summed apart before they join the total, which keeps float32 accurate.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ... import samples
from ..emitting.code import Code
from ..emitting.tiles import tiles
from ..emitting.vector import Value, maximum, minimum, multiply_add
from .staging import Specification, Staged

ROWS = 4


def emit(code: Code, specification: Specification) -> None:
    staged = Staged(code, specification)
    formula, frame = staged.formula, staged.frame
    # As many sums as leave a register for each load and for a weight.
    lanes = code.lanes(formula.work, 4 if code.vector_bytes == 64 else 2)
    totals, zero = code.scratch(ROWS * lanes, formula.work), code.value(0, formula.work, lanes)
    width = code.arguments["tile_width"] * frame.channels + lanes
    finished = code.scratch(ROWS * width, formula.result)

    def add_row(layer: Value, top: Value, row: Value, x: Value, results: Sequence[Any]) -> None:
        """Adds a source row to those results; `row` counts from the first one's window."""
        line = staged.plane(0, 0) + (staged.offset(layer, top + row, 0) + x)
        first = (layer * frame.rows + row) * frame.columns
        weights = [
            code.array("weights", formula.work) + (first - i * frame.columns) for i in results
        ]

        def add(sums: tuple[Value, ...], column: Value) -> list[Value]:
            values = line.load(column * frame.channels, lanes)
            return [multiply_add(values, w[column], s) for w, s in zip(weights, sums, strict=True)]

        sums = code.fold(frame.columns, [zero] * len(results), add)
        for i, own in zip(results, sums, strict=True):
            totals[i * lanes] = totals.load(i * lanes, lanes) + own

    for tile in tiles(code, frame):
        staged.load(tile)
        for top in code.range(0, tile.height, ROWS):
            count = minimum(tile.height - top, ROWS)
            for x in code.range(0, tile.length, lanes):
                code.stop_if_asked()
                totals.clear(ROWS * lanes)
                for layer in code.range(0, frame.layers):
                    for row in code.range(0, frame.rows + count - 1):
                        first, stop = maximum(row - frame.rows + 1, 0), minimum(row + 1, count)
                        with code.either(stop - first == ROWS) as (in_all_windows, in_some):
                            with in_all_windows:
                                add_row(layer, top, row, x, range(ROWS))
                            with in_some:
                                for i in code.range(first, stop):
                                    add_row(layer, top, row, x, [i])
                for i in code.range(0, count):
                    total = totals.load(i * lanes, lanes)
                    finished[i * width + x] = samples.convert(total, formula.result)
            for i in code.range(0, count):
                target = tile.row_of(code.array("result", formula.result), top + i)
                target.copy_from(finished + i * width, tile.length)
