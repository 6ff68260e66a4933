"""Runs plans on a host array tile by tile, with the result that the whole array would give."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _limits
from .._arrays import containers, native, overlap, stores
from .._backends import Backend
from .._integers import ceil_div
from .._procedures import by_axes, by_boxes, by_gradients, gaps
from .._work import Array, Procedure, Reduction
from .extras import Companion, Statistic
from .plan import Plan, total_halo
from .resident import run_resident, statistic_totals
from .statistics import mean_of

MAPPED_TILE_BYTES = 2**24
_HOST_SHARES = 32  # a guess: several tiles, and their copies, are under way at once
# Bytes a sample, guessed: an engine's scratch, an extra with what finds it, and the states between
# passes. A procedure that does not say keeps a few arrays like its source.
_SPARE_BYTES, _EXTRA_BYTES, _STATE_BYTES, _PROCEDURE_COPIES = 2, 12, 8, 4
_GAP_BYTES = 26  # at most: three float64 arrays of a normalised sum, and two of flags
_LINE_SAMPLES = 8  # a cut through the innermost axis wastes about so many of each cache line
_POOL_SHARE = 0.8  # the rest is for rounding and fragments


class _Span(NamedTuple):
    """A tile along one axis."""

    own: slice  # in the array
    pieces: list[slice]  # that with its halo; two pieces where the halo wraps around
    inner: slice  # `own` within the joined pieces


def device_capacity(backend: Backend, plans: Sequence[Plan]) -> int:
    """About how many elements the plans can take at once on the current device."""
    xp = backend.xp
    pool = xp.get_default_memory_pool()
    free = xp.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
    if limit := pool.get_limit():
        free = min(free, limit - pool.used_bytes())
    most_bytes = max(_bytes_an_element(backend, plan) for plan in plans)
    return int(free * _POOL_SHARE / (plans[0].job.source.itemsize + most_bytes))


def host_tile_bytes() -> int:
    """The most that one image or tile may take of the host's memory, on its way to a GPU."""
    return _limits.memory_bytes() // _HOST_SHARES


def _bytes_an_element(backend: Backend, plan: Plan) -> int:
    """An estimate; `run_tiled` cuts smaller if it was too low."""
    job = plan.job
    own = job.result.itemsize + _SPARE_BYTES + _EXTRA_BYTES * len(plan.extras)
    if gaps.suits(job):
        own += _GAP_BYTES
    if isinstance(job.operation, Procedure):
        return max(plan.traits.bytes_per_sample, _PROCEDURE_COPIES * job.source.itemsize) + own
    for route in by_boxes, by_gradients:
        if route.suits(backend, job):
            return route.BYTES_A_SAMPLE + own
    has_several_passes = isinstance(job.operation, Reduction) and len(plan.axes) > 2
    has_several_passes |= by_axes.suits(backend, job)
    return own + _STATE_BYTES if has_several_passes else own


def run_tiled(
    backend: Backend, plans: Sequence[Plan], image: np.ndarray, out: Array, elements: int
) -> Array:
    """Tiles hold about `elements` samples with their halos."""
    given = [x.array for plan in plans for x in plan.extras if isinstance(x, Companion)]
    sources = [image, *(a for a in given if isinstance(a, np.ndarray) or stores.is_store(a))]
    if out is not None and any(overlap.may_overlap(source, out) for source in sources):
        return _by_way_of_a_copy(backend, plans, image, out, elements)
    if out is None:
        out = np.empty(image.shape, plans[-1].result)
    _fill(backend, plans, image, out, elements)
    return out


def _fill(backend: Backend, plans: Sequence[Plan], image: Array, out: Array, elements: int) -> None:
    failed_shape = None
    while True:
        tile_shape = _in_whole_chunks(_tile_shape(plans, image.shape, elements), out)
        if tile_shape == failed_shape:  # it cannot shrink any further
            break
        try:
            _Run(backend, plans, image, tile_shape).into(out)
            return
        except MemoryError:
            failed_shape = tile_shape
            elements //= 2
    names = " and ".join(plan.name for plan in plans)
    raise MemoryError(f"even the smallest tile of {names}, with its halo, does not fit in memory")


