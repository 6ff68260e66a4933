"""Reductions under a footprint whose rows are nested, or fall into a few nests (`nests.py`).

A ring holds the rows of one window. For each row of results, a table gets a line for each distinct
column of a nest, and each window then looks up its columns there.
"""

from __future__ import annotations

import bisect
from typing import Any

import numpy as np

from ...._work import Job, Reduction
from ...borders import layered_sizes
from ...formulas import Formula, State
from ..emitting.code import Code
from ..emitting.tiles import Frame, Tile, tiles
from ..emitting.vector import INDEX, Value, minimum, where
from .grouping import combined
from .nests import Nest, nests_of
from .rows import Sink, Source, Specification, Way, formula_in
from .states import StateRows

_TABLE_BYTES = 2**17  # timed: narrower tiles lose to their halos, and wider ones gain nothing


def way(job: Job[Reduction], formula: Formula, channels: int) -> Way | None:
    layers, rows, columns = layered_sizes(job)
    nests = nests_of(job.window.footprint.reshape(layers, rows, columns), job.window.before[-1])
    if nests is None:
        return None
    tables = _tables_of(nests)
    if np.diff(tables["first_lines"]).max() > formula.most_terms:
        return None
    column_type, most_rows = None, max(len(nest.rows) for nest in nests)
    if (narrow := formula.type_for_sums(most_rows)).itemsize < formula.accumulator.itemsize:
        column_type, tables["column_group"] = narrow, _summable_columns(formula, most_rows)
    lines = tables["line_count"]
    state_bytes = len(formula.empty) * (column_type or formula.accumulator).itemsize
    width = max(_TABLE_BYTES // (lines * state_bytes * channels), 4 * columns, 256)
    steps = (tables["nested_count"] + lines) * (1 + columns / width) + tables["column_count"]
    return Way(_emit, tables, width, steps, column_type)


def _tables_of(nests: list[Nest]) -> dict[str, Any]:
    """The nests' rows, lines and columns, each numbered on from those of the nest before."""
    first_rows = np.cumsum([0, *(len(nest.rows) for nest in nests)])
    stops = np.concatenate(
        [first + nest.taken for first, nest in zip(first_rows, nests, strict=False)]
    )
    line_stops, column_lines = np.unique(stops, return_inverse=True)
    layers, rows, columns, _ = (
        np.concatenate(own).astype(INDEX) for own in zip(*nests, strict=True)
    )
    return {
        "nest_count": len(nests),
        "first_rows": first_rows,
        "first_lines": np.searchsorted(line_stops, first_rows, side="right"),
        "nested_layers": layers,
        "nested_rows": rows,
        "nested_count": len(rows),
        "line_stops": line_stops,
        "line_count": len(line_stops),
        "column_lines": column_lines,
        "nested_columns": columns,
        "column_count": len(columns),
    }


def _summable_columns(formula: Formula, rows: int) -> int:
    """So many fit the type of one."""

    def bytes_for(columns: int) -> int:
        return formula.type_for_sums(columns * rows).itemsize

    return bisect.bisect(range(1, 2**16), bytes_for(1), key=bytes_for)


class _Ring:
    """The rows of a window. As samples they take less room, but each reading must lift them."""

    def __init__(self, code: Code, frame: Frame, source: Source) -> None:
        formula, count = source.formula, frame.rows * frame.layers
        self._code, self._frame, self._source = code, frame, source
        needs_keys = formula.idempotent and not formula.lift_is_cheap
        self._holds_states = needs_keys or formula.recipe.has_gaps
        parts = len(formula.empty) if self._holds_states else 1
        dtype = formula.accumulator if self._holds_states else formula.source
        self.rows = StateRows(code, frame, count, parts, dtype, halo=True)

    def fetch(self, tile: Tile, row: Value, lanes: int) -> None:
        code, frame, source = self._code, self._frame, self._source
        for layer in code.range(0, frame.layers):
            offset = self.offset_of(row % frame.rows, layer)
            if self._holds_states:
                read = source.fetch(tile, row, layer)
                for x in code.range(0, tile.length + frame.halo, lanes):
                    self.rows.at(offset).write(x, read(x, lanes))
            else:
                tile.fetch(self.rows.lines[0] + offset, source.array, source.fills[0], row, layer)

    def offset_of(self, slot: Value, layer: Value) -> Value:
        return self.rows.offset_of(slot * self._frame.layers + layer)

    def states_at(self, offset: Value, x: Value, lanes: int) -> State:
        stored = self.rows.at(offset).read(x, lanes)
        if self._holds_states:
            return stored
        return tuple(part.rounded() for part in self._source.formula.lift(*stored))


def _emit(code: Code, specification: Specification) -> None:
    frame = specification.frame.resolved(code)
    specification = specification._replace(frame=frame)
    whole, given = formula_in(code, specification), code.arguments
    parts, dtype = len(whole.empty), specification.column_type or whole.accumulator
    of_columns = specification._replace(recipe=specification.recipe._replace(accumulator=dtype))
    formula = formula_in(code, of_columns)
    # Vectors side by side share their lookups, while their states take half of the registers.
    room = code.processor.vector_registers // 2
    lanes = code.lanes(dtype, next((n for n in (4, 2) if n * parts <= room), 1))
    source, sink = Source(code, specification, formula), Sink(code, specification, whole, 1)
    ring = _Ring(code, frame, source)
    table = StateRows(code, frame, given["line_count"], parts, dtype, halo=True)
    row_offsets = code.scratch(given["nested_count"], INDEX)
    column_offsets = code.scratch(given["column_count"], INDEX)
    for i in code.range(0, given["column_count"]):
        line = table.offset_of(code.array("column_lines", INDEX)[i])
        column_offsets[i] = line + code.array("nested_columns", INDEX)[i] * frame.channels

    in_groups = specification.adds_in_groups

    def fill_table(x: Value) -> None:
        code.stop_if_asked()
        for nest in code.range(0, given["nest_count"]):
            fill_lines(nest, x)

    def fill_lines(nest: Value, x: Value) -> None:
        def row_at(i: Value | int) -> State:
            return ring.states_at(row_offsets[i], x, lanes)

        def take_up(state: State) -> None:
            grown = formula.combine(tuple(part.value for part in column), state)
            for part, value in zip(column, grown, strict=True):
                part.value = value

        first, first_lines = code.array("first_rows", INDEX)[nest], code.array("first_lines", INDEX)
        column, taken = [code.variable(part) for part in row_at(first)], code.variable(first + 1)
        for line in code.range(first_lines[nest], first_lines[nest + 1]):
            stop = code.array("line_stops", INDEX)[line]
            if in_groups:
                with code.when((count := stop - taken.value) > 0):
                    rows = combined(
                        code, formula, count, lambda i: row_at(taken.value + i), in_groups=True
                    )
                    take_up(rows)
            else:
                for i in code.range(taken.value, stop):
                    take_up(row_at(i))
            table[line].write(x, tuple(part.value for part in column))
            taken.value = stop

    def look_up(x: Value) -> State:
        def column_at(i: Value) -> State:
            return table.at(column_offsets[i]).read(x, lanes)

        def group_at(number: Value | int) -> State:
            first = number * (group := given["column_group"])
            own = minimum(count - first, group)
            sums = combined(code, formula, own, lambda i: column_at(first + i), in_groups=False)
            return tuple(part.astype(whole.accumulator) for part in sums)

        count = given["column_count"]
        if not specification.column_type:
            return combined(code, formula, count, column_at, in_groups=in_groups)
        groups = (count - 1) // given["column_group"] + 1
        return combined(code, whole, groups, group_at, in_groups=False)

    for tile in tiles(code, frame):
        for row in code.range(0, tile.height + frame.rows - 1):
            ring.fetch(tile, row, lanes)
            with code.when(row >= frame.rows - 1):
                oldest = (row + 1) % frame.rows
                for i in code.range(0, given["nested_count"]):
                    slot = oldest + code.array("nested_rows", INDEX)[i]
                    slot = where(slot < frame.rows, slot, slot - frame.rows)
                    row_offsets[i] = ring.offset_of(slot, code.array("nested_layers", INDEX)[i])
                prefetch, filled = (
                    tile.prefetcher(source.array, row + 1, source.mask),
                    code.variable(0),
                )
                with sink.row(tile, row - (frame.rows - 1), lanes) as write:
                    for x in code.range(0, tile.length, lanes):
                        # The table is filled just ahead of its use, while it is in the L1 cache.
                        # A further vector gives the stores time to land.
                        needed = minimum(x + 2 * lanes, tile.length) + frame.halo
                        for ahead in code.range(filled.value, needed, lanes):
                            fill_table(ahead)
                            filled.value = ahead + lanes
                        code.stop_if_asked()
                        prefetch(x, lanes)
                        write(x, look_up(x))
