"""Scratch rows that are dealt into phases, so that one lane can serve neighbouring windows.

With two phases, a row holds its even pixels and then its odd ones. A vector from the first and a
vector from the second then have neighbours in each lane.

Pixels of three channels fit no vector, so their single samples are dealt. A sample's neighbour is
three further on, and so still in another phase. Only the first samples of a row are nobody's
neighbours, and the lanes start a little early to reach them.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..emitting.code import Code, Pointer
from ..emitting.tiles import WIDEST_STEP, Frame, Lines
from ..emitting.vector import Value, joined


class PhasedLines:
    """A `place` counts elements within a phase. The number of phases is a power of two."""

    def __init__(self, code: Code, frame: Frame, count: int, dtype: Any, phases: int) -> None:
        self._code, self._channels, self.phases = code, frame.channels, phases
        self._dealt = frame.channels & -frame.channels  # the elements that stay together
        self._lines = Lines(code, frame, 1 + count * phases, dtype, parts=phases)

    def __getitem__(self, row: Any) -> Pointer:
        return self._lines[1 + row * self.phases]  # the first is room for an early start

    def places(self, length: Value, lanes: int) -> Iterator[Value]:
        """Those of the vectors that cover `length` results."""
        _, early = self._located(self.phases - 1)
        turn = self._dealt * self.phases
        return self._code.range(-early, (length + (turn - 1)) // turn * self._dealt, lanes)

    def offset(self, place: Value, column: int) -> Value:
        """In a line, of the samples that lie `column` pixels to the right of a place."""
        phase, further = self._located(column)
        return place + further + self._lines.pitch * phase

    def row_lanes(self, lanes: int) -> int:
        """How many to deal or collect at once, for about `lanes` in each phase."""
        return min(max(lanes, self._dealt) * self.phases, WIDEST_STEP)

    def deal(self, line: Pointer, x: Value, values: Value) -> None:
        """Stores the samples of a row from its element x."""
        for phase, picks in enumerate(self._picks(values.lanes)):
            line[x // self.phases + self._lines.pitch * phase] = values.shuffle(picks.tolist())

    def collected(self, line: Pointer, x: Value, lanes: int) -> Value:
        """The opposite of `deal`."""
        starts = (x // self.phases + self._lines.pitch * phase for phase in range(self.phases))
        parts = joined([line.load(start, lanes // self.phases) for start in starts])
        return parts.shuffle(np.argsort(self._picks(lanes), axis=None).tolist())

    def _located(self, column: int) -> tuple[int, int]:
        further, phase = divmod(column * self._channels // self._dealt, self.phases)
        return phase, further * self._dealt

    def _picks(self, lanes: int) -> np.ndarray:
        """For each phase, its lanes of a row's vector."""
        by_turns = np.arange(lanes).reshape(-1, self.phases, self._dealt)
        return by_turns.swapaxes(0, 1).reshape(self.phases, -1)
