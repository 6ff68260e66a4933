"""The time that a folder's codecs take without a start, files, predictors or a filter."""

from __future__ import annotations

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import imagecodecs
import tifffile
from folder_peers import JPEG_QUALITY

from gpufilter import _limits
from gpufilter._files import deflate, png
from gpufilter._files.format import Settings
from gpufilter._files.picture import Picture

_PIECE_BYTES = 2**19


def seconds(source: Path, result: Path, count: int, itemsize: int) -> float:
    """To decode the source and to encode what the result holds, so many times, on all cores."""
    work = _jpeg(source, result) if source.suffix == ".jpg" else _deflate(source, result, itemsize)
    with ThreadPoolExecutor(_limits.core_count()) as pool:
        started = time.perf_counter()
        list(pool.map(lambda _: work(), range(count)))
        return time.perf_counter() - started


def _jpeg(source: Path, result: Path) -> Callable[[], None]:
    data, pixels = source.read_bytes(), imagecodecs.jpeg8_decode(result.read_bytes())

    def work() -> None:
        imagecodecs.jpeg8_decode(data)
        imagecodecs.jpeg8_encode(pixels, JPEG_QUALITY)

    return work


def _deflate(source: Path, result: Path, itemsize: int) -> Callable[[], None]:
    inflate = deflate.fastest_library().decompress
    streams = [(stream, len(inflate(stream))) for stream in _streams(source)]
    predicted = memoryview(b"".join(map(inflate, _streams(result))))

    def work() -> None:
        for stream, size in streams:
            imagecodecs.deflate_decode(stream, out=size)
        for start in range(0, len(predicted), _PIECE_BYTES):
            deflate.compressed(predicted[start : start + _PIECE_BYTES], Settings(), itemsize)

    return work


def _streams(path: Path) -> list[bytes]:
    data = path.read_bytes()
    if path.suffix == ".png":
        chunks = png._chunks(Picture(png.FORMAT), memoryview(data))
        return [b"".join(body for kind, body in chunks if kind == b"IDAT")]
    with tifffile.TiffFile(path) as file:
        spans = zip(file.pages[0].dataoffsets, file.pages[0].databytecounts, strict=True)
        return [data[start : start + size] for start, size in spans]
