"""Histograms of bytes for a strip of neighbouring windows, which moves down a staged tile.

At each step only the windows' rims are counted (Huang). The histograms lie side by side, so one
vector holds a level's count for every window:

    level 0     window 0, window 1, ... window 31
    level 1     window 0, window 1, ... window 31

Where a rim runs along a row, a sample enters or leaves many of the windows, and one vector counts
it for them all. Elsewhere each window counts its own sample.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._integers import round_up
from .. import samples
from .emitting.code import Code, Pointer
from .emitting.vector import INDEX, Value

LANES = 32  # a level's counts fill a cache line, and all levels half of a small L1
LEVELS, LEVELS_A_BLOCK = 256, 16
BLOCKS = LEVELS // LEVELS_A_BLOCK
MOST_SAMPLES = 2**23  # so that a window's sum fits 32 bits
_SIGN = np.dtype(np.int16)
_KINDS = "alone", "shared"
# Timed on discs and balls. A lower tile counts more first windows whole, but stages fewer lines.
_MOST_ROWS, _LEAST_ROWS, _MOST_LINES, _TILE_WIDTH = 512, 32, 4096, 256
# Timed on a Zen 5: to count a sample for one window, and for all by a vector; to add up a strip's
# blocks; and to stage a line. They are a fifth high, as are the estimates that they compete with.
_COST_ALONE, _COST_SHARED, _COST_OF_BLOCKS, _COST_A_LINE = 1.6, 8, 400, 200


class _Change(NamedTuple):
    """Each entry starts with a sample's layer, row and element, from the first window's corner."""

    alone: np.ndarray  # and the sign with which each window counts the sample at that place in it
    shared: np.ndarray  # and where the `signs` start with which the windows count that one sample
    signs: np.ndarray  # the shared rows, each backwards and between zeros

    @property
    def cost(self) -> float:
        return _COST_ALONE * LANES * len(self.alone) + _COST_SHARED * len(self.shared)


class Rims:
    """What a strip counts in its first row, and at each step down. `footprint` has three axes."""

    def __init__(self, footprint: np.ndarray, shape: tuple[int, ...]) -> None:
        self._sizes, self._channels = footprint.shape, shape[-1]
        whole = footprint.astype(_SIGN)
        moved = -np.diff(np.pad(whole, [(0, 0), (1, 1), (0, 0)]), axis=1)
        self._first = _change_by(whole, self._channels, 0)
        self._step = _change_by(moved, self._channels, len(self._first.signs))
        rows = min(max(_MOST_LINES // len(footprint), _LEAST_ROWS), _MOST_ROWS)
        self.tile = min(rows, shape[-3]), min(_TILE_WIDTH, shape[-2])

    @property
    def tables(self) -> dict[str, Any]:
        tables = {}
        for name, first, step in zip(_Change._fields, self._first, self._step, strict=True):
            tables[name] = np.concatenate([first, step])
            if name in _KINDS:
                tables[f"{name}_bounds"] = np.cumsum([0, len(first), len(step)], dtype=INDEX)
        return tables

    def cost(self, to_finish: float) -> float:
        """For each result, given that of forming it from its histogram."""
        (layers, rows, columns), (height, width) = self._sizes, self.tile
        counting = (self._first.cost + self._step.cost * (height - 1)) / height
        length = width * self._channels
        a_result = (counting + _COST_OF_BLOCKS) / LANES + to_finish
        lines = layers * (height + rows - 1) / height
        staging = _COST_A_LINE * lines * (1 + columns / _TILE_WIDTH)
        return (a_result * round_up(length, LANES) + staging) / length


def _change_by(signs: np.ndarray, channels: int, earlier_signs: int) -> _Change:
    """`signs` says how each place of a window counts."""
    costs_alone = _COST_ALONE * LANES * np.count_nonzero(signs, axis=2)
    # A row takes at least a vector for each lane, and channels leave its samples far apart.
    is_near = channels * _COST_SHARED < _COST_ALONE * LANES
    rows = np.argwhere((costs_alone > _COST_SHARED * LANES) & is_near)
    lines = np.zeros((len(rows), signs.shape[2] * channels + 2 * (LANES - 1)), _SIGN)
    lines[:, LANES - 1 : 1 - LANES : channels] = signs[*rows.T]
    so_far = np.cumsum(np.pad(lines != 0, [(0, 0), (1, 0)]), axis=1, dtype=np.int32)
    is_counted = so_far[:, LANES:] > so_far[:, :-LANES]  # by some lane
    gains = _COST_SHARED * is_counted.sum(axis=1) < costs_alone[*rows.T]
    rows, lines = rows[gains], lines[gains]
    numbers, elements = np.nonzero(is_counted[gains])
    starts = earlier_signs + (numbers + 1) * lines.shape[1] - LANES - elements
    alone = signs.copy()
    alone[*rows.T] = 0
    return _Change(
        np.column_stack([np.argwhere(alone) * (1, 1, channels), alone[alone != 0]]).astype(INDEX),
        np.column_stack([rows[numbers], elements, starts]).astype(INDEX),
        lines[:, ::-1].ravel(),
    )


class _Entries:
    """Those of one of the `_KINDS`, for the first row and for a step."""

    def __init__(self, code: Code, kind: str, line_at: Callable[[Any, Any], Value]) -> None:
        self._code, self._bounds = code, code.array(f"{kind}_bounds", INDEX)
        self._pairs = code.scratch(2 * self._bounds[2], INDEX)
        for i in code.range(0, self._bounds[2]):
            layer, row, element, rest = (code.array(kind, INDEX)[4 * i + j] for j in range(4))
            self._pairs[2 * i], self._pairs[2 * i + 1] = line_at(layer, row) + element, rest

    def each(self, is_step: Value) -> Iterator[tuple[Value, Value]]:
        """Its offset, and the rest of it."""
        for i in self._code.range(self._bounds[is_step], self._bounds[is_step + 1]):
            yield self._pairs[2 * i], self._pairs[2 * i + 1]


class Histograms:
    """`line_at` gives the offset of a layer's row among the `keys`, and among any `presences`.

    Those are ones and zeros, whose sum over each window is kept in `present`.
    """

    def __init__(
        self,
        code: Code,
        count_type: np.dtype,
        keys: Pointer,
        line_at: Callable[[Any, Any], Value],
        presences: Pointer | None = None,
    ) -> None:
        self._code, self._keys, self._line_at, self._presences = code, keys, line_at, presences
        self._alone, self._shared = (_Entries(code, kind, line_at) for kind in _KINDS)
        self._counts = code.scratch(LEVELS * LANES, count_type)
        self.least_key = samples.limits(keys.dtype)[0]  # that of level 0
        self.present = code.variable(code.value(0, count_type, LANES))

    def go_down(self, x: Value, height: Value) -> Iterator[Value]:
        """Gives each row, once the windows that start at the element `x` have reached it."""
        code, count_type = self._code, self._counts.dtype
        self._counts.clear(LEVELS * LANES)
        self.present.value = 0
        for row in code.range(0, height):
            code.stop_if_asked()
            is_step = code.index(row > 0)
            corner = self._line_at(0, row - is_step) + x
            for offset, sign in self._alone.each(is_step):
                self._count_alone(corner + offset, sign.astype(count_type))
            for offset, start in self._shared.each(is_step):
                signs = code.array("signs", _SIGN).load(start, LANES)
                self._count_shared(corner + offset, signs.astype(count_type))
            yield row

    def counts_at(self, level: Value) -> Value:
        return self._counts.load(level * LANES, LANES)

    def counts_in(self, block: Value) -> list[Value]:
        """At each of its levels."""
        return [self.counts_at(block * LEVELS_A_BLOCK + i) for i in range(LEVELS_A_BLOCK)]

    def _counts_of(self, key: Value) -> Pointer:
        return self._counts + -self.least_key * LANES + self._code.index(key) * LANES

    def _count_alone(self, place: Value, sign: Value) -> None:
        keys = self._keys + place
        for lane in range(LANES):
            self._counts_of(keys[lane])[lane] += sign
        if self._presences:
            self.present.value += self._presences.load(place, LANES).astype(sign.dtype) * sign

    def _count_shared(self, place: Value, signs: Value) -> None:
        counts = self._counts_of(self._keys[place])
        counts[0] = counts.load(0, LANES) + signs
        if self._presences:
            self.present.value += signs * self._presences[place].astype(signs.dtype)
