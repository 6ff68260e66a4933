"""Means of bytes under a large box, with hardly any shuffles.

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
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ...formulas import Formula, Mean, State
from ...passes import Pass
from ...samples import convert
from ..emitting.code import Code, Pointer
from ..emitting.tiles import Frame, Lines, Mask, Prefetch, Tile, tiles
from ..emitting.vector import Value, minimum, where
from .along_rows import PREFIX_SUMS_FROM
from .rows import Specification, formula_in
from .scanning import Scan

_BYTE, _WORD = np.dtype(np.uint8), np.dtype(np.uint32)
_PHASES = _WORD.itemsize
_LEAD = 16  # lanes of zeros before a row, where the prefixes start; they keep it aligned
_SUM_BITS = 20  # of a word that holds a count too
_LEAST_COLUMNS_WITH_GAPS = 4  # timed: with fewer, a ring of rows is as fast

_Terms: TypeAlias = Callable[[Value], State]
"""From an element of a row: a vector of bytes, and with gaps, ones where they are present."""


def suits(formula: Formula, this_pass: Pass, frame: Frame) -> bool:
    recipe = formula.recipe
    is_plain = recipe.formula is Mean and this_pass.weights is None
    is_whole = not (this_pass.reads_states or this_pass.writes_states)
    are_bytes = recipe.source == recipe.result == _BYTE and sys.byteorder == "little"
    if recipe.has_gaps:
        gains = frame.columns >= _LEAST_COLUMNS_WITH_GAPS and recipe.accumulator.itemsize <= 4
    else:  # timed: with four channels each phase needs a scan, and that loses to a ring of rows
        gains = frame.columns >= PREFIX_SUMS_FROM and frame.channels < _PHASES
        gains &= recipe.accumulator == _WORD
    return is_plain and is_whole and are_bytes and gains


def emit(code: Code, specification: Specification) -> None:
    frame, formula = specification.frame, formula_in(code, specification)
    windows = _Windows(code, frame, formula)
    entering, leaving, centres = (_Row(code, frame, formula) for _ in range(3))
    result, step = code.array("result", _BYTE), code.vector_bytes
    spill = code.scratch(step, _BYTE)
    for tile in tiles(code, frame):
        windows.clear()
        for row in code.range(0, frame.rows):
            windows.move(tile, entering.fetch(tile, row), None, entering.prefetcher(tile, row + 1))
        for row in code.range(0, tile.height):
            windows.scan(tile)
            # Here, the stores of each pass reach the cache before another pass loads them.
            new, old = entering.fetch(tile, row + frame.rows), leaving.fetch(tile, row)
            pixels_at = centres.pixels(tile, row)
            with tile.writer(result, row, step, spill) as write:
                for x in code.range(0, tile.length, step):
                    states = [windows.state(x >> 2, phase) for phase in range(_PHASES)]
                    means = _in_order(
                        [convert(formula.value_of(own, None), _BYTE) for own in states]
                    )
                    has_samples = _in_order([minimum(own[-1], 1) for own in states])
                    write(x, formula.placed(means, has_samples, *pixels_at(x)))
            with code.when(row < tile.height - 1):
                windows.move(tile, new, old, entering.prefetcher(tile, row + frame.rows + 2))


def _in_order(phases: list[Value]) -> Value:
    """As one vector of bytes."""
    words = (own.astype(_WORD) << 8 * phase for phase, own in enumerate(phases))
    return functools.reduce(operator.or_, words).reinterpreted(_BYTE)


class _Row:
    """Scratch for one row of samples, and of their mask."""

    def __init__(self, code: Code, frame: Frame, formula: Formula) -> None:
        self._code, self._formula = code, formula
        self._source, self._line = code.array("source", _BYTE), Lines(code, frame, 1, _BYTE)[0]
        self._mask = Mask(code, frame) if formula.recipe.has_mask else None

    def fetch(self, tile: Tile, row: Any) -> _Terms:
        tile.fetch(self._line, self._source, self._code.array("fill", _BYTE)[0], row)
        if self._mask:
            self._mask.fetch(tile, row, 0)
        return self._terms

    def prefetcher(self, tile: Tile, row: Any) -> Prefetch:
        return tile.prefetcher(self._source, row, self._mask)

    def pixels(self, tile: Tile, row: Value) -> Callable[[Value], tuple[Any, Any]]:
        """Reads those of a result row and their mask, where some may have to stay."""
        own = mask = None
        if self._formula.places_values:
            own = tile.readable(self._code.array("centres", _BYTE), row, self._line)
        if self._mask:
            mask = tile.readable(self._mask.array, row, self._mask.line)
        step = self._code.vector_bytes
        return lambda x: (own and own.load(x, step), mask and mask.load(x, step))

    def _terms(self, x: Value) -> State:
        step = self._code.vector_bytes
        samples = self._line.load(x, step)
        is_missing = self._formula.is_missing(samples, self._mask and self._mask.line.load(x, step))
        if is_missing is None:
            return (samples,)
        return where(is_missing, 0, samples), (~is_missing).astype(_BYTE)


class _Windows:
    """The sums of a row of windows, and with gaps their counts, which share a word if they fit."""

    def __init__(self, code: Code, frame: Frame, formula: Formula) -> None:
        self._code, self._frame = code, frame
        greatest = (255, 1) if formula.counts else (255,)
        types = (np.min_scalar_type(most * frame.rows) for most in greatest)
        self._columns = [_ColumnSums(code, frame, dtype) for dtype in types]
        self._is_packed = formula.counts and formula.weight < 2 ** (32 - _SUM_BITS)
        readers = [self._packed] if self._is_packed else [own.at for own in self._columns]
        self._prefixes = [_Prefixes(code, frame, reader) for reader in readers]

    def clear(self) -> None:
        for columns in self._columns:
            columns.clear()

    def move(self, tile: Tile, new: _Terms, old: _Terms | None, prefetch: Prefetch) -> None:
        """Down by a row."""
        step = self._code.vector_bytes
        for x in self._code.range(0, tile.length + self._frame.halo, step):
            prefetch(x, step)
            taken = old(x) if old else [None] * len(self._columns)
            for columns, entering, leaving in zip(self._columns, new(x), taken, strict=True):
                columns.update(x, entering, leaving)

    def scan(self, tile: Tile) -> None:
        for prefixes in self._prefixes:
            prefixes.scan(tile)

    def state(self, lane: Value, phase: int) -> State:
        sums = tuple(prefixes.window_sums(lane, phase) for prefixes in self._prefixes)
        return (sums[0] & 2**_SUM_BITS - 1, sums[0] >> _SUM_BITS) if self._is_packed else sums

    def _packed(self, lane: Value, element: int) -> Value:
        sums, counts = (columns.at(lane, element) for columns in self._columns)
        return sums + (counts << _SUM_BITS)


class _ColumnSums:
    """In 32 bits a line holds one phase. In fewer, each part of its words holds one."""

    def __init__(self, code: Code, frame: Frame, dtype: np.dtype) -> None:
        self._code, self._dtype, self._count = code, dtype, dtype.itemsize
        self._lines = Lines(code, frame, self._count, _WORD, parts=_PHASES)

    def clear(self) -> None:
        self._lines[0].clear(self._lines.pitch * self._count)

    def update(self, x: Value, added: Value, taken: Value | None) -> None:
        for number in range(self._count):
            sums = (self._lines[number] + _LEAD + (x >> 2)).view(self._dtype)
            total = sums.load(0, added.lanes // self._count) + self._part(added, number)
            sums[0] = total if taken is None else total - self._part(taken, number)

    def _part(self, samples: Any, number: int) -> Value:
        return samples.reinterpreted(self._dtype) >> 8 * number & 255

    def at(self, lane: Value, element: int) -> Value:
        """Those so many elements on from each lane's first."""
        further, phase = divmod(element, _PHASES)
        part, number = divmod(phase, self._count)
        words = self._lines[number].load(lane + (_LEAD + further), self._code.lanes(_WORD))
        return words >> 8 * self._count * part & np.iinfo(self._dtype).max


class _Prefixes:
    """Each channel's sums of the columns so far. They may wrap; their differences are exact."""

    def __init__(self, code: Code, frame: Frame, column_at: Callable[[Value, int], Value]) -> None:
        self._code, self._frame, self._lanes = code, frame, code.lanes(_WORD)
        self._column_at = column_at
        self._lines = Lines(code, frame, _PHASES, _WORD, parts=_PHASES)

    def scan(self, tile: Tile) -> None:
        code, channels = self._code, self._frame.channels
        # A channel is back in its phase after so many elements, and so many phases need a scan.
        period, scanned = math.lcm(channels, _PHASES), math.gcd(channels, _PHASES)
        scans = [Scan(code, _WORD, period // _PHASES) for _ in range(scanned)]
        start = -self._lanes if period > _PHASES else 0  # or three channels would skip some
        for lane in code.range(start, (tile.length + self._frame.halo + 3) >> 2, self._lanes):
            for first, scan in enumerate(scans):
                terms = {at: self._column_at(lane, at) for at in range(first, period, channels)}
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
