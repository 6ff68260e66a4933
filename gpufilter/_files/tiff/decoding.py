"""A page's samples, read by slices: only the strips or tiles under a slice are decoded."""

from __future__ import annotations

import io
import itertools
import math
import threading
from collections import OrderedDict
from typing import IO, Any

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, PREDICTOR, TIFF

from ... import _threads
from ..._integers import ceil_div
from .. import predictors
from ..format import codec_errors
from ..sliceable import Computed, RawArray, Region, Sliceable, extent, within
from .directories import LONG, Directory, Tag, Writer

AXES = "SZYXS"  # of a page in full: planes of samples, depth, rows, columns, interleaved samples
_CACHE_BYTES = 3 * 2**24  # the rows of tiles that neighbouring blocks share, for their halos
_RIM_ROWS, _RIM_BYTES = 32, 2**23  # of older tiles, the last rows stay for the blocks below them
# imagecodecs' own decoder of CCITT's codes loses rows with empty runs.
_FOR_LIBTIFF = (COMPRESSION.CCITTRLE, COMPRESSION.CCITTFAX3, COMPRESSION.CCITTFAX4)
_DECODE_TO_RGB = (COMPRESSION.JPEG, COMPRESSION.OJPEG, 33003, 33005, 34712)  # and JPEG 2000
_OF_BYTES = (COMPRESSION.ADOBE_DEFLATE, COMPRESSION.DEFLATE, COMPRESSION.LZW, COMPRESSION.ZSTD)
_LEAST_FOR_A_LAUNCH = 2**15  # bytes, which tifffile sums in about the time that a launch takes
_FOR_ONE_SEGMENT = (258, 259, 262, 266, 277, 284, 292, 293, 317, 338, 339, 347, 529, 530, 531, 532)


class _Kept:
    def __init__(self, capacity: int) -> None:
        self.arrays: OrderedDict[Any, np.ndarray] = OrderedDict()
        self._room = capacity

    def add(self, key: Any, array: np.ndarray) -> list[tuple[Any, np.ndarray]]:
        """Gives back the oldest, which had to make room."""
        self._room -= array.nbytes * (key not in self.arrays)
        self.arrays[key], dropped = array, []
        while self._room < 0 and len(self.arrays) > 1:
            dropped.append(self.arrays.popitem(last=False))
            self._room += dropped[-1][1].nbytes
        return dropped


class Source:
    """The open file, with the segments that were decoded last."""

    def __init__(self, file: IO[bytes], size: int) -> None:
        self.file, self.size, self.lock = file, size, threading.Lock()
        self._recent, self._rims = _Kept(_CACHE_BYTES), _Kept(_RIM_BYTES)

    def read(self, offset: int, size: int) -> bytes:
        with self.lock:
            self.file.seek(offset)
            return self.file.read(size)

    def recall(self, key: Any, last_rows: int) -> np.ndarray | None:
        """The segment, or at least so many of its last rows."""
        segment = self._recent.arrays.get(key)
        return self._rims.arrays.get(key) if segment is None and last_rows <= _RIM_ROWS else segment

    def remember(self, key: Any, segment: np.ndarray) -> None:
        with self.lock:
            for old_key, old in self._recent.add(key, segment):
                self._rims.add(old_key, old[:, :, -_RIM_ROWS:].copy())


def segment_shape(page: Any) -> tuple[int, ...]:
    """Along AXES."""
    if page.is_tiled:
        return 1, page.tiledepth, page.tilelength, page.tilewidth, page.shaped[4]
    return 1, 1, min(page.rowsperstrip or page.imagelength, page.imagelength), *page.shaped[3:]


def own_axes(page: Any) -> list[int]:
    """Those of AXES that the page's shape has."""
    return [axis for axis in range(5) if axis in (2, 3) or page.shaped[axis] > 1]


