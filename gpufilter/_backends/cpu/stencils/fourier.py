"""Large dense kernels by NumPy's FFT, a tile at a time.

A transform spreads a NaN over its tile, and errs by a share of the tile's greatest sample. A tile
in which that could show goes to `tiers`, or else to the direct kernel.
"""

from __future__ import annotations

import ctypes
import functools
import math
import queue
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .... import _forking, _kept, _threads
from ...._work import Job, Stencil
from ... import Prepared
from ...dense import LEAST_TRANSFORMED
from ...numpy.blocks import Region, extended, regions
from . import noise, spectra, ties, truncating
from .gathering import Gathering, Magnitudes
from .memory import with_slack
from .scattering import Scattering

if TYPE_CHECKING:
    from .tiers import Tiers

_WIDE = np.dtype(np.float64)
_LEAST_WORK = 2**26  # taps in all; less takes under 2 ms, which repays no further compiles


def is_faster(job: Job[Stencil], shape: tuple[int, ...], taps: float) -> bool:
    is_large = job.window.samples >= LEAST_TRANSFORMED and taps * math.prod(shape) > _LEAST_WORK
    handicap = truncating.handicap(job) if truncating.suits(job) else 1
    return is_large and taps > handicap * spectra.cheapest(job, shape, _narrowest_type(job)).cost


def is_possible(job: Job[Stencil]) -> bool:
    return job.operation.formula.is_linear or truncating.suits(job)


def _narrowest_type(job: Job[Stencil]) -> np.dtype:
    return np.dtype(np.float32) if ties.suits(job) else _WIDE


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


class Direct(NamedTuple):
    """The kernel that sums tap by tap."""

    launch_for: Callable[[Job[Stencil], tuple[int, ...]], Prepared]
    cost: float  # in float32 taps that share their loads


class Transformed:
    """Runs like a launch. It transforms in the narrowest type that serves, or else in `real`."""

    def __init__(
        self,
        job: Job[Stencil],
        shape: tuple[int, ...],
        direct: Direct,
        real: np.dtype | None = None,
    ) -> None:
        self._job, self._shape, self._direct = job, shape, direct
        self._transform = spectra.cheapest(job, shape, real or _narrowest_type(job))
        self._gathering = Gathering(job, shape[-1], self._transform)
        self._scattering = Scattering(job.result, self._transform.halves)
        self._rounding = None
        if self._transform.real != _WIDE:
            self._rounding = ties.Rounding(job, self._transform)
        self._truncating = (
            truncating.Truncating(job, self._transform.lengths) if truncating.suits(job) else None
        )
        sides = zip(self._transform.lengths, job.window.sizes, strict=True)
        tile = self._transform.images, *(n - size + 1 for n, size in sides), shape[-1]
        self._regions = list(regions(shape, tile))
        self._gain = noise.gain_of(job)

    def __call__(self, source: np.ndarray, result: np.ndarray) -> None:
        self.fill(source.reshape(self._shape), result.reshape(self._shape))

    def fill(self, source: np.ndarray, result: np.ndarray) -> None:
        """Either may have strided rows, and the source's may go on beyond the result's."""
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
                        self._fill_tile(source, region, result[region], room)
            rooms.put(room)

        _threads.share_out(work, len(self._regions), _threads.thread_count(), is_long=False)

    def _new_room(self) -> _Room:
        transform = self._transform
        shape, real = [transform.images, *transform.lengths], transform.real
        samples = with_slack(shape, real if self._truncating else self._job.source)
        return _Room(transform.new_values(), transform.new_room(), samples, with_slack(shape, real))

    def _fill_tile(
        self, source: np.ndarray, region: Region, target: np.ndarray, room: _Room
    ) -> None:
        for channel in range(target.shape[-1]):
            magnitudes = self._gathering(source, region, channel, room.values, room.samples)
            if not self._transform_into(target[..., channel], room, magnitudes):
                return self._fill_otherwise(extended(self._job, source, region), target)
        return None

    def _transform_into(self, target: np.ndarray, room: _Room, magnitudes: Magnitudes) -> bool:
        """Returns whether it did."""
        transform, shape = self._transform, target.shape[1:]
        if self._rounding:
            transform.correlate(room.values, room.spectrum, shape)
            return self._rounding(room.values, room.samples, target)
        if not self._is_safe(magnitudes):
            return self._transform_in_tiers(target, room)
        greatest_sum = self._gain * magnitudes.greatest
        error, block = noise.SHARE * greatest_sum, None
        if self._truncating and not self._truncating.is_exact(error):
            block = transform.in_order(room.values, room.samples)
        transform.correlate(room.values, room.spectrum, shape)
        if self._truncating:
            sums = transform.in_order(room.values, room.sums)
            self._truncating(sums, block, target, noise=error, greatest_sum=greatest_sum)
        else:
            self._scattering(room.values, error, target)
        return True

    def _is_safe(self, magnitudes: Magnitudes) -> bool:
        greatest = magnitudes.greatest
        if not all(map(_is_in_range, (greatest, self._gain, greatest * self._gain))):
            return False
        if self._job.result.kind != "f":
            return greatest * self._gain <= noise.GREATEST_ROUNDED
        return magnitudes.least >= greatest * noise.least_share(self._job.result)

    def _transform_in_tiers(self, target: np.ndarray, room: _Room) -> bool:
        if self._truncating or not (self._gain and _is_in_range(self._gain)):
            return False
        is_done = self._tiers.correlate(room.values, room.spectrum, target.shape[1:])
        if is_done:
            self._scattering(room.values, 0, target)
        return is_done

    @functools.cached_property
    def _tiers(self) -> Tiers:
        module = _forking.imported(".tiers", __package__)  # late, as most images need none
        return module.Tiers(self._job, self._transform, self._direct.cost)

    def _fill_otherwise(self, block: np.ndarray, target: np.ndarray) -> None:
        whole = np.empty(block.shape, self._job.result)
        if self._rounding:
            launch = _in_float64(self._job, block.shape, self._direct)
        else:
            launch = self._direct.launch_for(self._job, block.shape)
        launch(np.ascontiguousarray(block), whole)
        inner = zip(self._job.window.before, target.shape[1:-1], strict=True)
        target[...] = whole[:, *(slice(before, before + length) for before, length in inner)]


@_kept.cache(8)  # as many shapes as an image's tiles have
def _in_float64(job: Job[Stencil], shape: tuple[int, ...], direct: Direct) -> Prepared:
    """For a tile of bytes with too many sums near a tie, as a test chart may have."""
    return Transformed(job, shape, direct, _WIDE)
