"""The stages that reduce a stream of rows downwards, through a ring of recent rows."""

from __future__ import annotations

import contextlib
import functools
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ... import samples
from ...formulas import Formula, State
from ..emitting.code import Code
from ..emitting.tiles import Frame, Lines, Prefetch, Tile
from ..emitting.vector import Value
from .along_rows import row_type
from .states import Reader, RingOrder, StateRow, StateRows, converted
from .weighing import Weighers

# Opens a result row for vectors of some lanes. Rows outside the tile are written nowhere.
Sink: TypeAlias = Callable[..., contextlib.AbstractContextManager[Callable[[Value, State], None]]]

_MOST_DIRECT_ROWS = 3
_MOST_WASTED_ROWS = 32  # for fewer, a loop that skips the results is not worth compiling


class Stage:
    """Gives one result row for each row that it consumes."""

    rows_at_once = 1

    def __init__(self, code: Code, frame: Frame, formula: Formula) -> None:
        self.code, self.frame, self.formula, self.size = code, frame, formula, frame.rows
        self.lanes = code.lanes(formula.accumulator, max(4 // len(formula.empty), 1))

    def begin(self, tile: Tile) -> None:
        """Forgets the previous tile."""

    def consume(self, tile: Tile, row: Value, read: Reader, sink: Sink, prefetch: Prefetch) -> None:
        step = self._step(row)

        def advance(write: Callable[[Value, State], None]) -> None:
            for x in self.code.range(0, tile.length, self.lanes):
                prefetch(x, self.lanes)
                write(x, converted(step(x, read(x, self.lanes)), self.formula.accumulator))

        def advance_and_finish() -> None:
            with sink(row - (self.size - 1), self.lanes) as write:
                advance(write)

        if not isinstance(self.size, int) or self.size <= _MOST_WASTED_ROWS:
            advance_and_finish()
            return
        with self.code.either(row < self.size - 1) as (above_the_tile, in_the_tile):
            with above_the_tile:
                advance(lambda x, state: None)
            with in_the_tile:
                advance_and_finish()

    def _step(self, row: Value) -> Callable[[Value, State], State]:
        raise NotImplementedError

    def _rows(self, count: Any, dtype: np.dtype) -> StateRows:
        parts = len(self.formula.empty)
        return StateRows(self.code, self.frame, count, parts, dtype, halo=False, step=self.lanes)

    def _empty(self, tile: Tile, row: StateRow, dtype: np.dtype) -> None:
        empty = tuple(self.code.value(none, dtype, self.lanes) for none in self.formula.empty)
        for x in self.code.range(0, tile.length, self.lanes):
            row.write(x, empty)


class Direct(Stage):
    """Combines all the window's rows each time."""

    def __init__(self, code: Code, frame: Frame, formula: Formula) -> None:
        super().__init__(code, frame, formula)
        self.ring = self._rows(self.size - 1, formula.accumulator)

    def _step(self, row: Value) -> Callable[[Value, State], State]:
        earlier = [self.ring[(row + i) % (self.size - 1)] for i in range(self.size - 1)]

        def step(x: Value, state: State) -> State:
            state = converted(state, self.formula.accumulator)
            states = [*(kept.read(x, self.lanes) for kept in earlier), state]
            if earlier:
                earlier[0].write(x, state)
            return functools.reduce(self.formula.combine, states)

        return step


class AnyDirect(Stage):
    """`Direct` for a window that is given at run time, in the same order."""

    def __init__(self, code: Code, frame: Frame, formula: Formula) -> None:
        super().__init__(code, frame, formula)
        self.ring = self._rows(self.size, formula.accumulator)
        self.order = RingOrder(code, self.ring, self.size)

    def _step(self, row: Value) -> Callable[[Value, State], State]:
        newest = row % self.size
        slot, parts = self.ring[newest], range(len(self.formula.empty))

        def step(x: Value, state: State) -> State:
            def kept(i: Any) -> State:
                return tuple(self.order.read(newest + 1, i, part, x, self.lanes) for part in parts)

            slot.write(x, state)
            return self.code.fold(
                self.size - 1, kept(0), lambda total, i: self.formula.combine(total, kept(i + 1))
            )

        return step


class RunningSums(Stage):
    """A sum for each column: add the row that enters, and subtract the one that leaves."""

    def __init__(self, code: Code, frame: Frame, formula: Formula) -> None:
        super().__init__(code, frame, formula)
        self.narrow = row_type(frame, formula)
        self.ring = self._rows(self.size, self.narrow)
        self.sums = self._rows(1, formula.accumulator)[0]

    def begin(self, tile: Tile) -> None:
        self._empty(tile, self.sums, self.formula.accumulator)
        for row in self.code.range(0, self.size):
            self._empty(tile, self.ring[row], self.narrow)

    def _step(self, row: Value) -> Callable[[Value, State], State]:
        slot = self.ring[row % self.size]

        def step(x: Value, entering: State) -> State:
            changes = map(self._change, entering, slot.read(x, self.lanes))
            sums = tuple(map(operator.add, self.sums.read(x, self.lanes), changes))
            slot.write(x, entering)
            self.sums.write(x, sums)
            return sums

        return step

    def _change(self, new: Value, old: Value) -> Value:
        """Widens only the difference, where the narrow type holds that with its sign."""
        low, high = samples.limits(self.formula.source)
        wide, signed = self.formula.accumulator, np.dtype(f"i{self.narrow.itemsize}")
        if self.narrow != wide and (high - low) * self.frame.columns <= samples.limits(signed)[1]:
            return (new - old).view(signed).astype(wide)
        return new.astype(wide) - old.astype(wide)


class BlockScans(Stage):
    """Van Herk's method: a window is a suffix of one block of rows and a prefix of the next.

    The ring holds the current block's rows as far as it has come, then the last block's suffixes,
    then a row that stays empty.
    """

    def __init__(self, code: Code, frame: Frame, formula: Formula) -> None:
        super().__init__(code, frame, formula)
        self.ring = self._rows(self.size + 2, formula.accumulator)
        self.prefix = self.ring[self.size + 1]

    def begin(self, tile: Tile) -> None:
        self._empty(tile, self.ring[self.size], self.formula.accumulator)
        self._empty(tile, self.prefix, self.formula.accumulator)

    def consume(self, tile: Tile, row: Value, read: Reader, sink: Sink, prefetch: Prefetch) -> None:
        super().consume(tile, row, read, sink, prefetch)
        code, lanes = self.code, self.lanes
        with code.when(row % self.size == self.size - 1):
            self._empty(tile, self.prefix, self.formula.accumulator)
            for back in code.range(2, self.size):
                upper, lower = self.ring[self.size - back], self.ring[self.size + 1 - back]
                for x in code.range(0, tile.length, lanes):
                    upper.write(x, self.formula.combine(upper.read(x, lanes), lower.read(x, lanes)))

    def _step(self, row: Value) -> Callable[[Value, State], State]:
        slot, suffix = self.ring[row % self.size], self.ring[row % self.size + 1]

        def step(x: Value, state: State) -> State:
            prefix = self.formula.combine(self.prefix.read(x, self.lanes), state)
            slot.write(x, state)
            self.prefix.write(x, prefix)
            return self.formula.combine(suffix.read(x, self.lanes), prefix)

        return step


class Weighted(Stage):
    """Weighs the ring's rows, for several results at once."""

    def __init__(self, code: Code, frame: Frame, formula: Formula, weighers: Weighers) -> None:
        super().__init__(code, frame, formula)
        self.weigher = weighers.down(code, "column", self.size, formula.accumulator, weighers.group)
        registers = self.weigher.registers if len(formula.empty) == 1 else 4
        self.lanes = code.lanes(formula.accumulator, registers)
        if isinstance(self.size, int):
            self.rows_at_once = min(self.size, 4)  # which share their loads
        # Unrolled taps go a register at a time, or they would spill. A loop needs more to work on.
        self.width = (
            code.lanes(formula.accumulator) if self.weigher.is_unrolled else self.lanes // 2
        )
        self.slots = self.size + self.rows_at_once - 1
        self.ring = self._rows(self.slots, formula.accumulator)
        self.order = RingOrder(code, self.ring, self.slots)
        self.later_parts = [
            Lines(code, frame, self.rows_at_once, formula.accumulator, halo=False)
            for _ in formula.empty[1:]
        ]

    def consume(self, tile: Tile, row: Value, read: Reader, sink: Sink, prefetch: Prefetch) -> None:
        code, lanes, group = self.code, self.lanes, self.rows_at_once
        slot = self.ring[row % self.slots]
        for x in code.range(0, tile.length, lanes):
            prefetch(x, lanes)
            slot.write(x, self.weigher.handed_on(read(x, lanes)))
        newest = row - (self.size - 1)
        is_due = (newest % group == group - 1) | (newest == tile.height - 1)
        with code.when((newest >= 0) & is_due), contextlib.ExitStack() as stack:
            first = newest - newest % group
            top = first % self.slots
            writers = [stack.enter_context(sink(first + i, self.width, i)) for i in range(group)]
            # A loop for each part, since the rows of several would not fit the registers.
            for part, lines in enumerate(self.later_parts, start=1):
                for x in code.range(0, tile.length, self.width):
                    for i, total in enumerate(self._totals(top, part, x)):
                        lines[i][x] = total
            for x in code.range(0, tile.length, self.width):
                for i, total in enumerate(self._totals(top, 0, x)):
                    others = (lines[i].load(x, self.width) for lines in self.later_parts)
                    writers[i](x, (total, *others))

    def _totals(self, top: Value, part: int, x: Value) -> list[Value]:
        totals = self.weigher.down_totals(
            lambda i: (self.order.read(top, i, part, x, self.width),), self.rows_at_once
        )
        return [total for (total,) in totals]


def stage_for(rows: int, formula: Formula, *, is_general: bool) -> type[Stage]:
    is_short = rows <= _MOST_DIRECT_ROWS
    if is_short and not is_general:
        return Direct
    if formula.subtracts:
        return RunningSums
    # Only where the order of combining can show does a general kernel have to follow it.
    return AnyDirect if is_short and not formula.idempotent else BlockScans
