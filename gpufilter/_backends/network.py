"""Generates min/max networks that select ranks from a tile of overlapping windows.

The tile is halved again and again. At each step, the samples that all remaining windows share are
sorted and merged in once for all of them, and those that can no longer hold a wanted rank are
dropped (Adams 2021; Sugy 2025). Where ranks are summed, those sure to be among them leave too, into
a total that the windows share. The CPU and CUDA backends both emit the result.
"""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

Point = tuple[int, int, int]  # layer, row, column, from the first window's corner
_READS = ("load", "presence")


class Gate(NamedTuple):
    """A wire. "load" and "presence" have a point as operands, and the others have earlier wires.

    "load", "min" and "max" give keys. "term" makes a total of a key, and "add" joins two totals.
    "presence" counts a sample unless it is missing, and "count" joins two counts.
    """

    operation: str
    operands: tuple[int, ...]


class Output(NamedTuple):
    row: int
    column: int
    values: tuple[int, ...]  # the key of each wanted rank, or their one total
    top: int | None  # the window's maximum, which shows whether it holds a NaN
    present: int | None  # how many of its samples are not missing


# Wires by number, each after its operands, with each output right after its last wire.
Network = tuple[tuple[int, Gate] | Output, ...]


class Request(NamedTuple):
    sizes: tuple[int, int, int]
    mask: bytes | None
    tile: tuple[int, int]  # rows and columns of outputs
    first: int  # the wanted ranks, both included
    last: int
    with_top: bool
    # Missing samples sort last, so their count decides which rank is wanted, and none is summed.
    has_gaps: bool = False
    sums: bool = True  # or else only the first and the last rank are given


@functools.lru_cache(maxsize=32)
def selection_network(request: Request) -> Network:
    return _Builder(request).network()


class _Pool(NamedTuple):
    """Some of a window's samples."""

    candidates: tuple[int, ...] = ()  # sorted
    dropped_below: int = 0
    summed: int = 0
    total: int | None = None  # of those summed
    top: int | None = None
    present: int | None = None


class _Builder:
    def __init__(self, request: Request) -> None:
        self.request = request
        footprint = np.ones(request.sizes, bool)
        if request.mask is not None:
            footprint = np.frombuffer(request.mask, bool).reshape(request.sizes)
        self.points = np.argwhere(footprint).tolist()
        self.wires: dict[Gate, int] = {}
        self.gates: list[Gate] = []
        self.sorted_sets: dict[frozenset[Point], _Pool] = {}
        self.outputs: list[Output] = []

    def network(self) -> Network:
        rows, columns = self.request.tile
        self._descend(range(rows), range(columns), frozenset(), _Pool())
        program: list[tuple[int, Gate] | Output] = []
        done: set[int] = set()
        for output in self.outputs:
            pending = [w for w in (*output.values, output.top, output.present) if w is not None]
            needed = set()
            while pending:
                wire = pending.pop()
                if wire not in done and wire not in needed:
                    needed.add(wire)
                    if self.gates[wire].operation not in _READS:
                        pending += self.gates[wire].operands
            program += [*((wire, self.gates[wire]) for wire in sorted(needed)), output]
            done |= needed
        return tuple(program)

    def _descend(self, rows: range, columns: range, seen: frozenset[Point], pool: _Pool) -> None:
        shared = self._shared(rows, columns)
        pool = self._joined(pool, self._sorted(shared - seen))
        pool = self._narrowed(pool, len(self.points) - len(shared))
        if len(rows) == len(columns) == 1:
            values = pool.candidates if pool.total is None else (pool.total,)
            self.outputs.append(Output(rows[0], columns[0], values, pool.top, pool.present))
            return
        cuts = []
        if len(rows) > 1:
            cuts.append([(half, columns) for half in _halves(rows)])
        if len(columns) > 1:
            cuts.append([(rows, half) for half in _halves(columns)])
        # The earlier a sample is merged in, the more windows share the work.
        for half in max(cuts, key=lambda halves: len(self._shared(*halves[0]))):
            self._descend(*half, shared, pool)

    def _shared(self, rows: range, columns: range) -> frozenset[Point]:
        return frozenset.intersection(*(self._window(r, c) for r in rows for c in columns))

    def _window(self, row: int, column: int) -> frozenset[Point]:
        return frozenset((z, y + row, x + column) for z, y, x in self.points)

    def _wire(self, operation: str, *operands: int) -> int:
        gate = Gate(operation, operands if operation in _READS else tuple(sorted(operands)))
        if gate not in self.wires:
            self.wires[gate] = len(self.gates)
            self.gates.append(gate)
        return self.wires[gate]

    def _either(self, operation: str, first: int | None, second: int | None) -> int | None:
        if first is None or second is None:
            return second if first is None else first
        return self._wire(operation, first, second)

    def _sorted(self, points: frozenset[Point]) -> _Pool:
        if not points:
            return _Pool()
        if points not in self.sorted_sets:
            if len(points) == 1:
                pool = _Pool((self._wire("load", *min(points)),))
                if self.request.has_gaps:
                    pool = pool._replace(present=self._wire("presence", *min(points)))
            else:
                pool = self._joined(*map(self._sorted, _split(points)))
            # The greatest sample is the last candidate, unless it may have left the pool.
            if self.request.with_top and len(pool.candidates) == len(points):
                pool = pool._replace(top=pool.candidates[-1])
            self.sorted_sets[points] = self._narrowed(pool, len(self.points) - len(points))
        return self.sorted_sets[points]

    def _joined(self, first: _Pool, second: _Pool) -> _Pool:
        return _Pool(
            tuple(self._merge(first.candidates, second.candidates)),
            first.dropped_below + second.dropped_below,
            first.summed + second.summed,
            self._either("add", first.total, second.total),
            self._either("max", first.top, second.top),
            self._either("count", first.present, second.present),
        )

    def _wanted(self, pool: _Pool) -> tuple[int, int]:
        """The first and the last rank, among the samples that have not left the pool."""
        request, below = self.request, pool.dropped_below
        return request.first - below, request.last - below - pool.summed

    def _narrowed(self, pool: _Pool, unseen: int) -> _Pool:
        """Without the candidates whose fate is sure, wherever the unseen samples fall."""
        first, last = self._wanted(pool)
        start = max(0, first - unseen)
        pool = pool._replace(
            candidates=pool.candidates[start : last + 1], dropped_below=pool.dropped_below + start
        )
        return self._settled(pool, unseen)

    def _settled(self, pool: _Pool, unseen: int) -> _Pool:
        """Takes out the candidates that have a wanted rank wherever the unseen samples fall."""
        first, last = self._wanted(pool)
        if not self.request.sums:
            first, last = first + 1, last - 1
        stop = last - unseen + 1
        if self.request.has_gaps or self.request.first == self.request.last or stop <= first:
            return pool
        total = pool.total
        if self.request.sums:
            for wire in self._unsorted(pool.candidates[first:stop]):
                total = self._either("add", total, self._wire("term", wire))
        return pool._replace(
            candidates=pool.candidates[:first] + pool.candidates[stop:],
            summed=pool.summed + stop - first,
            total=total,
        )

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

    def _unsorted(self, wires: Sequence[int]) -> tuple[int, ...]:
        """A sum needs no order: where both ends of a comparison are kept, keep its operands."""
        kept = Counter(wires)
        for wire in range(max(wires), -1, -1):
            if kept[wire] and self.gates[wire].operation == "max":
                operands = self.gates[wire].operands
                partner = self.wires.get(Gate("min", operands), -1)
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
