"""Transforms a few long rows, such as one signal, as many overlapping segments.

NumPy plans a transform anew in each call, and uses vectors only across rows. So one row at a time
takes three to eight times as long.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...._work import Job, Stencil
from ...numpy.blocks import extended
from . import spectra
from .fourier import Direct, Transformed

_LEAST_SEGMENTS = 4  # with fewer, the ends are most of the work


def suits(job: Job[Stencil], shape: tuple[int, ...]) -> bool:
    """Whether a row has more segments than the image has rows."""
    if job.window.sizes[:-1] != (1,):
        return False
    images, rows, width, _ = shape
    return _segments(job, width)[0] >= max(images * rows, _LEAST_SEGMENTS)


def _segments(job: Job[Stencil], width: int) -> tuple[int, int]:
    """How many lie wholly inside a row, and the results of each: one transform's for each half."""
    length = 2 * spectra.longest_step(job.window.sizes)
    return (width - job.window.sizes[-1] + 1) // length, length


class Folded:
    """Runs like a launch. The two ends of the rows go apart, in copies with their borders."""

    def __init__(self, job: Job[Stencil], shape: tuple[int, ...], direct: Direct) -> None:
        images, rows, width, channels = shape
        self._job, self._shape = job, (1, images * rows, width, channels)
        count, self._length = _segments(job, width)
        start = job.window.before[-1]
        self._middle = slice(start, start + count * self._length)
        self._folded_shape = images * rows, count, self._length, channels
        # Each piece brings its halo along, so its windows start at their results.
        inside = job._replace(window=job.window._replace(before=(0, 0)))
        self._segments = Transformed(inside, self._folded_shape, direct)
        self._ends = [
            (cut, Transformed(inside, (1, images * rows, cut.stop - cut.start, channels), direct))
            for cut in (slice(0, start), slice(self._middle.stop, width))
            if cut.stop > cut.start
        ]

    def __call__(self, source: np.ndarray, result: np.ndarray) -> None:
        source, result = source.reshape(self._shape), result.reshape(self._shape)
        with_halo = self._length + self._job.window.sizes[-1] - 1
        segments = sliding_window_view(source[0], with_halo, axis=1)[:, :: self._length]
        targets = result[0, :, self._middle].reshape(self._folded_shape)
        self._segments.fill(segments.swapaxes(2, 3), targets)
        for cut, transformed in self._ends:
            region = slice(0, 1), slice(0, self._shape[1]), cut, slice(None)
            transformed.fill(extended(self._job, source, region), result[region])
