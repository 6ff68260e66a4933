"""Means of bytes under a box whose sums need 32 bits, with hardly any shuffles.

Running sums go down the columns, and a window is the difference of two prefix sums of those. The
row that leaves is fetched again, so there is no ring, and a tile's halo is only added up.

A lane of 32 bits holds four neighbouring bytes. Masks and shifts take them apart into four phases,
and put the results together again. Only one prefix in four needs a scan across the lanes: the
others differ from it by a few columns. This assumes that a word's first byte is its lowest.
"""

from __future__ import annotations

import functools
import math
import operator
import sys
from typing import Any

import numpy as np

from ...formulas import Formula, Mean
from ...passes import Pass
from ..emitting.code import Code, Pointer
from ..emitting.tiles import Frame, Lines, Prefetch, Tile, tiles
from ..emitting.vector import Value
from .along_rows import PREFIX_SUMS_FROM
from .rows import Specification, formula_in
from .scanning import Scan

_BYTE, _WORD = np.dtype(np.uint8), np.dtype(np.uint32)
_PHASES = _WORD.itemsize
_LEAD = 16  # lanes of zeros before a row, where the prefixes start; they keep it aligned


def suits(formula: Formula, this_pass: Pass, frame: Frame) -> bool:
    """Timed: with four channels each phase needs a scan, and that loses to a ring of rows."""
    recipe = formula.recipe
    is_plain = recipe.formula is Mean and this_pass.weights is None and not recipe.has_gaps
    is_whole = not (this_pass.reads_states or this_pass.writes_states)
    are_bytes = recipe.source == recipe.result == _BYTE and sys.byteorder == "little"
    gains = frame.columns >= PREFIX_SUMS_FROM and frame.channels < _PHASES
    return is_plain and is_whole and are_bytes and gains and recipe.accumulator == _WORD


def emit(code: Code, specification: Specification) -> None:
    frame, formula = specification.frame, formula_in(code, specification)
    columns = _ColumnSums(code, frame, formula.type_for_sums(frame.rows))
    prefixes = _Prefixes(code, frame)
    source, fill = code.array("source", _BYTE), code.array("fill", _BYTE)[0]
    entering, leaving = (Lines(code, frame, 1, _BYTE)[0] for _ in range(2))
    result, spill = code.array("result", _BYTE), code.scratch(code.vector_bytes, _BYTE)
    for tile in tiles(code, frame):
        columns.clear()
        for row in code.range(0, frame.rows):
            tile.fetch(entering, source, fill, row)
            columns.update(tile, entering, None, tile.prefetcher(source, row + 1))
        for row in code.range(0, tile.height):
            with code.when(row > 0):
                tile.fetch(entering, source, fill, row + (frame.rows - 1))
                tile.fetch(leaving, source, fill, row - 1)
                columns.update(tile, entering, leaving, tile.prefetcher(source, row + frame.rows))
            prefixes.scan(tile, columns)
            with tile.writer(result, row, code.vector_bytes, spill) as write:
                for x in code.range(0, tile.length, code.vector_bytes):
                    write(x, _means(formula, prefixes, x >> 2))


def _means(formula: Formula, prefixes: _Prefixes, lane: Value) -> Value:
    """A vector of bytes, in their order."""
    totals = (prefixes.window_sums(lane, phase) for phase in range(_PHASES))
    means = (formula.finish((total,), None, None) for total in totals)
    words = (mean.astype(_WORD) << 8 * phase for phase, mean in enumerate(means))
    return functools.reduce(operator.or_, words).reinterpreted(_BYTE)


class _ColumnSums:
    """In 32 bits a line holds one phase. In 16 it holds two, in the halves of its words."""

    def __init__(self, code: Code, frame: Frame, dtype: np.dtype) -> None:
        self._code, self._frame, self._dtype, self._count = code, frame, dtype, dtype.itemsize
        self._lines = Lines(code, frame, self._count, _WORD, parts=_PHASES)

    def clear(self) -> None:
        self._lines[0].clear(self._lines.pitch * self._count)

    def update(self, tile: Tile, new: Pointer, old: Pointer | None, prefetch: Prefetch) -> None:
        step = self._code.vector_bytes
        for x in self._code.range(0, tile.length + self._frame.halo, step):
            prefetch(x, step)
            added, taken = (row and row.load(x, step) for row in (new, old))
            for number in range(self._count):
                sums = (self._lines[number] + _LEAD + (x >> 2)).view(self._dtype)
                total = sums.load(0, step // self._count) + self._part(added, number)
                sums[0] = total if taken is None else total - self._part(taken, number)

    def _part(self, samples: Any, number: int) -> Value:
        return samples.reinterpreted(self._dtype) >> 8 * number & 255

    def at(self, lane: Value, element: int) -> Value:
        """Those so many elements on from each lane's first."""
        further, phase = divmod(element, _PHASES)
        half, number = divmod(phase, self._count)
        words = self._lines[number].load(lane + (_LEAD + further), self._code.lanes(_WORD))
        return words >> 16 * half & np.iinfo(self._dtype).max


class _Prefixes:
    """Each channel's sums of the columns so far. They may wrap; their differences are exact."""

    def __init__(self, code: Code, frame: Frame) -> None:
        self._code, self._frame, self._lanes = code, frame, code.lanes(_WORD)
        self._lines = Lines(code, frame, _PHASES, _WORD, parts=_PHASES)

    def scan(self, tile: Tile, columns: _ColumnSums) -> None:
        code, channels = self._code, self._frame.channels
        # A channel is back in its phase after so many elements, and so many phases need a scan.
        period, scanned = math.lcm(channels, _PHASES), math.gcd(channels, _PHASES)
        scans = [Scan(code, _WORD, period // _PHASES) for _ in range(scanned)]
        start = -self._lanes if period > _PHASES else 0  # or three channels would skip some
        for lane in code.range(start, (tile.length + self._frame.halo + 3) >> 2, self._lanes):
            for first, scan in enumerate(scans):
                terms = {at: columns.at(lane, at) for at in range(first, period, channels)}
                prefix = scan.sums_of(functools.reduce(operator.add, terms.values()))
                for element, term in reversed(terms.items()):
                    self._place(lane, element)[0] = prefix
                    prefix -= term

    def window_sums(self, lane: Value, phase: int) -> Value:
        last, before = phase + self._frame.halo, phase - self._frame.channels
        ends = [self._place(lane, element).load(0, self._lanes) for element in (last, before)]
        return ends[0] - ends[1]

    def _place(self, lane: Value, element: int) -> Pointer:
        further, phase = divmod(element, _PHASES)
        return self._lines[phase] + lane + (_LEAD + further)
