"""Generates min/max networks that select ranks from a tile of overlapping windows.

The tile is halved again and again. At each step, the samples that all remaining windows share are
sorted and merged in once for all of them, and those that can no longer hold a wanted rank are
dropped (Adams 2021; Sugy 2025). The CPU and CUDA backends both emit the result.
"""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

Point = tuple[int, int, int]  # layer, row, column, from the first window's corner


class Step(NamedTuple):
    """A wire. "load" has a point as operands; "min" and "max" have two earlier wires."""

    operation: str
    operands: tuple[int, ...]


class Output(NamedTuple):
    row: int
    column: int
    kept: tuple[int, ...]  # the wires of the wanted ranks, in no order
    top: int | None  # the window's maximum, which shows whether it holds a NaN


class Network(NamedTuple):
    """Wires by number, each after its operands, with each output right after its last wire."""

    program: tuple[tuple[int, Step] | Output, ...]

    @property
    def comparisons(self) -> int:
        return sum(not isinstance(i, Output) and i[1].operation != "load" for i in self.program)


class Request(NamedTuple):
    sizes: tuple[int, int, int]
    mask: bytes | None
    tile: tuple[int, int]  # rows and columns of outputs
    first: int  # the wanted ranks, both included
    last: int
    with_top: bool


@functools.lru_cache(maxsize=32)
def selection_network(request: Request) -> Network:
    return _Builder(request).network()


class _Builder:
    def __init__(self, request: Request) -> None:
        self.request = request
        footprint = np.ones(request.sizes, bool)
        if request.mask is not None:
            footprint = np.frombuffer(request.mask, bool).reshape(request.sizes)
        self.points = np.argwhere(footprint).tolist()
        self.wires: dict[Step, int] = {}
        self.steps: list[Step] = []
        self.sorted_sets: dict[frozenset[Point], list[int]] = {}
        self.outputs: list[Output] = []

    def network(self) -> Network:
        rows, columns = self.request.tile
        self._descend(range(rows), range(columns), frozenset(), [], 0, None)
        program: list[tuple[int, Step] | Output] = []
        done: set[int] = set()
        for output in self.outputs:
            pending = [*output.kept, *([] if output.top is None else [output.top])]
            needed = set()
            while pending:
                wire = pending.pop()
                if wire not in done and wire not in needed:
                    needed.add(wire)
                    if self.steps[wire].operation != "load":
                        pending += self.steps[wire].operands
            program += [*((wire, self.steps[wire]) for wire in sorted(needed)), output]
            done |= needed
        return Network(tuple(program))

    def _descend(
        self,
        rows: range,
        columns: range,
        seen: frozenset[Point],
        candidates: list[int],
        dropped_below: int,
        top: int | None,
    ) -> None:
        shared = frozenset.intersection(*(self._window(r, c) for r in rows for c in columns))
        if fresh := self._sorted(shared - seen):
            candidates = self._merge(candidates, fresh)
            if self.request.with_top:
                greatest = self._greatest(shared - seen)
                top = greatest if top is None else self._wire("max", top, greatest)
        unseen = len(self.points) - len(shared)
        start = max(0, self.request.first - dropped_below - unseen)
        candidates = candidates[start : self.request.last - dropped_below + 1]
        if len(rows) == len(columns) == 1:
            self.outputs.append(Output(rows[0], columns[0], self._unsorted(candidates), top))
            return
        if len(rows) >= len(columns):
            halves = [(half, columns) for half in _halves(rows)]
        else:
            halves = [(rows, half) for half in _halves(columns)]
        for half in halves:
            self._descend(*half, shared, candidates, dropped_below + start, top)

    def _window(self, row: int, column: int) -> frozenset[Point]:
        return frozenset((z, y + row, x + column) for z, y, x in self.points)

    def _wire(self, operation: str, *operands: int) -> int:
        step = Step(operation, operands if operation == "load" else tuple(sorted(operands)))
        if step not in self.wires:
            self.wires[step] = len(self.steps)
            self.steps.append(step)
        return self.wires[step]

    def _sorted(self, points: frozenset[Point]) -> list[int]:
        if len(points) <= 1:
            return [self._wire("load", *point) for point in points]
        if points not in self.sorted_sets:
            low, high = _split(points)
            self.sorted_sets[points] = self._merge(self._sorted(low), self._sorted(high))
        return self.sorted_sets[points]

    def _greatest(self, points: frozenset[Point]) -> int:
        return self._sorted(points)[-1]

    def _merge(self, first: Sequence[int], second: Sequence[int]) -> list[int]:
        """Batcher's odd-even merge, for sorted lists of any lengths."""
        if not first or not second:
            return [*first, *second]
        if len(first) == len(second) == 1:
            return [self._wire(operation, first[0], second[0]) for operation in ("min", "max")]
        even = self._merge(first[::2], second[::2])
        odd = self._merge(first[1::2], second[1::2])
        pairs = min(len(odd), len(even) - 1)
        merged = even[:1]
        for i in range(pairs):
            merged += self._merge(odd[i : i + 1], even[i + 1 : i + 2])
        return merged + odd[pairs:] + even[pairs + 1 :]

    def _unsorted(self, wires: list[int]) -> tuple[int, ...]:
        """A sum needs no order: where both ends of a comparison are kept, keep its operands."""
        kept = Counter(wires)
        for wire in range(max(wires), -1, -1):
            if kept[wire] and self.steps[wire].operation == "max":
                operands = self.steps[wire].operands
                partner = self.wires.get(Step("min", operands), -1)
                if kept[partner]:
                    kept.subtract((wire, partner))
                    kept.update(operands)
        return tuple(sorted(kept.elements()))


def _halves(span: range) -> tuple[range, range]:
    return span[: len(span) // 2], span[len(span) // 2 :]


def _split(points: frozenset[Point]) -> tuple[frozenset[Point], frozenset[Point]]:
    """Cuts across the shortest side, so that neighbouring tiles find the same sorted lines."""
    lines = [sorted({point[axis] for point in points}) for axis in range(3)]
    axis = min((axis for axis in range(3) if len(lines[axis]) > 1), key=lambda a: len(lines[a]))
    middle = lines[axis][len(lines[axis]) // 2]
    low = frozenset(point for point in points if point[axis] < middle)
    return low, points - low
