"""Stencils: a tile is staged with its halo, and the formula runs on vectors along its rows."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...._work import Job
from ...borders import centre_point
from ...formulas import State
from ...stencil_formulas import STENCILS, StencilFormula, StencilRecipe, Tap, stencil_formula_for
from ..emitting.code import Code, Pointer
from ..emitting.tiles import WIDEST_STEP, Frame, Lines, Tile, tiles
from ..emitting.vector import INDEX, Value
from ..launch import Circumstances, Launch, circumstances, frame_of

_TILE_ROWS, _TILE_BYTES = 32, 2**18


class Specification(NamedTuple):
    recipe: StencilRecipe
    frame: Frame
    centre: tuple[int, int, int]


def stencil(job: Job, sources: tuple[np.ndarray, ...], result: np.ndarray) -> None:
    addresses = np.array([source.ctypes.data for source in sources], np.int64)
    _launch(job, result.shape, circumstances(result))(sources[0], result, extra=addresses)


@functools.lru_cache(maxsize=128)
def _launch(job: Job, shape: tuple[int, ...], given: Circumstances) -> Launch:
    formula = stencil_formula_for(job, shape[-1])
    frame = frame_of(job, shape, given.streams)
    taps = job.operation
    tables = {
        "points": taps.points,
        "weights": taps.weights.astype(formula.work),
        "parameters": np.array(formula.parameters),
    }
    rows = _TILE_ROWS // min(formula.sources, 2)
    column_bytes = (
        formula.sources
        * frame.layers
        * (rows + frame.rows)
        * frame.channels
        * formula.staged.itemsize
    )
    tile = rows, max(256, _TILE_BYTES // column_bytes)
    specification = Specification(formula.recipe, frame, centre_point(job))
    return Launch(_emit, specification, job, shape, tables, tile=tile, cost=sum(taps.groups) + 4)


class _Staged:
    """A tile of each source in the formula's type. Joined channels lie in planes of their own."""

    def __init__(self, code: Code, frame: Frame, formula: StencilFormula) -> None:
        self.code = code
        self.frame = frame
        self.formula = formula
        self.joined = formula.recipe.channels
        self.step = frame.channels // self.joined
        self.rows = code.arguments["tile_height"] + frame.rows - 1
        self.plane_rows = self.rows * frame.layers
        count = self.plane_rows * formula.sources * self.joined
        self.lines = Lines(code, frame._replace(channels=self.step), count, formula.staged)
        self.raw = code.scratch(
            (code.arguments["tile_width"] + frame.columns + WIDEST_STEP) * frame.channels,
            formula.source,
        )

    def offset(self, layer: Any, row: Any, column: Any) -> Value:
        return (self.rows * layer + row) * self.lines.pitch + column * self.step

    def plane(self, source: Any, channel: int) -> Pointer:
        return self.lines[self.plane_rows * (source * self.joined + channel)]

    def load(self, tile: Tile) -> None:
        code, formula, joined = self.code, self.formula, self.joined
        fill = code.array("fill", formula.source)[0]
        lanes = code.lanes(np.dtype(np.float32), 2)
        for source in code.range(0, formula.sources):
            array = code.pointer(code.array("extra", INDEX)[source], formula.source)
            for layer in code.range(0, self.frame.layers):
                for row in code.range(0, tile.height + self.frame.rows - 1):
                    lines = [
                        self.plane(source, c) + self.offset(layer, row, 0) for c in range(joined)
                    ]
                    if joined == 1 and formula.staged == formula.source:
                        tile.fetch(lines[0], array, fill, row, layer)
                        continue
                    tile.fetch(self.raw, array, fill, row, layer)
                    for x in code.range(0, (tile.length + self.frame.halo) // joined, lanes):
                        pixels = self.raw.load(x * joined, lanes * joined)
                        for channel, line in enumerate(lines):
                            line[x] = pixels.shuffle(range(channel, lanes * joined, joined)).astype(
                                formula.staged
                            )


class _Tap(NamedTuple):
    around: _Around
    offset: Value
    weight: Any

    def at(self, down: int = 0, right: int = 0, source: int = 0, channel: int = 0) -> Value:
        staged = self.around.staged
        return staged.plane(source, channel).load(
            self.offset + staged.offset(0, down, right), self.around.lanes
        )


class _Around:
    def __init__(
        self,
        staged: _Staged,
        offsets: Pointer,
        corner: Value,
        centre: tuple[int, int, int],
        lanes: int,
    ) -> None:
        self.staged, self.lanes, self._offsets, self._corner = staged, lanes, offsets, corner
        self.centre: Any = _Tap(self, corner + staged.offset(*centre), 1)
        self._groups = staged.formula.recipe.groups
        self._starts = [0, *itertools.accumulate(self._groups)]

    def first(self, group: int) -> Any:
        return self._tap(self._starts[group])

    def fold(self, state: State, step: Callable[[State, Tap], State], group: int = 0) -> State:
        start = self._starts[group]
        return self.staged.code.fold(
            self._groups[group], state, lambda state, i: step(state, self._tap(start + i))
        )

    def _tap(self, index: Any) -> Any:
        weight = self.staged.code.array("weights", self.staged.formula.work)[index]
        return _Tap(self, self._corner + self._offsets[index], weight)


def _emit(code: Code, specification: Specification) -> None:
    recipe, frame, centre = specification
    formula = STENCILS[recipe.formula](recipe, code.array("nodata", recipe.source)[0])
    formula.parameters = tuple(
        code.array("parameters", recipe.work)[i] for i in range(formula.parameter_count)
    )
    staged, joined = _Staged(code, frame, formula), recipe.channels
    points = code.array("points", INDEX)
    offsets = code.scratch(sum(recipe.groups), INDEX)
    for i in code.range(0, sum(recipe.groups)):
        offsets[i] = staged.offset(*(points[3 * i + axis] for axis in range(3)))
    lanes = code.lanes(recipe.work, formula.registers if joined == 1 else 1)
    result = code.array("result", recipe.result)
    spill = code.scratch(lanes * joined, recipe.result)
    for tile in tiles(code, frame):
        staged.load(tile)
        for row in code.range(0, tile.height):
            with tile.writer(result, row, lanes * joined, spill) as write:
                for x in code.range(0, tile.length // joined, lanes):
                    around = _Around(staged, offsets, staged.offset(0, row, 0) + x, centre, lanes)
                    write(x * joined, _interleaved(formula.results(around)))


def _interleaved(channels: State) -> Value:
    count, length = len(channels), len(channels) * channels[0].lanes
    spread = [channel.shuffle([i // count for i in range(length)]) for channel in channels]
    merged = spread[0]
    for channel in range(1, count):
        merged = merged.shuffle(
            [i + length * (i % count == channel) for i in range(length)], spread[channel]
        )
    return merged
