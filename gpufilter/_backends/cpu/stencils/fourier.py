"""Large dense kernels by NumPy's FFT, a tile at a time.

A transform spreads a NaN over its tile, and errs by a share of the tile's greatest sample. A tile
in which that would show goes to the direct kernel.
"""

from __future__ import annotations

import ctypes
import math
import queue
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .... import _threads
from ...._work import Job, Stencil
from ... import Prepared
from ...numpy.blocks import Region, extended, regions
from . import spectra, ties, truncating
from .gathering import Gathering, Magnitudes
from .memory import with_slack
from .scattering import Scattering

# Bounds a transform's error, over the kernel's gain times the tile's greatest sample.
_NOISE = 2e-15
# By a result's bytes: the least share of that sample which a window must hold, to dwarf the error.
_LEAST_SHARES = {4: 1e-8, 8: 1e-3}
_GREATEST_ROUNDED = 2.0**33  # a sum for an integer result, which then errs by under 2e-5
_LEAST_TAPS = 200  # no transform is faster than so many direct ones
_LEAST_WORK = 2**26  # taps in all; less takes under 2 ms, which repays no further compiles


def is_faster(job: Job[Stencil], shape: tuple[int, ...], taps: float) -> bool:
    is_large = taps > _LEAST_TAPS and taps * math.prod(shape) > _LEAST_WORK
    handicap = truncating.handicap(job) if truncating.suits(job) else 1
    return is_large and taps > handicap * _transform(job, shape).cost


def is_possible(job: Job[Stencil]) -> bool:
    return job.operation.formula.is_linear or truncating.suits(job)


def _transform(job: Job[Stencil], shape: tuple[int, ...]) -> spectra.Transform:
    return spectra.cheapest(job, shape, np.dtype(np.float32 if ties.suits(job) else np.float64))


def _is_in_range(magnitude: float) -> bool:
    """Whether a transform's sums of such numbers neither overflow nor lose bits."""
    return magnitude == 0 or 1e-290 < magnitude < 1e290


class _Room(NamedTuple):
    """A thread's arrays. New ones for each tile would take as long as its transforms."""

    values: np.ndarray
    spectrum: np.ndarray
    # Memory that no kernel touches costs nothing.
    samples: np.ndarray  # for `ties` and `truncating`
    sums: np.ndarray  # for `truncating`


class Transformed:
    """Runs like a launch. `direct_for(shape)` gives the direct kernel's."""

    def __init__(
        self,
        job: Job[Stencil],
        shape: tuple[int, ...],
        direct_for: Callable[[tuple[int, ...]], Prepared],
    ) -> None:
        self._job, self._shape, self._direct_for = job, shape, direct_for
        self._transform = _transform(job, shape)
        self._gathering = Gathering(job, shape, self._transform)
        self._scattering = Scattering(job.result, self._transform.halves)
        self._rounding = (
            ties.Rounding(job, self._transform.lengths[-1]) if ties.suits(job) else None
        )
        self._truncating = (
            truncating.Truncating(job, self._transform.lengths) if truncating.suits(job) else None
        )
        sides = zip(self._transform.lengths, job.window.sizes, strict=True)
        tile = self._transform.images, *(n - size + 1 for n, size in sides), shape[-1]
        self._regions = list(regions(shape, tile))
        self._gain = abs(job.operation.weights).sum()

    def __call__(self, source: np.ndarray, result: np.ndarray) -> None:
        source, result = source.reshape(self._shape), result.reshape(self._shape)
        rooms = queue.SimpleQueue[_Room]()

        @np.errstate(all="ignore")
        def work(first: int, stop: int, stop_flag: ctypes.c_bool) -> None:
            try:
                room = rooms.get_nowait()
            except queue.Empty:
                room = self._new_room()
            with _threads.single_threaded(stop_flag):
                for region in self._regions[first:stop]:
                    if not stop_flag.value:
                        self._fill(source, region, result[region], room)
            rooms.put(room)

        _threads.share_out(work, len(self._regions), _threads.thread_count(), is_long=False)

    def _new_room(self) -> _Room:
        transform = self._transform
        shape, real = [transform.images, *transform.lengths], transform.real
        samples = with_slack(shape, real if self._truncating else self._job.source)
        return _Room(transform.new_values(), transform.new_room(), samples, with_slack(shape, real))

    def _fill(self, source: np.ndarray, region: Region, target: np.ndarray, room: _Room) -> None:
        for channel in range(target.shape[-1]):
            magnitudes = self._gathering(source, region, channel, room.values, room.samples)
            if not self._is_safe(room.values, magnitudes):
                return self._fill_directly(extended(self._job, source, region), target)
            self._transform_into(target[..., channel], room, self._gain * magnitudes.greatest)
        return None

    def _transform_into(self, target: np.ndarray, room: _Room, greatest_sum: float) -> None:
        transform, noise, block = self._transform, _NOISE * greatest_sum, None
        if self._truncating and not self._truncating.is_exact(noise):
            block = transform.in_order(room.values, room.samples)
        transform.correlate(room.values, room.spectrum, target.shape[1:])
        if self._truncating:
            sums = transform.in_order(room.values, room.sums)
            self._truncating(sums, block, target, noise=noise, greatest_sum=greatest_sum)
        elif self._rounding:
            self._rounding(room.values, room.samples, target)
        else:
            self._scattering(room.values, noise, target)

    def _is_safe(self, values: np.ndarray, magnitudes: Magnitudes) -> bool:
        if self._rounding:
            return True  # no byte is great enough to matter
        greatest = magnitudes.greatest
        if not all(map(_is_in_range, (greatest, self._gain, greatest * self._gain))):
            return False
        if self._job.result.kind != "f":
            return bool(greatest * self._gain <= _GREATEST_ROUNDED)
        least = greatest * _LEAST_SHARES.get(self._job.result.itemsize, _LEAST_SHARES[4])
        if magnitudes.least >= least:
            return True
        is_small = abs(self._transform.in_order(values)) < least
        # Every window holds a whole cell of half its sides.
        for axis, size in enumerate(self._job.window.sizes, 1):
            starts = range(0, is_small.shape[axis], max(size // 2, 1))
            is_small = np.logical_and.reduceat(is_small, starts, axis)
        is_dense = self._job.operation.groups[0] == math.prod(self._job.window.sizes)
        return is_dense and not is_small.any()

    def _fill_directly(self, block: np.ndarray, target: np.ndarray) -> None:
        whole = np.empty(block.shape, self._job.result)
        self._direct_for(block.shape)(np.ascontiguousarray(block), whole)
        inner = zip(self._job.window.before, target.shape[1:-1], strict=True)
        target[...] = whole[:, *(slice(before, before + length) for before, length in inner)]