def _by_way_of_a_copy(
    backend: Backend, plans: Sequence[Plan], image: Array, out: Array, elements: int
) -> Array:
    """Halos must stay unfiltered until the last tile is done."""
    import tempfile

    if not (stores.is_store(out) or overlap.is_mapped(out)):
        out[...] = run_tiled(backend, plans, image, None, elements)
        return out
    with tempfile.TemporaryFile() as file:
        result = np.memmap(file, out.dtype, "w+", shape=out.shape)
        _fill(backend, plans, image, result, elements)
        tile_shape = _in_whole_chunks(_tile_shape(plans, out.shape, elements), out)
        cuts = (_cut(slice(0, n), step) for n, step in zip(out.shape, tile_shape, strict=True))
        for region in itertools.product(*cuts):
            out[region] = result[region]
    return out


def _in_whole_chunks(tile_shape: list[int], out: Array) -> list[int]:
    """A store reads a chunk back in order to write a part of it."""
    chunks = stores.chunk_shape(out) if stores.is_store(out) else None
    if chunks is None:
        return tile_shape
    sides = zip(tile_shape, chunks, out.shape, strict=True)
    return [
        side - side % chunk if chunk <= side < length else side for side, chunk, length in sides
    ]


def _tile_shape(plans: Sequence[Plan], shape: tuple[int, ...], elements: int) -> list[int]:
    """Halves whichever axis adds the least halo, outer axes first, until a tile fits."""
    halo, tile_shape = total_halo(plans, len(shape)), list(shape)
    waste = [*halo[:-1], halo[-1] + _LINE_SAMPLES]
    whole = {plan.channel for plan in plans if plan.joins_channels}
    while (
        math.prod(min(step + 2 * h, n) for step, h, n in zip(tile_shape, halo, shape, strict=True))
        > elements
    ):
        free = [
            a for a, step in enumerate(tile_shape) if a not in whole and step > max(1, halo[a] // 2)
        ]
        if not free:
            break
        axis = min(free, key=lambda a: waste[a] / tile_shape[a])
        tile_shape[axis] = ceil_div(tile_shape[axis], 2)
    return tile_shape


def _spans(length: int, step: int, halo: int, wraps: bool) -> list[_Span]:
    return [_span(length, own, halo, wraps) for own in _cut(slice(0, length), step)]


def _cut(part: slice, step: int) -> list[slice]:
    return [slice(at, min(at + step, part.stop)) for at in range(part.start, part.stop, step)]


def _span(length: int, own: slice, halo: int, wraps: bool, period: int = 1) -> _Span:
    """Pieces keep the array's order, so its true edges stay at the tile's ends, and each filter's
    own mode is right there. The seam between two pieces lies a halo away from the results.

    Samples move by a multiple of `period` from their place in the array to that in the tile.
    """
    first, last = own.start - halo, own.stop + halo
    if first > 0:
        first -= first % period
    if last > length:
        last += (length - last) % period
    pieces, skipped = [slice(max(first, 0), min(last, length))], max(first, 0)
    if wraps and last - first >= length:
        pieces, skipped = [slice(0, length)], 0
    elif wraps and first < 0:
        pieces.append(slice(length + first, length))
    elif wraps and last > length:
        pieces.insert(0, slice(0, last - length))
        skipped -= last - length
    return _Span(own, pieces, slice(own.start - skipped, own.stop - skipped))


class OnDemand:
    """A local plan's result, of which a region is computed when it is asked for."""

    def __init__(self, backend: Backend, plan: Plan, image: Any, working_bytes: int) -> None:
        self.shape, self.dtype = tuple(image.shape), plan.result
        self._backend, self._plan = backend, plan
        self._elements = working_bytes // (
            plan.job.source.itemsize + _bytes_an_element(backend, plan)
        )
        self._run = _Run(backend, [plan], image, self.tile_shape(self.shape))
        self._run.find_extras()

    def tile_shape(self, shape: tuple[int, ...]) -> list[int]:
        elements = self._elements
        if self._backend.xp is not np:
            elements = min(elements, device_capacity(self._backend, [self._plan]))
        return _tile_shape([self._plan], shape, elements)

    def __getitem__(self, region: tuple[slice, ...]) -> np.ndarray:
        shape = tuple(own.stop - own.start for own in region)
        cuts = [_cut(*own) for own in zip(region, self.tile_shape(shape), strict=True)]
        parts = list(itertools.product(*cuts))
        if len(parts) == 1:
            return self._part(region)
        result = np.empty(shape, self.dtype)
        for part in parts:
            pairs = zip(part, region, strict=True)
            place = tuple(slice(a.start - b.start, a.stop - b.start) for a, b in pairs)
            result[place] = self._part(part)
        return result

    def _part(self, region: tuple[slice, ...]) -> np.ndarray:
        plan, tile = self._plan, []
        windows = plan.traits.windows or (plan.job.window,)
        sizes = dict(zip(plan.axes, zip(*(own.sizes for own in windows), strict=True), strict=True))
        for axis, (own, halo) in enumerate(zip(region, plan.halo(len(region)), strict=True)):
            length = self.shape[axis]
            if plan.joins_channels and axis == plan.channel:
                halo = length
            # Running sums start afresh at such intervals, so this gives the whole image's bits.
            period = math.lcm(*map(self._backend.sum_period, sizes.get(axis, ())))
            tile.append(_span(length, own, halo, plan.wraps(axis), period if halo else 1))
        return self._run.result(tuple(tile))


