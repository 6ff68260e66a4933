"""Large dense kernels by NumPy's FFT in float64, over tiles that fit the cache.

A transform spreads a NaN over its tile, and errs by a share of the tile's greatest sample. A tile
in which that would show goes to the direct kernel.
"""

from __future__ import annotations

import ctypes
import functools
import math
import threading
from collections.abc import Callable

import numpy as np

from .... import _threads
from ...._arithmetic import recorded
from ...._integers import ceil_div
from ...._work import Job, Stencil
from ... import Prepared
from ...numpy.blocks import Region, extended, regions
from ..arithmetic import compute

_NOISE = (
    2e-15  # bounds a transform's error, over the kernel's gain times the tile's greatest sample
)
# By a result's bytes: the least share of that sample which a window must hold, to dwarf the error.
_LEAST_SHARES = {4: 1e-8, 8: 1e-3}
_SNAP = 1.5 * 2**32  # adding it rounds to 2**-20, so that a tie does not depend on the tile
_TILE_SAMPLES = 2**17  # larger tiles have less halo, but leave the L2 cache
_TAPS_A_SAMPLE = 1400  # a transformed sample takes as long as so many direct float32 taps; timed


def is_faster(job: Job[Stencil], shape: tuple[int, ...], taps: float) -> bool:
    if taps < _TAPS_A_SAMPLE or not _is_exact_enough(job):
        return False
    sides = zip(_lengths(job, shape), job.window.sizes, shape[1:-1], strict=True)
    waste = math.prod(n * ceil_div(length, n - size + 1) / length for n, size, length in sides)
    return taps > _TAPS_A_SAMPLE * waste


def _is_exact_enough(job: Job[Stencil]) -> bool:
    if job.result.kind == "f":
        return True
    return job.source.itemsize <= 2 and abs(job.operation.weights).sum() < 2**10


def _lengths(job: Job[Stencil], shape: tuple[int, ...]) -> list[int]:
    """Of the transforms along each axis."""
    side = round(_TILE_SAMPLES ** (1 / max(sum(size > 1 for size in job.window.sizes), 1)))
    smooth = [2**a * odd for a in range(27) for odd in (1, 3, 5, 9, 15)]
    lengths = []
    for size, length in zip(job.window.sizes, shape[1:-1], strict=True):
        longest = max(side, 3 * size) if size > 1 else 1
        fitting = [n for n in smooth if size <= n <= longest]
        lengths.append(min(fitting, key=lambda n: n * ceil_div(length, n - size + 1)))
    return lengths


class _Room(threading.local):
    """A thread's arrays. New ones for each tile would take as long as its transforms."""

    values: np.ndarray
    spectrum: np.ndarray


class Transformed:
    """Runs like a launch. `direct_for(shape)` gives the direct kernel's."""

    def __init__(
        self,
        job: Job[Stencil],
        shape: tuple[int, ...],
        direct_for: Callable[[tuple[int, ...]], Prepared],
    ) -> None:
        self._job, self._shape, self._direct_for = job, shape, direct_for
        self._lengths = _lengths(job, shape)
        self._axes = tuple(range(len(self._lengths)))
        sizes = job.window.sizes
        block_shape = [n - size + 1 for n, size in zip(self._lengths, sizes, strict=True)]
        self._regions = list(regions(shape, (1, *block_shape, shape[-1])))
        self._conversion = recorded(lambda values: values, [np.dtype(float)], [job.result])[0]
        self._gain = abs(job.operation.weights).sum()

    @functools.cached_property
    def _spectrum(self) -> np.ndarray:
        sizes, taps = self._job.window.sizes, self._job.operation
        kernel = np.zeros((math.prod(sizes[:-2]), *sizes[-2:]))
        kernel[tuple(taps.points.T)] = taps.weights
        return np.fft.rfftn(kernel.reshape(sizes), self._lengths, self._axes).conj()

    def __call__(self, source: np.ndarray, result: np.ndarray) -> None:
        source, result = source.reshape(self._shape), result.reshape(self._shape)

        room = _Room()

        @np.errstate(all="ignore")
        def work(first: int, stop: int, stop_flag: ctypes.c_bool) -> None:
            if not hasattr(room, "values"):
                room.values, room.spectrum = np.empty(self._lengths), np.empty_like(self._spectrum)
            with _threads.single_threaded():
                for region in self._regions[first:stop]:
                    if not stop_flag.value:
                        self._fill(source, region, result[region][0], room)

        _threads.share_out(work, len(self._regions), _threads.thread_count(), is_long=False)

    def _fill(self, source: np.ndarray, region: Region, target: np.ndarray, room: _Room) -> None:
        block, converted = (
            extended(self._job, source, region),
            np.empty(target.shape[:-1], target.dtype),
        )
        for channel in range(block.shape[-1]):
            values = self._correlated(block[0, ..., channel], target.shape[:-1], room)
            if values is None:
                return self._fill_directly(block, target)
            compute(self._conversion, (), [np.ascontiguousarray(values)], [converted])
            target[..., channel] = converted
        return None

    def _correlated(
        self, block: np.ndarray, shape: tuple[int, ...], room: _Room
    ) -> np.ndarray | None:
        greatest = self._greatest_if_safe(block)
        if greatest is None:
            return None
        values, spectrum = room.values, room.spectrum
        if block.shape != values.shape:
            values.fill(0)
        values[tuple(map(slice, block.shape))] = block
        np.fft.rfftn(values, axes=self._axes, out=spectrum)
        spectrum *= self._spectrum
        kept: tuple[slice, ...] = ()
        for axis in self._axes[:-1]:  # each axis leaves fewer lines for the next
            np.fft.ifft(spectrum[kept], axis=axis, out=spectrum[kept])
            kept += (slice(shape[axis]),)
        values = np.fft.irfft(spectrum[kept], self._lengths[-1], out=values[kept])[..., : shape[-1]]
        if self._job.result.kind != "f":
            values += _SNAP
            values -= _SNAP
            return values
        values[abs(values) <= _NOISE * self._gain * greatest] = 0  # as a window of zeros must give
        return values

    def _greatest_if_safe(self, block: np.ndarray) -> float | None:
        if self._job.result.kind != "f" and block.dtype.kind != "f":
            return math.inf  # no sample is great enough to matter
        magnitudes = abs(block if block.dtype.kind == "f" else block.astype(float))
        greatest = float(magnitudes.max())
        if not greatest * self._gain < 1e290 or 0 < greatest * self._gain < 1e-290:
            return None
        least = greatest * _LEAST_SHARES.get(self._job.result.itemsize, _LEAST_SHARES[4])
        is_small = magnitudes < least
        if not (is_small & (magnitudes > 0)).any():
            return greatest
        # Every window holds a whole cell of half its sides.
        for axis, size in enumerate(self._job.window.sizes):
            starts = range(0, is_small.shape[axis], max(size // 2, 1))
            is_small = np.logical_and.reduceat(is_small, starts, axis)
        is_dense = self._job.operation.groups[0] == math.prod(self._job.window.sizes)
        return greatest if is_dense and not is_small.any() else None

    def _fill_directly(self, block: np.ndarray, target: np.ndarray) -> None:
        whole = np.empty(block.shape, self._job.result)
        self._direct_for(block.shape)(np.ascontiguousarray(block), whole)
        inner = zip(self._job.window.before, target.shape[:-1], strict=True)
        target[...] = whole[0][tuple(slice(before, before + length) for before, length in inner)]
