"""Takes a large array through all the stages of a filter a band at a time, a band to a thread.

The arrays between the stages then stay in the cache, and need no fresh memory.
"""

from __future__ import annotations

import ctypes
import itertools
import math
import queue
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .. import _threads
from .._integers import ceil_div, round_up
from .._work import Array

# Timed on `guided` and the top-hats. Smaller bands would fit the L2 cache, but lose more than that
# gains to their halos, and to Python's time between the stages.
_BAND_BYTES = 2**23
_LEAST_HALOS_A_BAND = 16  # so that at most an eighth of the rows are computed twice


class Band(NamedTuple):
    """Some whole images of the batch, or some rows of one. A volume's rows are its planes."""

    images: slice
    rows: slice  # of its results
    read: slice  # those with their halo

    def shape_in(self, whole: tuple[int, ...]) -> tuple[int, ...]:
        """With its halo."""
        return self.images.stop - self.images.start, self.read.stop - self.read.start, *whole[2:]

    def without_halo(self, array: Array) -> Array:
        return array[:, self.rows.start - self.read.start : self.rows.stop - self.read.start]


def cut(shape: tuple[int, ...], sample_bytes: int, halo: int, period: int) -> list[Band]:
    """Empty if there would be too few for the threads.

    What a band reads starts at a multiple of `period`, so that its sums have the array's bits.
    """
    images, height = shape[:2]
    fitting_rows = max(_BAND_BYTES // (math.prod(shape[2:]) * sample_bytes), 1)
    threads = _threads.thread_count()
    most_rows = max(fitting_rows, _LEAST_HALOS_A_BAND * halo)
    if most_rows >= height:
        step, whole = max(fitting_rows // height, 1), slice(0, height)
        bands = [
            Band(slice(first, min(first + step, images)), whole, whole)
            for first in range(0, images, step)
        ]
    else:
        count = round_up(ceil_div(height, most_rows), threads // math.gcd(images, threads))
        step = round_up(ceil_div(height - 2 * halo, count), period)
        bounds = [0, *range(step + halo, height - halo, step), height]
        bands = [
            Band(
                slice(i, i + 1), slice(top, end), slice(max(top - halo, 0), min(end + halo, height))
            )
            for i in range(images)
            for top, end in itertools.pairwise(bounds)
        ]
    return bands if len(bands) >= max(threads, 2) else []


def share_out(
    fill: Callable[[Band, list[np.ndarray]], None],
    bands: list[Band],
    shape: tuple[int, ...],
    types: Sequence[np.dtype],
) -> None:
    """Calls fill(band, arrays), with an array of the band's shape for each of the types."""
    most_samples = max(math.prod(band.shape_in(shape)) for band in bands)
    spare_memory = queue.SimpleQueue[list[np.ndarray]]()

    def work(first: int, stop: int, stop_flag: ctypes.c_bool) -> None:
        try:
            memory = spare_memory.get_nowait()
        except queue.Empty:
            memory = [np.empty(most_samples, dtype) for dtype in types]
        with _threads.single_threaded(stop_flag):
            for band in bands[first:stop]:
                if not stop_flag.value:
                    own = band.shape_in(shape)
                    fill(band, [room[: math.prod(own)].reshape(own) for room in memory])
        spare_memory.put(memory)

    _threads.share_out(work, len(bands), _threads.thread_count(), is_long=True)
