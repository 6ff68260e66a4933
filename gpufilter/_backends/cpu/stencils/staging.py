"""A stencil's tile with its halo, and the taps around a pixel in it.

The window and its taps are given at run time, so one kernel serves a formula at every size.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...formulas import State
from ...stencil_formulas import STRETCH, Fold, StencilRecipe, Tap
from ..emitting.code import Code, Pointer
from ..emitting.tiles import WIDEST_STEP, Frame, Lines, Prefetch, Tile
from ..emitting.vector import INDEX, Value, maximum, minimum


class Specification(NamedTuple):
    recipe: StencilRecipe
    frame: Frame
    registers: int = 0  # that a dense kernel takes along a row at once


class Staged:
    """A tile of each source in the formula's type. Joined channels lie in planes of their own."""

    def __init__(self, code: Code, specification: Specification) -> None:
        recipe, frame = specification.recipe, specification.frame.resolved(code)
        self.code, self.frame = code, frame
        self.formula = formula = recipe.formula(recipe, code.array("nodata", recipe.source)[0])
        given = code.array("parameters", formula.parameter_type)
        formula.parameters = tuple(given[i] for i in range(formula.parameter_count))
        self.joined = recipe.channels or frame.channels
        self._step = frame.channels if recipe.channels == 1 else 1
        self._rows = code.arguments["tile_height"] + frame.rows - 1
        self._plane_rows = self._rows * frame.layers
        count = self._plane_rows * formula.sources * self.joined
        self._lines = Lines(code, frame._replace(channels=self._step), count, formula.staged)
        raw_pixels = code.arguments["tile_width"] + frame.columns + WIDEST_STEP
        self._raw = code.scratch(raw_pixels * frame.channels, formula.source)
        points = code.array("points", INDEX)
        self.tap_offsets = code.scratch(code.arguments["tap_count"], INDEX)
        for i in code.range(0, code.arguments["tap_count"]):
            self.tap_offsets[i] = self.offset(*(points[3 * i + axis] for axis in range(3)))
        self.centre_offset = self.offset(*(code.array("centre", INDEX)[i] for i in range(3)))

    def line_at(self, layer: Any, row: Any) -> Value:
        return (self._rows * layer + row) * self._lines.pitch

    def offset(self, layer: Any, row: Any, column: Any) -> Value:
        return self.line_at(layer, row) + column * self._step

    def plane(self, source: Any, channel: Any) -> Pointer:
        return self._lines[self._plane_rows * (source * self.joined + channel)]

    def around(self, row: Value, x: Value, lanes: int) -> Around:
        return Around(self, self.offset(0, row, 0) + x, lanes)

    def load(self, tile: Tile) -> None:
        code, formula = self.code, self.formula
        fill = code.array("fill", formula.source)[0]
        is_as_given = formula.recipe.channels == 1 and formula.staged == formula.source
        for source in code.range(0, formula.sources):
            array = self._array(source)
            for layer in code.range(0, self.frame.layers):
                for row in code.range(0, tile.height + self.frame.rows - 1):
                    at = self.offset(layer, row, 0)
                    if is_as_given:
                        tile.fetch(self.plane(source, 0) + at, array, fill, row, layer)
                    else:
                        tile.fetch(self._raw, array, fill, row, layer)
                        self._part_channels(source, at, tile.length + self.frame.halo)

    def prefetcher(self, tile: Tile, row: Value) -> Prefetch:
        """Asks for this row of the tile below, so that its staging need not wait for memory."""
        source = self.code.array("source", self.formula.source)
        return tile.prefetcher(source, row + tile.height + self.frame.rows - 1)

    def _array(self, source: Value) -> Pointer:
        """The addresses of all sources but the first are listed in `extra`."""
        code, dtype = self.code, self.formula.source
        first = code.array("source", dtype)
        if self.formula.sources == 1:
            return first
        listed = code.pointer(code.array("extra", INDEX)[maximum(source - 1, 0)], dtype)
        return first.otherwise(source == 0, listed)

    def _part_channels(self, source: Value, at: Value, length: Value) -> None:
        """Converts the raw row, and deals its channels out to their planes."""
        code, joined, dtype = self.code, self.joined, self.formula.staged
        pixels = length // joined
        if not isinstance(joined, int):
            for band in code.range(0, joined):
                line = self.plane(source, band) + at
                for x in code.range(0, pixels):
                    line[x] = self._raw[x * joined + band].astype(dtype)
            return
        lanes = code.lanes(np.dtype(np.float32), 2)
        lines = [self.plane(source, channel) + at for channel in range(joined)]
        for x in code.range(0, pixels, lanes):
            mixed = self._raw.load(x * joined, lanes * joined)
            for channel, line in enumerate(lines):
                line[x] = mixed.shuffle(range(channel, lanes * joined, joined)).astype(dtype)


class _Tap(NamedTuple):
    around: Around
    offset: Value
    weight: Any

    def at(self, down: int = 0, right: int = 0, source: int = 0, channel: Any = 0) -> Value:
        staged = self.around.staged
        line = staged.plane(source, channel) + self.around.corner + staged.offset(0, down, right)
        return line.load(self.offset, self.around.lanes)


class Around:
    """The windows of `lanes` neighbouring elements."""

    def __init__(self, staged: Staged, corner: Value, lanes: int) -> None:
        self.staged, self.corner, self.lanes = staged, corner, lanes
        self.centre: Any = _Tap(self, staged.centre_offset, 1)
        self._code, self._starts = staged.code, staged.code.array("group_starts", INDEX)

    def tap(self, index: Any) -> Any:
        weight = self._code.array("weights", self.staged.formula.work)[index]
        return _Tap(self, self.staged.tap_offsets[index], weight)

    def first(self, group: Any) -> Any:
        return self.tap(self._starts[group])

    def fold(self, state: State, step: Callable[[State, Tap], State], group: Any = 0) -> State:
        return self._fold_over(self._starts[group], self._starts[group + 1])(state, step)

    def fold_stretches(
        self, state: State, step: Callable[[State, Fold], State], group: Any = 0
    ) -> State:
        start, stop = self._starts[group], self._starts[group + 1]

        def take_stretch(state: State, i: Value) -> State:
            first = start + i * STRETCH
            return step(state, self._fold_over(first, minimum(first + STRETCH, stop)))

        return self._code.fold((stop - start + STRETCH - 1) // STRETCH, state, take_stretch)

    def _fold_over(self, start: Value, stop: Value) -> Fold:
        return lambda state, step: self._code.fold(
            stop - start, state, lambda state, i: step(state, self.tap(start + i))
        )

    def repeat(
        self, state: State, is_open: Callable[[State], Value], step: Callable[[State], State]
    ) -> State:
        variables = [self._code.variable(part) for part in state]

        def current() -> State:
            return tuple(variable.value for variable in variables)

        with self._code.repeat_while(lambda: is_open(current()).any()):
            for variable, part in zip(variables, step(current()), strict=True):
                variable.value = part
        return current()

    def size_of(self, group: Any) -> Value:
        return (self._starts[group + 1] - self._starts[group]).astype(
            self.staged.formula.recipe.total
        )

    def fold_groups(
        self,
        state: State,
        step: Callable[[State, Any], State],
        is_open: Callable[[State], Value] | None = None,
    ) -> State:
        groups = self._code.arguments["group_count"]
        if is_open is None:
            return self._code.fold(groups, state, step)
        return self.repeat(
            (self._code.index(0), *state),
            lambda own: is_open(own[1:]).any() & (own[0] < groups),
            lambda own: (own[0] + 1, *step(own[1:], own[0])),
        )[1:]
