"""Scratch rows of a formula's states."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ...formulas import State
from ..emitting.code import Code, Pointer
from ..emitting.tiles import WIDEST_STEP, Frame, Lines
from ..emitting.vector import INDEX, Value

Reader: TypeAlias = Callable[[Any, int], State]
"""Gives the states from an element of a row onwards, for a number of lanes."""


class StateRow:
    def __init__(self, lines: list[Pointer]) -> None:
        self._lines = lines

    def read(self, x: Any, lanes: int) -> State:
        return tuple(line.load(x, lanes) for line in self._lines)

    def write(self, x: Any, state: State) -> None:
        for line, part in zip(self._lines, state, strict=True):
            line[x] = part


class StateRows:
    def __init__(
        self,
        code: Code,
        frame: Frame,
        count: Any,
        parts: int,
        dtype: np.dtype,
        *,
        halo: bool,
        step: int = WIDEST_STEP,
    ) -> None:
        self.lines = Lines(code, frame, count * parts, dtype, halo=halo, step=step)
        self._parts = parts

    def __getitem__(self, row: Value | int) -> StateRow:
        return self.at(self.offset_of(row))

    def offset_of(self, row: Value | int) -> Value:
        return self.lines.pitch * (row * self._parts)

    def at(self, offset: Value) -> StateRow:
        return StateRow([self.lines[part] + offset for part in range(self._parts)])


class RingOrder:
    """The addresses of a ring's rows, twice over, which spares a division and a sum for each."""

    def __init__(self, code: Code, ring: StateRows, slots: Any) -> None:
        self._code, self._lines = code, ring.lines
        self._addresses = code.scratch(2 * slots, INDEX)
        for i in code.range(0, 2 * slots):
            self._addresses[i] = (ring.lines[0] + ring.offset_of(i % slots)).as_number()

    def read(self, first: Value, row: Any, part: int, x: Value, lanes: int) -> Value:
        """`row` counts from the slot `first`."""
        line = self._code.pointer((self._addresses + first)[row], self._lines[0].dtype)
        return line.load(x + self._lines.pitch * part, lanes)


def converted(state: State, dtype: np.dtype) -> State:
    return tuple(part.astype(dtype) for part in state)
