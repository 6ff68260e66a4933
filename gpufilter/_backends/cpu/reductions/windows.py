"""Window reductions: plans the passes, and emits the kernel that fuses the last two axes.

Each row is fetched with its borders, lifted, and reduced along itself (`along_rows`); a ring of
such rows is reduced downwards (`down_columns`) and finished. Any further axes take a pass each
beforehand, which leaves states in a temporary array.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...._work import Job
from ...formulas import Formula, Recipe, State, formula_for
from ...passes import Pass, passes
from ..emitting.code import Code
from ..emitting.tiles import WIDEST_STEP, Frame, Lines, Tile, tiles
from ..emitting.vector import Value, maximum, minimum
from ..launch import Circumstances, Launch, circumstances, frame_of
from . import along_rows, down_columns, weighing
from .byte_means import cheapest_formula

_LINE_BYTES = 2**14
_RING_BYTES = 2**20  # narrower tiles would fit the L2 cache, but lose more to their halos


class Specification(NamedTuple):
    recipe: Recipe
    frame: Frame
    weighing: str  # "", or a key of `weighing.KINDS`
    reads_states: bool
    writes_states: bool


def reduce(
    job: Job, source: np.ndarray, result: np.ndarray, image_values: np.ndarray | None = None
) -> None:
    formula, launches = _launches(job, source.shape, circumstances(result))
    if image_values is not None:
        image_values = image_values.astype(formula.parameter_type)
    current = source
    for launch in launches[:-1]:
        states = np.empty((len(formula.empty), *source.shape), formula.accumulator)
        launch(current, states)
        current = states
    launches[-1](current, result, None if current is source else source, image_values)


@functools.lru_cache(maxsize=128)
def _launches(
    job: Job, shape: tuple[int, ...], given: Circumstances
) -> tuple[Formula, list[Launch]]:
    formula = formula_for(job)
    return formula, [
        _launch(formula, step, given.streams and not step.writes_states)
        for step in passes(job, formula, shape)
    ]


def _launch(formula: Formula, step: Pass, streams: bool) -> Launch:
    frame = frame_of(step.job, step.shape, streams)
    kind, tables = weighing.tables(formula, step)
    ring_type = formula.accumulator if kind else along_rows.row_type(frame, formula)
    state_bytes = len(formula.empty) * (2 if kind == "fixed" else ring_type.itemsize)
    row_bytes = min(_LINE_BYTES, _RING_BYTES // frame.rows)
    width = max(row_bytes // (state_bytes * frame.channels), 4 * frame.columns, 256)
    tables |= {"fill": step.fill, "parameters": np.array(formula.parameters)}
    specification = Specification(
        formula.recipe, frame, kind, step.reads_states, step.writes_states
    )
    cost = state_bytes / 2 * (1 + (frame.rows + frame.columns) / 16 * bool(kind))
    # Whole blocks of rows make float sums independent of the number of threads.
    return Launch(
        _emit,
        specification,
        step.job,
        step.shape,
        tables,
        tile=(step.shape[-3], width),
        cost=cost,
        row_multiple=1 if kind or formula.subtracts else frame.rows,
    )


def _emit(code: Code, specification: Specification) -> None:
    recipe, frame = specification.recipe, specification.frame
    nodata = code.array("nodata", recipe.source)[0]
    formula = cheapest_formula(recipe, nodata, specification.weighing == "fixed")
    given = code.array("parameters", formula.parameter_type)
    formula.parameters = tuple(given[i] for i in range(formula.parameter_count))
    if specification.weighing:
        weigher = weighing.KINDS[specification.weighing]
        across: along_rows.Stage = along_rows.Weighted(code, frame, formula, weigher)
        down: down_columns.Stage = down_columns.Weighted(code, frame, formula, weigher)
    else:
        across = along_rows.stage(code, frame, formula)
        down = down_columns.stage(code, frame, formula)
    rows = _Source(code, specification, formula)
    sink = _Sink(code, specification, formula, down.rows_at_once)
    for tile in tiles(code, frame):
        if formula.reads_image_value:
            image = tile.plane // code.arguments["volume_planes"]
            formula.parameters = (code.array("extra", formula.parameter_type)[image],)
        down.begin(tile)
        for row in code.range(0, tile.height + frame.rows - 1):
            prefetch = tile.prefetcher(rows.array, row + 1)
            reader = across.prepare(tile, rows.fetch(tile, row), rows.is_cheap, prefetch)
            down.consume(tile, row, reader, functools.partial(sink.row, tile), prefetch)


class _Source:
    """Fetches a row, and reads it as states."""

    def __init__(self, code: Code, specification: Specification, formula: Formula) -> None:
        self.formula, self.holds_states = formula, specification.reads_states
        dtype = formula.accumulator if self.holds_states else formula.source
        count = len(formula.empty) if self.holds_states else 1
        self.array = code.array("source", dtype)
        self.lines = Lines(code, specification.frame, count, dtype)
        self.fills = [code.array("fill", dtype)[part] for part in range(count)]
        self.is_cheap = self.holds_states or (
            formula.lift_is_cheap and not formula.recipe.has_nodata
        )

    def fetch(self, tile: Tile, row: Value) -> along_rows.Reader:
        for part, fill in enumerate(self.fills):
            tile.fetch(self.lines[part], self.array + tile.total * part, fill, row)

        def read(x: Value, lanes: int) -> State:
            loaded = tuple(self.lines[part].load(x, lanes) for part in range(len(self.fills)))
            return loaded if self.holds_states else self.formula.lift(*loaded)

        return read


class _Sink:
    """Finishes states and writes them, or leaves them as they are for the next pass."""

    def __init__(
        self, code: Code, specification: Specification, formula: Formula, rows: int
    ) -> None:
        self.code, self.formula, self.holds_states = code, formula, specification.writes_states
        dtype = formula.accumulator if self.holds_states else formula.result
        self.parts = len(formula.empty) if self.holds_states else 1
        self.array, self.rows = code.array("result", dtype), rows
        self.spill = code.scratch(rows * self.parts * WIDEST_STEP, dtype)
        self.centres = None
        if (formula.reads_centre or formula.recipe.has_nodata) and not self.holds_states:
            self.centres = Lines(code, specification.frame, rows, formula.source, halo=False)

    @contextlib.contextmanager
    def row(
        self, tile: Tile, row: Value, lanes: int, slot: int = 0
    ) -> Iterator[Callable[..., None]]:
        if self.centres:
            nearest = minimum(maximum(row, 0), tile.height - 1)
            source = tile.row_of(self.code.array("centres", self.formula.source), nearest)
            self.centres[slot].copy_from(source, tile.length)
        with contextlib.ExitStack() as stack:
            spills = (
                self.spill + (slot * self.parts + part) * WIDEST_STEP for part in range(self.parts)
            )
            writers = [
                stack.enter_context(
                    tile.writer(self.array + tile.total * part, row, lanes, spill, self.rows)
                )
                for part, spill in enumerate(spills)
            ]

            def write(x: Value, state: State) -> None:
                if not self.holds_states:
                    centre = self.centres and self.centres[slot].load(x, lanes)
                    state = (self.formula.finish(state, centre),)
                for writer, part in zip(writers, state, strict=True):
                    writer(x, part)

            yield write
