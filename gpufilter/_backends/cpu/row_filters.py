"""PNG's row filters and TIFF's predictor, for the file readers and writers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._integers import next_odd, next_power_of_two
from .emitting.code import CACHE_LINE, Code, Pointer
from .emitting.vector import Value, maximum, minimum, transposed, where
from .launch import Launch

SLACK = 64  # bytes that a kernel may write behind an array
NONE, SUB, UP, AVERAGE, PAETH = range(5)
_BYTE = np.dtype(np.uint8)
# Timed on a Zen 5: 16 would save 3 ms on a 4K image, and take up to 0.1 s longer to compile.
MOST_ROWS_ABREAST = 8


class _Pixel(NamedTuple):
    size: int  # in bytes
    is_swapped: bool  # whether memory holds its samples' bytes in the opposite order to PNG


def unfilter(lines: np.ndarray, rows: np.ndarray, channels: int) -> None:
    """Each line of bytes is a filter's number, and then a row. The rows need SLACK behind them.

    The rows may take the lines' place, if they start at least SLACK bytes earlier.
    """
    sizes = {"height": len(rows), "length": rows[0].nbytes}
    pixel = _Pixel(channels * rows.itemsize, _is_swapped(rows))
    Launch(_emit_unfiltering, pixel, sizes, tasks=1, work=2 * rows.nbytes)(lines, rows)


def paeth(rows: np.ndarray, lines: np.ndarray, channels: int) -> None:
    """The rows begin with the one above the first line's. Each has at least SLACK + 8 bytes."""
    sizes = {"length": rows[0].nbytes, "pixel_bytes": channels * rows.itemsize}
    Launch(_emit_paeth, _is_swapped(rows), sizes, tasks=len(lines), work=1)(rows, lines)


def accumulate(differences: np.ndarray, rows: np.ndarray) -> None:
    """Wrapping sums along the middle axis of (rows, columns, up to four channels) of integers."""
    height, width, channels = rows.shape
    kind, sizes = (rows.itemsize, channels), {"length": width * channels}
    Launch(_emit_accumulation, kind, sizes, tasks=height, work=rows.size)(differences, rows)


def _is_swapped(rows: np.ndarray) -> bool:
    return rows.dtype != rows.dtype.newbyteorder(">")


def _in_order(data: Value, is_swapped: bool) -> Value:
    return data.shuffle([lane ^ 1 for lane in range(data.lanes)]) if is_swapped else data


def _excess(a: Value, b: Value) -> Value:
    """By how much a exceeds b, or zero."""
    return a.intrinsic("usub.sat", b)


def _nearest(left: Value, above: Value, corner: Value) -> Value:
    """Paeth's choice: whichever is nearest to left + above − corner, but on a tie not the corner.

    With the corner between the other two, that sum lies as far from the greater as the corner does
    from the lesser. So the distances fit in bytes.
    """
    lesser, greater = minimum(left, above), maximum(left, above)
    to_greater, to_lesser = _excess(corner, lesser), _excess(greater, corner)
    other = where(to_lesser <= _excess(to_greater, to_lesser), lesser, corner)
    return where(to_greater <= _excess(to_lesser, to_greater), greater, other)


def _emit_paeth(code: Code, is_swapped: bool) -> None:
    length, step = code.arguments["length"], code.arguments["pixel_bytes"]
    lanes = code.lanes(_BYTE)
    for y in code.range(code.arguments["first_task"], code.arguments["stop_task"]):
        above = code.array("source", _BYTE) + y * length
        row, line = above + length, code.array("result", _BYTE) + (y * (length + 1) + 1)
        line[-1] = PAETH
        for x in code.range(0, step):
            line[x ^ int(is_swapped)] = row[x] - above[x]
        for start in code.range(step, length, lanes):
            x = minimum(start, length - lanes)
            places = (row, x - step), (above, x), (above, x - step)
            predicted = _nearest(*(own.load(at, lanes) for own, at in places))
            line[x] = _in_order(row.load(x, lanes) - predicted, is_swapped)


def _emit_unfiltering(code: Code, pixel: _Pixel) -> None:
    length, height = code.arguments["length"], code.arguments["height"]
    band = _Band(code, pixel.size, length)
    for top in code.range(0, height, band.height):
        code.stop_if_asked()
        count = minimum(height - top, band.height)
        for y in code.range(0, count):
            line = code.array("source", _BYTE) + (top + y) * (length + 1)
            band.filters[y] = line[0]
            band.row(y).copy_from(line + 1, length)
        band.unfilter()
        for y in code.range(0, count):
            row = code.array("result", _BYTE) + (top + y) * length
            for x in code.range(0, length, SLACK):
                row[x] = _in_order(band.row(y).load(x, SLACK), pixel.is_swapped)
        band.row(-1).copy_from(band.row(band.height - 1), length)