class _Run:
    def __init__(
        self, backend: Backend, plans: Sequence[Plan], image: np.ndarray, tile_shape: list[int]
    ) -> None:
        self.backend, self.plans, self.image = backend, plans, image
        sizes = zip(image.shape, tile_shape, total_halo(plans, len(image.shape)), strict=True)
        self.spans = [
            _spans(*own, any(plan.wraps(axis) for plan in plans)) for axis, own in enumerate(sizes)
        ]
        self.extras: list[list[Array]] = []  # of each plan

    def into(self, out: np.ndarray) -> None:
        self.find_extras()
        for tile in self._tiles():
            out[tuple(span.own for span in tile)] = self.result(tile)

    def find_extras(self) -> None:
        for index, plan in enumerate(self.plans):
            self.extras.append(
                [
                    extra.array if isinstance(extra, Companion) else self._measured(index, extra)
                    for extra in plan.extras
                ]
            )

    def result(self, tile: tuple[_Span, ...]) -> np.ndarray:
        filtered = native.download(self._filtered(tile, len(self.plans)))
        return filtered[tuple(span.inner for span in tile)]

    def _tiles(self) -> Iterator[tuple[_Span, ...]]:
        return itertools.product(*self.spans)

    def _filtered(self, tile: tuple[_Span, ...], count: int) -> Array:
        block = _gathered(self.image, [span.pieces for span in tile])
        block = block if self.backend.xp is np else native.upload(self.backend.xp, block)
        for index, plan in enumerate(self.plans[:count]):
            extras = [_cut_along(array, tile) for array in self.extras[index]]
            block = run_resident(self.backend, plan, block, None, extras)
        return block

    def _measured(self, index: int, statistic: Statistic) -> np.ndarray:
        """It belongs to the whole image, so it takes a pass of its own."""
        plan = self.plans[index]
        shape = [1 if axis in plan.axes else length for axis, length in enumerate(self.image.shape)]
        totals = np.zeros(shape), np.zeros(shape)
        masks = [mask.array for mask in plan.masks if isinstance(mask, Companion)]
        for tile in self._tiles():
            inner = tuple(span.inner for span in tile)
            own = tuple(
                slice(1) if axis in plan.axes else span.own for axis, span in enumerate(tile)
            )
            image = self._filtered(tile, index)
            own_masks = [_cut_along(mask, tile) for mask in masks]
            parts = statistic_totals(self.backend, plan, statistic, image, own_masks, inner)
            for total, part in zip(totals, parts, strict=True):
                total[own] += native.download(part)
        return mean_of(totals)


def _cut_along(array: Array, tile: tuple[_Span, ...]) -> np.ndarray:
    """An axis of length 1 serves every tile."""
    axes = zip(array.shape, tile, strict=True)
    return _gathered(array, [span.pieces if length > 1 else [slice(0, 1)] for length, span in axes])


def _gathered(
    array: np.ndarray, pieces: list[list[slice]], chosen: tuple[slice, ...] = ()
) -> np.ndarray:
    if len(chosen) == len(pieces):
        return containers.to_host(array[chosen], unmasks=True)
    parts = [_gathered(array, pieces, (*chosen, piece)) for piece in pieces[len(chosen)]]
    return parts[0] if len(parts) == 1 else np.concatenate(parts, len(chosen))
