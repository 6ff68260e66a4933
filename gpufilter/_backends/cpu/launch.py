"""Cuts planes into tiles, and runs a kernel over them on the thread pool."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from ... import _threads
from ..._work import Job
from ..borders import OUTSIDE, layer_table, layered_sizes, source_indices
from . import jit
from .emitting.tiles import Frame

_STREAMED_BYTES = 2**24
_TASKS_A_THREAD, _WINDOWS_A_TILE = 4, 24
_WORK_FOR_A_THREAD = 2**17  # samples of a 3×3 mean that take as long as waking a thread


class Circumstances(NamedTuple):
    """What a launch depends on beyond its job and shape."""

    threads: int
    streams: bool  # the result is too large for any cache, and its rows are aligned to skip them


def circumstances(result: np.ndarray) -> Circumstances:
    is_large = result.nbytes >= _STREAMED_BYTES and jit.streaming_pays()
    streams = is_large and (_address(result) | result.shape[-2] * result.strides[-2]) % 16 == 0
    return Circumstances(_threads.thread_count(), streams)


def frame_of(job: Job, shape: tuple[int, ...], streams: bool = False) -> Frame:
    top, left = job.window.before[-2:]
    return Frame(*layered_sizes(job), top, left, shape[-1], streams)


def even_step(length: int, most: int, multiple: int = 1) -> int:
    """A step of about `most` or less, which cuts `length` into pieces of much the same size."""
    step = -(-length // -(-length // max(most, 1)))
    return min(length, -(-step // multiple) * multiple)


def _cuts(windows: int, strips: int, threads: int) -> int:
    """The tiles to a strip that is `windows` windows tall.

    Halos are computed twice, so only enough to keep the threads level. Where halos are cheap,
    finer cuts let the other threads stand in for one that starts late.
    """
    if threads == 1 or strips >= _TASKS_A_THREAD * threads:
        return 1
    cuts = threads // math.gcd(strips, threads)
    while strips * cuts < _TASKS_A_THREAD * threads and windows >= 2 * cuts * _WINDOWS_A_TILE:
        cuts *= 2
    return cuts


class Launch:
    """A kernel with the arguments that are fixed for one job and shape.

    `cost` is the work a sample, in units of a 3×3 mean; small jobs stay on the calling thread.
    Tiles are at most `tile` in rows and pixels, before they are rounded up to the multiples.
    """

    def __init__(
        self,
        emitter: jit.Emitter,
        specification: Hashable,
        job: Job,
        shape: tuple[int, ...],
        tables: dict[str, Any],
        *,
        tile: tuple[int, int],
        cost: float = 1,
        row_multiple: int = 1,
        column_multiple: int = 64,
    ) -> None:
        *_, height, width, channels = shape
        planes = math.prod(shape[:-3])
        self._useful_threads = max(1, int(math.prod(shape) * cost) // _WORK_FOR_A_THREAD)
        tile_width = even_step(width, tile[1], column_multiple)
        strips = planes * -(-width // tile_width)
        threads = min(_threads.thread_count(), self._useful_threads)
        cuts = _cuts(height // job.window.sizes[-2], strips, threads)
        tile_height = even_step(height, min(tile[0], -(-height // cuts)), row_multiple)
        self._tasks = strips * -(-height // tile_height)
        columns = _outside(job, -1, width)[:, None]
        self._arguments = {
            "planes": planes,
            "height": height,
            "width": width,
            "tile_height": tile_height,
            "tile_width": tile_width,
            "outside_rows": _outside(job, -2, height),
            "outside_columns": np.where(
                columns == OUTSIDE, OUTSIDE, columns * channels + np.arange(channels)
            ),
            "reflects_once": job.modes[-1] in ("reflect", "mirror")
            and max(job.window.before[-1], job.window.after[-1]) < width,
            "volume_planes": math.prod(shape[1:-3]),
            "layer_planes": layer_table(job, shape[1:-3]),
            "fill": np.array([job.cval]),
            "nodata": np.array([job.nodata if job.has_nodata else 0], job.source),
        } | tables
        words = [
            x.ctypes.data if isinstance(x, np.ndarray) else x for x in self._arguments.values()
        ]
        self._words = np.array(words, np.int64)
        self._words_address = _address(self._words)
        self._kernel = jit.kernel(emitter, specification, tuple(self._arguments))

    def __call__(
        self,
        source: np.ndarray,
        result: np.ndarray,
        centres: np.ndarray | None = None,
        extra: np.ndarray | None = None,
    ) -> None:
        start = _address(source)
        addresses = (
            self._words_address,
            start,
            _address(result),
            start if centres is None else _address(centres),
            0 if extra is None else _address(extra),
        )
        _run(self._kernel, addresses, self._tasks, self._useful_threads)


def run_plain(
    emitter: jit.Emitter,
    specification: Hashable,
    sizes: dict[str, int],
    source: np.ndarray,
    result: np.ndarray,
    tasks: int,
) -> None:
    """Runs a kernel that has no window."""
    kernel = jit.kernel(emitter, specification, tuple(sizes))
    words = np.array([*sizes.values()], np.int64)
    _run(
        kernel,
        (_address(words), _address(source), _address(result), 0, 0),
        tasks,
        1 + source.size // _WORK_FOR_A_THREAD,
    )


def _run(
    kernel: Callable[..., bool], addresses: tuple[int, ...], tasks: int, useful_threads: int
) -> None:
    def work(first: int, stop: int) -> None:
        if not kernel(*addresses, first, stop):
            raise MemoryError("not enough memory for this window's scratch rows")

    threads = min(_threads.thread_count(), useful_threads)
    if threads == 1:
        work(0, tasks)
    else:
        _threads.share_out(work, tasks, threads)


def _outside(job: Job, axis: int, length: int) -> np.ndarray:
    """What the positions before an axis read, then those after it, and one more."""
    window, mode = job.window, job.modes[axis]
    before = source_indices(-window.before[axis], 0, length, mode)
    after = source_indices(length, length + window.after[axis] + 1, length, mode)
    return np.concatenate([before, after])


def _address(array: Any) -> int:
    if array.flags.writeable and array.size:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # a third of the time
    return array.ctypes.data
