"""PNG's pixel data. Large images go through our row filters, and are compressed on all cores."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import _threads
from . import deflate
from .format import Settings
from .predictors import kernels_for

_PIECE_BYTES = 2**19  # fits the L2 cache; each piece starts without a dictionary
_PAETH = 4
_ADLER_MODULUS = 65521
_ZLIB_HEADER, _LAST_BLOCK = b"\x78\x01", b"\x03\x00"


def decoded(
    kernels: Any, stream: Any, shape: tuple[int, int, int], dtype: np.dtype
) -> np.ndarray | None:
    """Rows, columns and channels; None if the stream is better left to libpng."""
    import imagecodecs

    height, width, channels = shape
    if height < kernels.MOST_ROWS_ABREAST:  # its scratch rows would outweigh the image
        return None
    row_bytes = width * channels * dtype.itemsize
    size = height * (row_bytes + 1)
    memory = np.empty(size + 2 * kernels.SLACK, np.uint8)
    lines = memory[kernels.SLACK :]
    try:
        is_regular = len(imagecodecs.deflate_decode(stream, out=lines[:size])) == size
    except imagecodecs.DeflateError:
        return None
    if not is_regular or lines[: size : row_bytes + 1].max() > _PAETH:
        return None
    samples = memory[: height * row_bytes].view(dtype).reshape(shape)
    kernels.unfilter(lines, samples, channels)
    return samples


def encoded(rows: np.ndarray, channels: int | None, settings: Settings) -> Iterator[bytes]:
    """The pieces of one zlib stream. Codes and packed bits have no `channels` to predict by."""
    row_bytes = rows[0].nbytes
    kernels, step = kernels_for(rows.nbytes, row_bytes), _PIECE_BYTES // row_bytes + 1

    def piece(start: int) -> tuple[bytes, int, int]:
        stored = np.ascontiguousarray(rows[max(start - 1, 0) : start + step])
        padded = stored if start else np.pad(stored, ((1, 0), (0, 0)))  # with the row above
        lines = np.empty((len(padded) - 1, row_bytes + 1), np.uint8)
        if channels is None:
            lines[:, 0], lines[:, 1:] = 0, padded[1:]
        else:
            (kernels.paeth if kernels else _paeth)(padded, lines, channels)
        checksum = deflate.fastest_library().adler32(lines)
        data = deflate.compressed(lines, settings, rows.itemsize, is_piece=True)
        return data, checksum, lines.size

    yield _ZLIB_HEADER
    total, starts = 1, range(0, len(rows), step)
    at_once = 8 * _threads.thread_count()
    for first in range(0, len(starts), at_once):
        for data, checksum, size in _threads.each(piece, starts[first : first + at_once]):
            total = _joined_checksums(total, checksum, size)
            yield data
    yield _LAST_BLOCK + struct.pack(">I", total)


def _paeth(rows: np.ndarray, lines: np.ndarray, channels: int) -> None:
    pixel_bytes = channels * rows.itemsize
    rows = rows.astype(rows.dtype.newbyteorder(">"), copy=False).view(np.uint8)
    wide = np.pad(rows, ((0, 0), (pixel_bytes, 0))).astype(np.int16)
    left, above, corner = wide[1:, :-pixel_bytes], wide[:-1, pixel_bytes:], wide[:-1, :-pixel_bytes]
    neighbours = np.stack([left, above, corner])
    nearest = abs(neighbours - (left + above - corner)).argmin(axis=0)
    lines[:, 0], lines[:, 1:] = _PAETH, rows[1:] - np.choose(nearest, neighbours).astype(np.uint8)


def _joined_checksums(first: int, second: int, second_size: int) -> int:
    """Adler-32 is one more than the bytes' sum, beside the sum of those sums."""
    so_far = (first & 0xFFFF) - 1
    low = (so_far + (second & 0xFFFF)) % _ADLER_MODULUS
    high = ((first >> 16) + (second >> 16) + so_far * second_size) % _ADLER_MODULUS
    return high << 16 | low
