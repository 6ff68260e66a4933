"""Scratch rows of a formula's states."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ...formulas import State
from ..emitting.code import Code, Pointer
from ..emitting.tiles import Frame, Lines
from ..emitting.vector import Value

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
        self, code: Code, frame: Frame, count: Any, parts: int, dtype: np.dtype, *, halo: bool
    ) -> None:
        self._lines = Lines(code, frame, count * parts, dtype, halo=halo)
        self._parts = parts

    def __getitem__(self, row: Value | int) -> StateRow:
        return self.at(self.offset_of(row))

    def offset_of(self, row: Value | int) -> Value:
        return self._lines.pitch * (row * self._parts)

    def at(self, offset: Value) -> StateRow:
        return StateRow([self._lines[part] + offset for part in range(self._parts)])


def converted(state: State, dtype: np.dtype) -> State:
    return tuple(part.astype(dtype) for part in state)
