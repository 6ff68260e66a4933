"""Window reductions: plans the passes, and emits the kernel that fuses the last two axes.

Each row is fetched with its borders, lifted, and reduced along itself (`along_rows`); a ring of
such rows is reduced downwards (`down_columns`) and finished. Any further axes take a pass each
beforehand, which leaves states in a temporary array.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ...._work import Job
from ... import Prepared
from ...formulas import Formula, Recipe, State, formula_for
from ...passes import Pass, passes
from ..emitting.code import Code
from ..emitting.tiles import WIDEST_STEP, Frame, Lines, Tile, tiles
from ..emitting.vector import Value, maximum, minimum, where
from ..launch import TiledLaunch, frame_of
from ..specialising import Choice
from . import along_rows, down_columns, weighing
from .byte_means import cheapest_formula

_LINE_BYTES = 2**14
# Narrower tiles would fit the L2 cache, but lose more to their halos. A general kernel reads all
# of its ring of weighed rows for each result row, and so needs them to fit.
_RING_BYTES, _GENERAL_WEIGHED_RING_BYTES = 2**20, 2**18
# Timed by `bench/specialising.py`.
_GENERAL_COST, _GENERAL_SHARE = 0.8, 0.25  # beyond a special kernel's, and in proportion to it
_COMPILE_SECONDS, _COMPILE_SECONDS_A_TAP = 0.1, 0.004


class Specification(NamedTuple):
    formula: type[Formula]
    recipe: Recipe
    frame: Frame
    down: type[down_columns.Stage] | None  # unless there are weighers
    weighers: weighing.Weighers | None
    reads_states: bool
    writes_states: bool


def prepare_reduction(job: Job, source: np.ndarray, *_: np.ndarray) -> Prepared:
    return _prepared(job, source.shape)


@functools.lru_cache(maxsize=128)
def _prepared(job: Job, shape: tuple[int, ...]) -> Prepared:
    formula = formula_for(job)
    *leading, last = (_choice(formula, step) for step in passes(job, formula, shape))
    if not leading and not formula.reads_image_value:
        return last

    def run(source: np.ndarray, result: np.ndarray, image_values: np.ndarray | None = None) -> None:
        if image_values is not None:
            image_values = image_values.astype(formula.parameter_type)
        current = source
        for launch in leading:
            states = np.empty((len(formula.empty), *shape), formula.accumulator)
            launch(current, states)
            current = states
        last(current, result, source, image_values)

    return run


def _choice(formula: Formula, step: Pass) -> Choice:
    general, special = (_launch(formula, step, is_general) for is_general in (True, False))
    taps = 0 if step.weights is None else weighing.unrolled_taps(step.weights)
    seconds = (_COMPILE_SECONDS + _COMPILE_SECONDS_A_TAP * taps) * len(formula.empty)
    return Choice(general, special, seconds)


def _launch(formula: Formula, step: Pass, is_general: bool) -> TiledLaunch:
    frame, recipe = frame_of(step.job, step.shape), formula.recipe
    weighers, tables = weighing.weighers_for(formula, step)
    is_fixed_point = weighing.FixedPointWeigher in (weighers or ())
    is_whole = not (weighers or step.reads_states or step.writes_states)
    if is_general and is_whole and formula.subtracts and recipe.accumulator.itemsize == 2:
        # One kernel then serves both small and large windows.
        recipe = recipe._replace(accumulator=np.dtype(f"{recipe.accumulator.kind}4"))
    kind = cheapest_formula(recipe, is_fixed_point)
    tables |= along_rows.span_tables(frame.columns, formula) | {
        "fill": step.fill,
        "parameters": np.array(formula.parameters),
        "weight": np.array([formula.weight, formula.headroom], recipe.accumulator)
        if _divides(formula, step)
        else 0,
    }
    if is_general:
        recipe = recipe._replace(weight=None if _divides(formula, step) else 1)
    specification = Specification(
        kind,
        recipe,
        frame.of_any_size() if is_general else frame,
        None if weighers else down_columns.stage_for(frame.rows, formula, is_general=is_general),
        weighers,
        step.reads_states,
        step.writes_states,
    )
    ring_type = (
        recipe.accumulator if weighers or is_general else along_rows.row_type(frame, formula)
    )
    state_bytes = len(formula.empty) * (2 if is_fixed_point else ring_type.itemsize)
    ring_bytes = _GENERAL_WEIGHED_RING_BYTES if is_general and weighers else _RING_BYTES
    row_bytes = min(_LINE_BYTES, ring_bytes // frame.rows)
    width = max(row_bytes // (state_bytes * frame.channels), 4 * frame.columns, 256)
    cost = len(formula.empty) * (1 if is_fixed_point else formula.accumulator.itemsize / 2)
    if weighers:
        cost *= 1 + (frame.rows + frame.columns) / 8
    return TiledLaunch(
        _emit,
        specification,
        step.job,
        step.shape,
        tables,
        tile=(step.shape[-3], width),
        cost=cost + _GENERAL_COST + cost * _GENERAL_SHARE if is_general else cost,
        # Whole blocks of rows make float sums independent of the number of threads.
        row_multiple=1 if weighers or formula.subtracts else frame.rows,
    )


def _divides(formula: Formula, step: Pass) -> bool:
    """Whether the window's weight matters. Weights in floats are scaled beforehand."""
    is_scaled = step.weights is not None and formula.accumulator.kind == "f"
    return not (formula.idempotent or is_scaled)


def _emit(code: Code, specification: Specification) -> None:
    recipe, frame = specification.recipe, specification.frame.resolved(code)
    specification = specification._replace(frame=frame)
    formula = specification.formula(recipe, code.array("nodata", recipe.source)[0])
    given = code.array("parameters", formula.parameter_type)
    formula.parameters = tuple(given[i] for i in range(formula.parameter_count))
    if recipe.weight is None:
        formula.weight = code.array("weight", formula.accumulator)[0]
        if recipe.source.kind == "f":
            formula.headroom = code.array("weight", formula.accumulator)[1]
    if weighers := specification.weighers:
        across: along_rows.Stage = along_rows.Weighted(code, frame, formula, weighers.across)
        down: down_columns.Stage = down_columns.Weighted(code, frame, formula, weighers.down)
    else:
        assert specification.down
        across, down = (
            along_rows.stage(code, frame, formula),
            specification.down(code, frame, formula),
        )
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
            if self.holds_states:
                return loaded
            # Some kernels store these before they add them, and all must round alike.
            return tuple(part.rounded() for part in self.formula.lift(*loaded))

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
                    centre = self.centres and self.centres[slot].load(x, lanes)
                    state = (self._finished(state, centre),)
                for writer, part in zip(writers, state, strict=True):
                    writer(x, part)

            yield write

    def _finished(self, state: State, centre: Any) -> Value:
        value = self.formula.finish(tuple(part.rounded() for part in state), centre)
        if value.dtype.kind != "f" or self.formula.source.kind != "f" or self.formula.idempotent:
            return value
        # Which of two NaNs a sum keeps depends on the registers that LLVM picks.
        return where(np.isnan(value), np.nan, value)