def samples_of(source: Source, page: Any, directory: Directory) -> Sliceable:
    """As stored, but YCbCr has become RGB, and single bits are bytes."""
    unit, axes = segment_shape(page), own_axes(page)
    if page.dtype is None or not min(*page.shaped, *unit):
        raise ValueError("the TIFF file's header is damaged, or its sample type is unknown")
    counts = [ceil_div(length, step) for length, step in zip(page.shaped, unit, strict=True)]
    if min(len(page.dataoffsets), len(page.databytecounts)) < math.prod(counts):
        raise ValueError("the TIFF file lacks some of its strips or tiles")
    if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))) > source.size:
        raise ValueError("the TIFF file is cut short")
    shape = [page.shaped[axis] for axis in axes]
    if is_raw(page):
        return RawArray(
            source.file, page.dataoffsets[0], shape, page.dtype.newbyteorder(directory.byte_order)
        )
    dtype = np.dtype(np.uint8 if page.dtype == bool else page.dtype)
    # The writer changes the directory before it asks for the samples.
    coding = Directory(directory.byte_order)
    coding.entries = {tag: own for tag, own in directory.entries.items() if tag in _FOR_ONE_SEGMENT}

    def compute(region: Region) -> np.ndarray:
        wanted = [region[axes.index(a)] if a in axes else slice(0, 1) for a in range(5)]
        block = np.empty(extent(wanted), dtype)
        is_all = block.shape == page.shaped

        def place(position: tuple[int, ...]) -> None:
            index = int(np.ravel_multi_index(position, counts))
            covered = [
                slice(i * step, i * step + step) for i, step in zip(position, unit, strict=True)
            ]
            common = [
                slice(max(a.start, b.start), min(a.stop, b.stop))
                for a, b in zip(wanted, covered, strict=True)
            ]
            bottom = covered[2].stop if page.is_tiled else min(covered[2].stop, page.imagelength)
            segment = source.recall((page.offset, index), bottom - common[2].start)
            if segment is None:
                with codec_errors("TIFF"):
                    segment = _decoded(source, page, coding, index, position)
                # A codec may leave out a tile's padding, and then its last rows lie elsewhere.
                if not is_all and segment.shape[2] == bottom - covered[2].start:
                    source.remember((page.offset, index), segment)
            else:
                covered[2] = slice(bottom - segment.shape[2], bottom)
            block[within(common, wanted)] = segment[within(common, covered)]

        touched = (
            range(own.start // step, ceil_div(own.stop, step))
            for own, step in zip(wanted, unit, strict=True)
        )
        _threads.each(place, list(itertools.product(*touched)))
        return block.reshape(extent(region))

    return Computed(shape, dtype, compute)


def is_raw(page: Any) -> bool:
    """Whether its samples lie in one piece in the file, just as in an array."""
    return page.is_final and page.photometric != PHOTOMETRIC.YCBCR and page.dtype != bool


def _decoded(
    source: Source, page: Any, directory: Directory, index: int, position: tuple[int, ...]
) -> np.ndarray:
    shape = list(segment_shape(page))
    if not page.is_tiled:
        shape[2] = min(shape[2], page.imagelength - position[2] * shape[2])
    if not page.databytecounts[index]:  # GDAL leaves out what is empty
        return np.full(shape, page.nodata, page.dtype)
    data = source.read(page.dataoffsets[index], page.databytecounts[index])
    is_jpeg = page.compression == COMPRESSION.JPEG
    if is_jpeg and shape[4] == 4:  # four channels as they are; libjpeg's name for that is CMYK
        spaces = {"colorspace": "CMYK", "outcolorspace": "CMYK"}
        return imagecodecs.jpeg8_decode(data, tables=page.jpegtables, **spaces)[None, None]
    if page.compression in _FOR_LIBTIFF:
        return _by_libtiff(data, directory, shape, as_rgb=False)
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression not in _DECODE_TO_RGB:
        return _by_libtiff(data, directory, shape, as_rgb=True)
    if (segment := _from_differences(page, data, shape)) is not None:
        return segment
    segment = page.decode(data, index, jpegtables=page.jpegtables, jpegheader=page.jpegheader)[0]
    return segment[None]


def _from_differences(page: Any, data: bytes, shape: list[int]) -> np.ndarray | None:
    """By our own predictor, which is the faster; None for all but a plain, whole segment."""
    *_, width, channels = shape
    dtype = page.dtype
    size = math.prod(shape) * dtype.itemsize
    suits = (
        page.predictor == PREDICTOR.HORIZONTAL
        and page.compression in _OF_BYTES
        and page.fillorder == 1
        and dtype.kind in "iu"
        and page.bitspersample == 8 * dtype.itemsize
        and channels <= 4
        and size >= _LEAST_FOR_A_LAUNCH
    )
    kernels = suits and predictors.kernels_for(page.nbytes, width * channels * dtype.itemsize)
    if not kernels:
        return None
    stored = TIFF.DECOMPRESSORS[page.compression](data, out=size)
    if len(stored) != size:
        return None
    differences = np.frombuffer(stored, dtype.newbyteorder(page.parent.byteorder))
    segment = np.empty(shape, dtype)
    kernels.accumulate(differences.astype(dtype, copy=False), segment.reshape(-1, width, channels))
    return segment


def _by_libtiff(data: bytes, directory: Directory, shape: list[int], *, as_rgb: bool) -> np.ndarray:
    """As a file of its own, in one strip."""
    alone, buffer = Directory(directory.byte_order), io.BytesIO()
    alone.entries = dict(directory.entries)
    writer = Writer(buffer, directory.byte_order)
    sizes = {
        Tag.WIDTH: shape[3],
        Tag.HEIGHT: shape[2],
        Tag.STRIP_ROWS: shape[2],
        Tag.STRIP_BYTES: len(data),
    }
    for tag, value in (sizes | {Tag.STRIP_OFFSETS: writer.append(data)}).items():
        alone.set_numbers(tag, [value], LONG)
    writer.finish([alone], is_big=False)
    samples = imagecodecs.tiff_decode(buffer.getvalue(), asrgb=as_rgb)
    return (samples[..., :3] if as_rgb else samples).reshape(shape)
