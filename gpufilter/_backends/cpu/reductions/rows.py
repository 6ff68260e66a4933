"""How the kernels of reductions read their rows as states, and finish and write them."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, Literal, NamedTuple

import numpy as np

from ...formulas import Formula, Recipe, State
from ..emitting.code import Code, Pointer
from ..emitting.tiles import WIDEST_STEP, Frame, Lines, Mask, Prefetch, Tile
from ..emitting.vector import Value, maximum, minimum, where
from . import down_columns, weighing
from .states import Reader

# What is copied before a row is read: all of it, all of the next one too, or only its ends.
Fetching = Literal["whole", "ahead", "ends"]


class Specification(NamedTuple):
    formula: type[Formula]
    recipe: Recipe
    frame: Frame
    down: type[down_columns.Stage] | None = None  # for a box, unless there are weighers
    weighers: weighing.Weighers | None = None
    reads_states: bool = False
    writes_states: bool = False
    adds_in_groups: bool = False  # under a footprint
    column_type: np.dtype | None = None  # of nested rows' sums, if narrower than the window's
    fetching: Fetching = "whole"  # for a box
    stands_for_network: bool = False  # so it must give that one's NaN


class Way(NamedTuple):
    """Of reducing under a footprint."""

    emitter: Callable[[Code, Specification], None]
    tables: dict[str, Any]
    width: int  # of a tile, in pixels
    steps: float  # about the states that are read and combined for a result
    column_type: np.dtype | None = None


def formula_in(code: Code, specification: Specification) -> Formula:
    """With what the kernel is given at run time."""
    recipe = specification.recipe
    formula = specification.formula(recipe, code.array("nodata", recipe.source)[0])
    given = code.array("parameters", formula.parameter_type)
    formula.parameters = tuple(given[i] for i in range(formula.parameter_count))
    if recipe.weight is None:
        formula.weight = code.array("weight", formula.accumulator)[0]
        if recipe.source.kind == "f":
            formula.headroom = code.array("weight", formula.accumulator)[1]
    return formula


class _Input(NamedTuple):
    """A part of the states, or the mask."""

    array: Pointer
    fill: Value
    line: Pointer


class Source:
    """Fetches a row, and reads it as states."""

    def __init__(self, code: Code, specification: Specification, formula: Formula) -> None:
        self.formula, self.holds_states = formula, specification.reads_states
        frame, self._fetching = specification.frame, specification.fetching
        slots = 2 if self._fetching == "ahead" else 1
        dtype = formula.accumulator if self.holds_states else formula.source
        count = len(formula.empty) if self.holds_states else 1
        self.array = code.array("source", dtype)
        self.lines = Lines(code, frame, slots * count, dtype)
        self.fills = [code.array("fill", dtype)[part] for part in range(count)]
        self.is_cheap = self.holds_states or (formula.lift_is_cheap and not formula.recipe.has_gaps)
        self.mask = Mask(code, frame, slots) if formula.recipe.has_mask else None

    def fetch(self, tile: Tile, row: Value, layer: Any = 0) -> Reader:
        inputs = self._inputs(tile)
        for own in inputs:
            tile.fetch(own.line, own.array, own.fill, row, layer)
        return self._reader([own.line for own in inputs])

    def stream(self, tile: Tile, row: Value, step: int) -> tuple[Reader, Prefetch]:
        """For a plane's rows in order, read in steps of at most `step` elements.

        Each step has to begin with a call of the second function.
        """
        lead = 2 if self._fetching == "ahead" else 1
        prefetch = tile.prefetcher(self.array, row + lead, self.mask)
        if self._fetching == "ends":
            return self._fetch_ends(tile, row, step, prefetch)
        fetch = self._fetch_ahead if self._fetching == "ahead" else self.fetch
        return fetch(tile, row), prefetch

    def _fetch_ahead(self, tile: Tile, row: Value) -> Reader:
        """The next row waits in a second slot.

        An unaligned load has to wait until the stores under it have reached the cache. Those of a
        short row would still be under way.
        """
        for coming in tile.code.range(where(row == 0, row, row + 1), row + 2):
            for own in self._inputs(tile, coming & 1):
                tile.fetch(own.line, own.array, own.fill, coming)
        return self._reader([own.line for own in self._inputs(tile, row & 1)])

    def _fetch_ends(
        self, tile: Tile, row: Value, step: int, prefetch: Prefetch
    ) -> tuple[Reader, Prefetch]:
        """Only the steps that meet a border read a copy."""
        inputs, reach = self._inputs(tile), step + tile.frame.halo
        for own in inputs:
            tile.fetch(own.line, own.array, own.fill, row, reach=reach)
        interior = tile.interior(row, reach)
        lines: list[Pointer] = []  # of the step that is being emitted

        def begin_step(x: Value, lanes: int) -> None:
            assert lanes <= step
            prefetch(x, lanes)
            lines[:] = [interior.line_at(x, own.array, own.line) for own in inputs]

        return self._reader(lines), begin_step

    def _inputs(self, tile: Tile, slot: Any = 0) -> list[_Input]:
        parts = len(self.fills)
        inputs = [
            _Input(self.array + tile.total * part, fill, self.lines[slot * parts + part])
            for part, fill in enumerate(self.fills)
        ]
        if self.mask:
            inputs.append(_Input(self.mask.array, self.mask.fill, self.mask.lines[slot]))
        return inputs

    def _reader(self, lines: list[Pointer]) -> Reader:
        def read(x: Value, lanes: int) -> State:
            loaded = tuple(line.load(x, lanes) for line in lines)
            if self.holds_states:
                return loaded
            # Some kernels store these before they add them, and all must round alike.
            return tuple(part.rounded() for part in self.formula.lift(*loaded))

        return read


class Sink:
    """Finishes states and writes them, or leaves them as they are for the next pass."""

    def __init__(
        self, code: Code, specification: Specification, formula: Formula, rows: int
    ) -> None:
        self.code, self.formula, self.holds_states = code, formula, specification.writes_states
        self.keeps_nans = formula.picks and not specification.stands_for_network
        dtype = formula.accumulator if self.holds_states else formula.result
        self.parts = len(formula.empty) if self.holds_states else 1
        self.array, self.rows = code.array("result", dtype), rows
        self.spill = code.scratch(rows * self.parts * WIDEST_STEP, dtype)
        self.centres = self.masks = None
        if (formula.reads_centre or formula.recipe.has_gaps) and not self.holds_states:
            self.centres = Lines(code, specification.frame, rows, formula.source, halo=False)
        if formula.recipe.has_mask:
            self.masks = Lines(code, specification.frame, rows, np.uint8, halo=False)

    @contextlib.contextmanager
    def row(
        self, tile: Tile, row: Value, lanes: int, slot: int = 0
    ) -> Iterator[Callable[..., None]]:
        nearest = minimum(maximum(row, 0), tile.height - 1)
        centres, masks = (
            lines and tile.readable(self.code.array(name, lines[slot].dtype), nearest, lines[slot])
            for lines, name in ((self.centres, "centres"), (self.masks, "extra"))
        )
        # With several weighed rows under way, streamed stores were up to three times as slow.
        may_stream = self.rows == 1
        with contextlib.ExitStack() as stack:
            spills = (
                self.spill + (slot * self.parts + part) * WIDEST_STEP for part in range(self.parts)
            )
            writers = [
                stack.enter_context(
                    tile.writer(
                        self.array + tile.total * part,
                        row,
                        lanes,
                        spill,
                        self.rows,
                        may_stream=may_stream,
                    )
                )
                for part, spill in enumerate(spills)
            ]

            def write(x: Value, state: State) -> None:
                if not self.holds_states:
                    centre, mask = (line and line.load(x, lanes) for line in (centres, masks))
                    state = (self._finished(state, centre, mask),)
                for writer, part in zip(writers, state, strict=True):
                    writer(x, part)

            yield write

    def _finished(self, state: State, centre: Any, mask: Any) -> Value:
        value = self.formula.finish(tuple(part.rounded() for part in state), centre, mask)
        if value.dtype.kind != "f" or self.formula.source.kind != "f" or self.keeps_nans:
            return value
        # Which of two NaNs a sum keeps depends on the registers that LLVM picks.
        return where(np.isnan(value), np.nan, value)
