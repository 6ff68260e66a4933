"""PNG's row filters and TIFF's predictor, for the file readers and writers."""

from __future__ import annotations

import numpy as np

from .emitting.code import Code
from .emitting.vector import Value, minimum, where
from .launch import Launch

SLACK = 64  # bytes that must be readable behind an array
SUB, UP, AVERAGE, PAETH = 1, 2, 3, 4
_BYTE, _WIDE = np.dtype(np.uint8), np.dtype(np.int16)


def unfilter(lines: np.ndarray, rows: np.ndarray, pixel_bytes: int) -> None:
    """Each line of bytes is a filter's number, and then a row. Both arrays need SLACK behind them.

    The rows may take the lines' place, if they start at least SLACK bytes earlier.
    """
    sizes = {"height": len(rows), "length": rows.shape[1]}
    Launch(_emit_unfiltering, pixel_bytes, sizes, tasks=1, work=8 * rows.size)(lines, rows)


def paeth(rows: np.ndarray, lines: np.ndarray, pixel_bytes: int) -> None:
    """The rows begin with the one above the first line's. They are at least SLACK + 8 long."""
    sizes = {"length": rows.shape[1], "pixel_bytes": pixel_bytes}
    Launch(_emit_paeth, None, sizes, tasks=len(lines), work=1)(rows, lines)


def swap_pairs(rows: np.ndarray) -> None:
    """Exchanges each two bytes in place, several times as fast as NumPy. It needs SLACK too."""
    Launch(_emit_swapping, None, {"length": rows.size}, tasks=1, work=rows.size)(rows, rows)


def accumulate(differences: np.ndarray, rows: np.ndarray) -> None:
    """Wrapping sums along the middle axis of (rows, columns, up to four channels) of integers."""
    height, width, channels = rows.shape
    kind, sizes = (rows.itemsize, channels), {"length": width * channels}
    Launch(_emit_accumulation, kind, sizes, tasks=height, work=rows.size)(differences, rows)


def _predicted(left: Value, above: Value, corner: Value) -> Value:
    """Whichever is nearest to left + above − corner; on a tie, the first."""
    to_left, to_above = abs(above - corner), abs(left - corner)
    to_corner = abs(left - corner + (above - corner))
    other = where(to_above <= to_corner, above, corner)
    return where(to_left <= minimum(to_above, to_corner), left, other)


def _emit_paeth(code: Code, _: None) -> None:
    length, step = code.arguments["length"], code.arguments["pixel_bytes"]
    lanes = code.lanes(_BYTE)
    for y in code.range(code.arguments["first_task"], code.arguments["stop_task"]):
        above = code.array("source", _BYTE) + y * length
        row, line = above + length, code.array("result", _BYTE) + (y * (length + 1) + 1)
        line[-1] = PAETH
        for x in code.range(0, step):
            line[x] = row[x] - above[x]
        for start in code.range(step, length, lanes):
            x = minimum(start, length - lanes)
            places = (row, x - step), (above, x), (above, x - step)
            predicted = _predicted(*(own.load(at, lanes).astype(_WIDE) for own, at in places))
            line[x] = row.load(x, lanes) - predicted.astype(_BYTE)


def _emit_unfiltering(code: Code, pixel_bytes: int) -> None:
    """A pixel needs the one to its left, so a vector holds just one pixel's bytes."""
    length, lanes = code.arguments["length"], 8
    zeros = code.scratch(length + SLACK, _BYTE)
    for y in code.range(0, code.arguments["height"]):
        code.stop_if_asked()
        line = code.array("source", _BYTE) + (y * (length + 1) + 1)
        row = code.array("result", _BYTE) + y * length
        above, kind = (row + -length).otherwise(y > 0, zeros), line[-1]
        with code.when(kind == 0):
            for x in code.range(0, length, SLACK):
                row[x] = line.load(x, SLACK)
        with code.when(kind == UP):
            for x in code.range(0, length, SLACK):
                row[x] = line.load(x, SLACK) + above.load(x, SLACK)
        for own in SUB, AVERAGE, PAETH:
            with code.when(kind == own):
                left, corner = (code.variable(code.value(0, _WIDE, lanes)) for _ in range(2))
                for x in code.range(0, length, pixel_bytes):
                    up, predicted = above.load(x, lanes).astype(_WIDE), left.value
                    if own == AVERAGE:
                        predicted = left.value + up >> 1
                    elif own == PAETH:
                        predicted = _predicted(left.value, up, corner.value)
                    left.value = line.load(x, lanes).astype(_WIDE) + predicted & 255
                    row[x], corner.value = left.value.astype(_BYTE), up


def _emit_swapping(code: Code, _: None) -> None:
    data, lanes = code.array("result", _BYTE), code.lanes(_BYTE)
    for x in code.range(0, code.arguments["length"], lanes):
        data[x] = data.load(x, lanes).shuffle([lane ^ 1 for lane in range(lanes)])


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
