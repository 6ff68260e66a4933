"""The stages that reduce a fetched row along its length.

`prepare` emits whatever passes over the row are needed, and returns a reader of the windows'
states. Its last step so runs inside the loop of the next stage. Each loop calls `prefetch` before
it reads, as `Source.stream` demands.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ...formulas import Formula, State
from ..emitting.code import Code
from ..emitting.tiles import Frame, Prefetch, Tile
from ..emitting.vector import INDEX, Value, joined
from .scanning import Scan
from .states import Reader, StateRow, StateRows, converted
from .weighing import Weighers

_RADIX = 4
_MOST_DIRECT_TERMS = 7
PREFIX_SUMS_FROM = 17  # from here, spans need a second pass, which costs more than a scan


def row_type(frame: Frame, formula: Formula) -> np.dtype:
    if not isinstance(frame.columns, int):
        return formula.accumulator
    is_first_pass = formula.recipe.weight == frame.rows * frame.columns
    return formula.type_for_sums(frame.columns) if is_first_pass else formula.accumulator


class Stage:
    def __init__(
        self, code: Code, frame: Frame, formula: Formula, rows: Any, dtype: np.dtype
    ) -> None:
        self.code, self.frame, self.formula, self.dtype = code, frame, formula, dtype
        self.rows = StateRows(code, frame, rows, len(formula.empty), dtype, halo=True)
        self.step = code.lanes(dtype, max(4 // len(formula.empty), 1))

    def prepare(self, tile: Tile, read: Reader, is_cheap: bool, prefetch: Prefetch) -> Reader:
        raise NotImplementedError

    def _stored(self, row: StateRow, read: Reader, length: Value, prefetch: Prefetch) -> Reader:
        for x in self.code.range(0, length, self.step):
            prefetch(x, self.step)
            row.write(x, read(x, self.step))
        return row.read


class Spans(Stage):
    """Joins spans of 1, 4, 16… samples. Nothing is subtracted, so this serves any formula."""

    def __init__(self, code: Code, frame: Frame, formula: Formula) -> None:
        self.spans = _spans(frame.columns)
        super().__init__(code, frame, formula, len(self.spans), row_type(frame, formula))

    def prepare(self, tile: Tile, read: Reader, is_cheap: bool, prefetch: Prefetch) -> Reader:
        frame, length = self.frame, tile.length + self.frame.halo
        readers: dict[int, Reader] = {1: lambda x, lanes: converted(read(x, lanes), self.dtype)}
        if not is_cheap and frame.columns > 1:
            readers[1] = self._stored(self.rows[0], readers[1], length, prefetch)
        for level, span in enumerate(self.spans[1:], start=1):
            shorter = span // _RADIX
            pieces = [(readers[shorter], start) for start in range(0, span, shorter)]
            covered = length - (span - 1) * frame.channels
            readers[span] = self._stored(self.rows[level], self._joined(pieces), covered, prefetch)
        cover = _cover(frame.columns, self.formula)
        return self._joined([(readers[self.spans[level]], start) for level, start in cover])

    def _joined(self, pieces: list[tuple[Reader, int]]) -> Reader:
        def read(x: Value, lanes: int) -> State:
            states = (piece(x + start * self.frame.channels, lanes) for piece, start in pieces)
            return functools.reduce(self.formula.combine, states)

        return read


class AnySpans(Stage):
    """`Spans` for a window that is given at run time, by `span_tables`, in the same order."""

    def __init__(self, code: Code, frame: Frame, formula: Formula) -> None:
        self.levels, self.pieces = code.arguments["span_levels"], code.arguments["cover_count"]
        super().__init__(code, frame, formula, self.levels, formula.accumulator)
        cover, self.offsets = code.array("cover", INDEX), code.scratch(self.pieces, INDEX)
        for i in code.range(0, self.pieces):
            level, start = cover[2 * i], cover[2 * i + 1]
            self.offsets[i] = self.rows.offset_of(level) + start * frame.channels

    def prepare(self, tile: Tile, read: Reader, is_cheap: bool, prefetch: Prefetch) -> Reader:
        code, channels, length = self.code, self.frame.channels, tile.length + self.frame.halo
        self._stored(self.rows[0], read, length, prefetch)
        span = code.variable(1)
        for level in code.range(1, self.levels):
            joined_spans = functools.partial(self._neighbours, self.rows[level - 1], span.value)
            span.value *= _RADIX
            covered = length - (span.value - 1) * channels
            self._stored(self.rows[level], joined_spans, covered, prefetch)
        return self._windows

    def _neighbours(self, row: StateRow, span: Value, x: Value, lanes: int) -> State:
        states = (row.read(x + i * span * self.frame.channels, lanes) for i in range(_RADIX))
        return functools.reduce(self.formula.combine, states)

    def _windows(self, x: Value, lanes: int) -> State:
        def piece(i: Any) -> State:
            return self.rows.at(self.offsets[i]).read(x, lanes)

        return self.code.fold(
            self.pieces - 1, piece(0), lambda state, i: self.formula.combine(state, piece(i + 1))
        )


def span_tables(columns: int, formula: Formula) -> dict[str, Any]:
    cover = np.array(_cover(columns, formula), INDEX)
    return {"span_levels": len(_spans(columns)), "cover": cover, "cover_count": len(cover)}


def _spans(columns: int) -> list[int]:
    """Their length at each level."""
    spans = [1]
    while columns > _MOST_DIRECT_TERMS * spans[-1]:
        spans.append(spans[-1] * _RADIX)
    return spans


def _cover(columns: int, formula: Formula) -> list[tuple[int, int]]:
    """The level and the start of each span that makes up a window."""
    spans = _spans(columns)
    if formula.idempotent:
        level, longest = len(spans) - 1, spans[-1]
        return [(level, min(start, columns - longest)) for start in range(0, columns, longest)]
    pieces, covered = [], 0
    for level, span in reversed(list(enumerate(spans))):
        while covered + span <= columns:
            pieces.append((level, covered))
            covered += span
    return pieces


class PrefixSums(Stage):
    """Scans the row, and takes differences. The prefixes may wrap; the differences are exact."""

    def __init__(self, code: Code, frame: Frame, formula: Formula) -> None:
        super().__init__(code, frame, formula, 1, row_type(frame, formula))
        self.step = Scan.lanes_for(code, self.dtype)

    def prepare(self, tile: Tile, read: Reader, is_cheap: bool, prefetch: Prefetch) -> Reader:
        code, lanes, channels, row = self.code, self.step, self.frame.channels, self.rows[0]
        scans = [Scan(code, self.dtype, channels) for _ in self.formula.empty]
        for x in code.range(0, tile.length + self.frame.halo, lanes):
            prefetch(x, lanes)
            terms = converted(read(x, lanes), self.dtype)
            # The row's first vector stays zero: it is the prefix before the first sample.
            row.write(x + lanes, tuple(map(Scan.sums_of, scans, terms)))

        def differences(x: Value, count: int) -> State:
            ends = row.read(x + (lanes + self.frame.halo), count)
            starts = row.read(x + (lanes - channels), count)
            return tuple(end - start for end, start in zip(ends, starts, strict=True))

        return differences


class Weighted(Stage):
    def __init__(self, code: Code, frame: Frame, formula: Formula, weighers: Weighers) -> None:
        super().__init__(code, frame, formula, 1, weighers.row_type or formula.accumulator)
        self.weigher = weighers.across(code, "row", frame.columns, self.dtype, weighers.group)

    def prepare(self, tile: Tile, read: Reader, is_cheap: bool, prefetch: Prefetch) -> Reader:
        def terms(x: Value, lanes: int) -> State:
            return converted(read(x, lanes), self.dtype)

        taps: Reader = terms
        is_read_once = isinstance(self.frame.columns, int) and self.frame.columns == 1
        if not is_read_once and (not is_cheap or self.formula.source != self.dtype):
            taps = self._stored(self.rows[0], terms, tile.length + self.frame.halo, prefetch)
        width = self.code.lanes(self.dtype)

        def totals(x: Value, lanes: int) -> State:
            states = self.weigher.totals(
                lambda at: taps(x + at, width), lanes // width, width, self.frame.channels
            )
            return converted(
                tuple(map(joined, zip(*states, strict=True))), self.formula.accumulator
            )

        return totals


def stage(code: Code, frame: Frame, formula: Formula) -> Stage:
    if not isinstance(frame.columns, int):
        return (PrefixSums if formula.subtracts else AnySpans)(code, frame, formula)
    scans = formula.subtracts and frame.columns >= PREFIX_SUMS_FROM
    return (PrefixSums if scans else Spans)(code, frame, formula)