class _Band:
    """A few rows that are unfiltered in place, below the finished row −1.

    Each row has a margin on both sides. The left one holds zeros, as PNG assumes there.
    """

    def __init__(self, code: Code, pixel_bytes: int, length: Value) -> None:
        self.code, self.pixel_bytes, self.length = code, pixel_bytes, length
        self.word = np.dtype(f"u{next_power_of_two(pixel_bytes)}")  # holds a pixel
        self.height = min(MOST_ROWS_ABREAST, code.lanes(self.word))
        self.filters = code.scratch(self.height, _BYTE)
        # A margin is at most a vector long, and the right one is overrun by up to another.
        self.pitch = next_odd(length // CACHE_LINE + 4) * CACHE_LINE
        self._memory = code.scratch((self.height + 1) * self.pitch, _BYTE) + CACHE_LINE

    def row(self, y: int | Value) -> Pointer:
        return self._memory + (y + 1) * self.pitch

    def unfilter(self) -> None:
        filters = self.filters.load(0, self.height)
        looks_left = ((filters != NONE) & (filters != UP)).any()
        with self.code.either(looks_left) as (abreast, one_by_one):
            with abreast:
                self._unfilter_abreast(filters)
            with one_by_one:
                self._add_rows_above()

    def _add_rows_above(self) -> None:
        for y in self.code.range(0, self.height):
            row, above = self.row(y), self.row(y - 1)
            with self.code.when(self.filters[y] == UP):
                for x in self.code.range(0, self.length, SLACK):
                    row[x] = row.load(x, SLACK) + above.load(x, SLACK)

    def _unfilter_abreast(self, filters: Value) -> None:
        """A pixel needs those to its left and above, so each row runs a pixel behind the one above.

        A vector then holds a pixel of every row. Squares of pixels are transposed to get those.
        """
        code, side, size, slot = self.code, self.height, self.pixel_bytes, self.word.itemsize
        lanes = side * slot
        widening = [i // slot * size + i % slot for i in range(lanes)]
        narrowing = [i // size * slot + i % size for i in range(side * size)]
        one_row_down = [*range(slot), *range(lanes, 2 * lanes - slot)]
        filters = filters.shuffle([i // slot for i in range(lanes)])
        left, corner = (code.variable(code.value(0, _BYTE, lanes)) for _ in range(2))
        for x in code.range(0, self.length + (side - 1) * size, side * size):
            places = [self.row(y) + (x - y * size) for y in range(side)]
            differences = self._transposed([own.load(0, lanes).shuffle(widening) for own in places])
            pixels = []
            for i, difference in enumerate(differences):
                above = self.row(-1).load(x + i * size, lanes).shuffle(one_row_down, left.value)
                pixels.append(difference + _predicted(filters, left.value, above, corner.value))
                left.value, corner.value = pixels[-1], above
            for place, piece in zip(places, self._transposed(pixels), strict=True):
                place[0] = piece.shuffle(narrowing)

    def _transposed(self, square: list[Value]) -> list[Value]:
        words = transposed([own.reinterpreted(self.word) for own in square])
        return [own.reinterpreted(_BYTE) for own in words]


def _predicted(filters: Value, left: Value, above: Value, corner: Value) -> Value:
    average = (left & above) + ((left ^ above) >> 1)  # which cannot overflow
    neighbour = where(filters == SUB, left, where(filters == UP, above, 0))
    simple = where(filters == AVERAGE, average, neighbour)
    return where(filters == PAETH, _nearest(left, above, corner), simple)


def _emit_accumulation(code: Code, kind: tuple[int, int]) -> None:
    itemsize, channels = kind
    # x86 shifts quickly only within 16 bytes.
    dtype, lanes = np.dtype(f"u{itemsize}"), max(16 // itemsize, 4)
    length, zeros = code.arguments["length"], code.value(0, dtype, lanes)
    last_pixel = [lanes - channels + lane % channels for lane in range(lanes)]
    whole = length - length % lanes
    for y in code.range(code.arguments["first_task"], code.arguments["stop_task"]):
        differences, row = (code.array(name, dtype) + y * length for name in ("source", "result"))
        before = code.variable(zeros)
        for x in code.range(0, whole, lanes):
            sums, shift = differences.load(x, lanes), channels
            while shift < lanes:
                sums += zeros.shuffle(range(lanes - shift, 2 * lanes - shift), sums)
                shift *= 2
            before.value = sums + before.value.shuffle(last_pixel)
            row[x] = before.value
        for x in code.range(whole, length):
            row[x] = differences[x]
            with code.when(x >= channels):
                row[x] = row[x] + row[x - channels]
