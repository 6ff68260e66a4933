"""Runs a kernel over the tiles of an array, on the thread pool."""

from __future__ import annotations

import ctypes
import math
from typing import Any, NamedTuple

import numpy as np

from ... import _kept, _threads
from ..._integers import ceil_div, round_up
from ..._work import SHRINK, Job, Operation
from ..borders import OUTSIDE, layer_table, layered_sizes, source_indices
from .compiling import kernels
from .emitting.tiles import Frame

# Work is counted in samples of a 3×3 mean of bytes. Timed on one core of a Zen 3 and a Skylake.
SECONDS_A_UNIT = 2e-10
_WORK_FOR_A_THREAD = 2**17  # takes as long as waking one
# Up to here, Ctrl-C waits for the kernel. Estimates of work can be several times too low.
_LONGEST_UNINTERRUPTED_SECONDS = 0.05
_STREAMED_BYTES = 2**24  # a result of this size fits no cache
_TASKS_A_THREAD, _WINDOWS_A_TILE = 4, 24


class _Tasks(NamedTuple):
    """How many there are, and the kernel's fixed arguments."""

    number: int
    address: int
    words: np.ndarray


class Launch:
    """A kernel with the arguments that are fixed for a job and shape. It compiles on first use."""

    def __init__(
        self,
        emitter: kernels.Emitter,
        specification: Any,
        arguments: dict[str, Any],
        *,
        tasks: int,
        work: float,
    ) -> None:
        self.design = kernels.Design(emitter, specification, tuple(arguments))
        self.kernel: kernels.Kernel | None = None
        self.seconds = work * SECONDS_A_UNIT
        self._task_count = tasks
        # NumPy may lay a table out by columns, but kernels read it by rows.
        self._arguments = {
            name: np.ascontiguousarray(value) if isinstance(value, np.ndarray) else value
            for name, value in arguments.items()
        }
        _kept.note(sum(own.nbytes for own in arguments.values() if isinstance(own, np.ndarray)))
        self._useful_threads = max(1, int(work) // _WORK_FOR_A_THREAD)
        self._is_long = self.seconds > _LONGEST_UNINTERRUPTED_SECONDS
        self._tasks_by_threads: dict[int, _Tasks] = {}

    def __call__(
        self,
        source: np.ndarray,
        result: np.ndarray,
        centres: np.ndarray | None = None,
        extra: np.ndarray | None = None,
    ) -> None:
        if self.kernel is None:
            self.kernel = kernels.compiled(self.design)
        threads = self._useful_threads
        if threads > 1:
            threads = min(threads, _threads.thread_count())
        tasks = self._tasks_by_threads.get(threads) or self._prepare_for(threads)
        start, target = address_of(source), address_of(result)
        centre = start if centres is None else address_of(centres)
        further = None if extra is None else address_of(extra)
        run = self.kernel.run
        if threads == 1 and not self._is_long:
            if not run(tasks.address, start, target, centre, further, _NEVER, 0, tasks.number):
                raise MemoryError(_NO_SCRATCH)
            return

        def work(first: int, stop: int, stop_flag: ctypes.c_bool) -> None:
            flag = ctypes.addressof(stop_flag)
            if not run(tasks.address, start, target, centre, further, flag, first, stop):
                raise MemoryError(_NO_SCRATCH)

        _threads.share_out(work, tasks.number, threads, is_long=self._is_long)

    def _cut(self, threads: int) -> tuple[int, dict[str, int]]:
        """The number of tasks, and the arguments that depend on it."""
        return self._task_count, {}

    def _prepare_for(self, threads: int) -> _Tasks:
        count, changes = self._cut(threads)
        values = (self._arguments | changes).values()
        words = np.array([address_of(x) if isinstance(x, np.ndarray) else x for x in values], "i8")
        return self._tasks_by_threads.setdefault(threads, _Tasks(count, address_of(words), words))


_NO_SCRATCH = "not enough memory for this window's scratch rows"
_UNSET_FLAG = ctypes.c_bool(False)
_NEVER = ctypes.addressof(_UNSET_FLAG)


class TiledLaunch(Launch):
    """For a kernel that loops over `emitting.tiles.tiles`.

    `cost` is the work a sample. Tiles are at most `tile` in rows and pixels, before they are
    rounded up to the multiples. With a `depth`, they are slabs of so many planes.
    """

    def __init__(
        self,
        emitter: kernels.Emitter,
        specification: Any,
        job: Job[Operation],
        shape: tuple[int, ...],
        tables: dict[str, Any],
        *,
        tile: tuple[int, int],
        cost: float,
        row_multiple: int = 1,
        column_multiple: int = 64,
        depth: int = 1,
    ) -> None:
        *_, height, width, channels = shape
        planes, frame = math.prod(shape[:-3]), frame_of(job, shape)
        tile_width = _even_step(width, tile[1], column_multiple)
        slabs = shape[0] * ceil_div(math.prod(shape[1:-3]), depth)
        self._strips = slabs * ceil_div(width, tile_width)
        self._height, self._window_rows = height, frame.rows
        self._most_rows, self._row_multiple = tile[0], row_multiple
        columns = _outside(job, -1, width)[:, None]
        arguments = frame._asdict() | {
            "planes": planes,
            "height": height,
            "width": width,
            "tile_height": height,
            "tile_width": tile_width,
            "tile_depth": depth,
            "streams": math.prod(shape) * job.result.itemsize >= _STREAMED_BYTES,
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
            "mask_fill": SHRINK not in job.modes,
        }
        # A window may be far larger than its image, and then the halo is most of the work.
        halos = planes * channels * frame.layers * (frame.rows - 1) * (frame.columns - 1)
        work = (math.prod(shape) + halos) * cost
        super().__init__(emitter, specification, arguments | tables, tasks=self._strips, work=work)

    def _cut(self, threads: int) -> tuple[int, dict[str, int]]:
        cuts = _cuts(self._height // self._window_rows, self._strips, threads)
        most_rows = min(self._most_rows, ceil_div(self._height, cuts))
        tile_height = _even_step(self._height, most_rows, self._row_multiple)
        return self._strips * ceil_div(self._height, tile_height), {"tile_height": tile_height}


def frame_of(job: Job[Operation], shape: tuple[int, ...]) -> Frame:
    top, left = job.window.before[-2:]
    return Frame(*layered_sizes(job), top, left, shape[-1])


def address_of(array: Any) -> int:
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # a third of the time
    except (TypeError, ValueError):  # it is read-only, or empty
        return array.ctypes.data


def _even_step(length: int, most: int, multiple: int) -> int:
    """A step of about `most` or less, which cuts `length` into pieces of much the same size."""
    pieces = ceil_div(length, max(most, 1))
    return min(length, round_up(ceil_div(length, pieces), multiple))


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


def _outside(job: Job[Operation], axis: int, length: int) -> np.ndarray:
    """What the positions before an axis read, then those after it, and one more."""
    window, mode = job.window, job.modes[axis]
    before = source_indices(-window.before[axis], 0, length, mode)
    after = source_indices(length, length + window.after[axis] + 1, length, mode)
    return np.concatenate([before, after])
