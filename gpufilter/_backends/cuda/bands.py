"""Chooses the tiles of `reduce_tile.cu` and `reduce_strip.cu`.

The numbers here were modelled by `bench/gpu_profile.py`, not timed.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._integers import ceil_div, round_up
from ..._work import Job, Operation, Reduction
from ..formulas import Formula
from ..samples import FLOAT32_TERMS
from .launch import (
    HUNGRY_ARCHITECTURE,
    SHARED_BYTES,
    WARP,
    Target,
    Tile,
    is_signal,
    plane_modes,
    widened,
)

RUN = 8  # pixels. Longer runs share more of their sums, but leave threads without one.
_STRETCH = 4  # runs, as in band.cuh
WIDEST_DIRECT = 47  # the totals of runs need a window whose middle is more than a stretch of them
_MOST_THREADS = 256
_FULL_PACK = 4  # columns a thread, if their states take one word each
_FAVOURED_THREADS = 128  # smaller blocks have more halo, and larger ones wait longer at barriers
_MOST_HALO_SHARE = 0.8  # of a block's columns; beyond it, a pass for each axis does less work
_MOST_SHARE_OF_A_CHEAP_HALO = 0.87  # of a flat box, or of bytes
_MOST_SHARE_OF_A_DEAR_HALO = 0.5  # of a strip in float64, or of one whose start is long
_MOST_SHARE_OF_A_WIDENED_HALO = 0.7  # of a tall window, whose strips then have half the rows
TALLEST_SHORT_START = 256  # rows of a window, all of which a strip reads before its first result
_BAND = 8
_MOST_STATE_BYTES_OF_A_BAND = 16  # larger ones take half a band, which leaves room for wide windows
_MOST_WIDENED_PIXEL_BYTES, _TALLEST_WIDENED_TILE = 32, 16  # beyond these, half a band loses
# Tall weights read each row from the L2 for every band. A doubled band halves that, and the warps.
_TALLEST_WEIGHTS_OF_A_BAND, _SHARED_BYTES_FOR_DOUBLED_BANDS = 32, 96 * 1024
# From here `weigh_long.cu` is as fast for floats, and a fifth slower for bytes. A tile's weights
# must fit in 4 KB of parameters, and in FLOAT32_TERMS.
_LONGEST_WEIGHTS = 193
_LONGEST_FLAT_WEIGHTS = 255  # with a few rows, one pass stays the faster for as long as it may
# It would stay the faster with gaps too, but the step to two passes would then double the time.
_LONGEST_FLAT_WEIGHTS_WITH_GAPS = 225
_SECTOR_BYTES = 32
_RESERVED_BYTES = 1024  # of shared memory, that a device keeps for each block

# Taller strips share their start among more rows, but give the device fewer blocks.
_RUNNING_STRIP_ROWS = (16, 24, 32, 40, 48, 56, 64, 80, 96, 128, 192, 256)
_SCANNED_STRIP_ROWS = (64, 32)
_MOST_SCANNED_BANDS = 8  # each takes a register for each column
# Up to here single bands are as fast. Wide windows take strips sooner, which then share a kernel.
_TALLEST_RUNNING_TILE, _TALLEST_WIDE_RUNNING_TILE = 21, 12
_STARTING_ROW_COST = 0.2  # against a row of results
_LIGHT_THREADS = 640  # of a multiprocessor, for sums of bytes that need 96 registers
_FIRST_THAT_SPILLS_WORDS = 90  # architecture, when unaligned sums of bytes get only 64 registers
_SHARE_IF_SPANNING = 0.8  # of a strip's cost: as wide as the image, it has both edges in one warp
_BUSY_THREADS = 512  # with fewer, a multiprocessor mostly waits for memory


def sum_period(size: int) -> int:
    """That of bands and strips, and for a long side also that of blocks of the window's size."""
    period = _scanned_strip_rows(size) or _BAND
    return math.lcm(period, size) if size > _SCANNED_STRIP_ROWS[0] else period


def longest_weights(job: Job[Operation]) -> int:
    """Of an axis, that a tile takes."""
    if any(size > _BAND for size in job.window.sizes[:-1]):
        return _LONGEST_WEIGHTS
    return _LONGEST_FLAT_WEIGHTS_WITH_GAPS if job.has_gaps else _LONGEST_FLAT_WEIGHTS


def _scanned_strip_rows(window_rows: int) -> int:
    """It depends on the window alone, so that every image groups its float sums alike."""
    return next((rows for rows in _SCANNED_STRIP_ROWS if rows < window_rows), 0)


class Band(NamedTuple):
    """What a kernel is compiled for; `band.cuh` explains the names."""

    rows: int
    pack: int
    run: int
    channels: int
    parts: int
    itemsize: int  # of a part
    has_run_totals: bool
    is_in_strip: bool
    is_widened: bool
    resident_threads: int

    @property
    def most_elements(self) -> int:
        """Of a row in one block, with the halo."""
        return _MOST_THREADS * self.pack

    def pitch(self, threads: int) -> int:
        columns = threads * self.pack
        quad = 16 // self.itemsize
        if self.has_run_totals:
            columns = round_up(columns, _STRETCH * self.run * self.channels)
            columns += 2 * (columns // self.run + quad)
        return round_up(columns, 8 * quad) + quad

    def bytes(self, threads: int) -> int:
        return self.rows * self.parts * self.pitch(threads) * self.itemsize


def offset_bytes(job: Job[Reduction], tile: Tile) -> int:
    """The most that the table of a tile's source rows takes."""
    return 8 * (tile.rows + round_up(max(tile.rows, job.window.sizes[-2]), _BAND))


def band_for(job: Job[Reduction], shape: tuple[int, ...], formula: Formula, target: Target) -> Band:
    (rows, columns), channels = job.window.sizes[-2:], shape[-1]
    itemsize, parts = widened(formula.accumulator).itemsize, len(formula.empty)
    state_bytes, is_weighted = itemsize * parts, job.window.weights is not None
    pack = _FULL_PACK if state_bytes == 4 else 2 if state_bytes == 8 else 1
    if formula.weighs_in_order and rows > _BAND:  # mirrored taps need as many registers again
        pack = min(pack, 2)
    tallest_tile = _TALLEST_WIDE_RUNNING_TILE if columns > WIDEST_DIRECT else _TALLEST_RUNNING_TILE
    fills_strip = rows > tallest_tile if formula.subtracts else _scanned_strip_rows(rows)
    is_in_strip = bool(fills_strip) and not is_weighted
    is_doubled = (
        is_weighted
        and rows > _TALLEST_WEIGHTS_OF_A_BAND
        and state_bytes == job.source.itemsize == 4
        and not formula.weighs_in_order
        and target.shared_bytes >= _SHARED_BYTES_FOR_DOUBLED_BANDS
    )
    # Where the halo would fill half of a block, its rows make way for twice the columns.
    is_widened = (
        2 * columns * channels > _MOST_THREADS * pack
        and not (is_weighted or formula.picks)  # those that pick would spill
        and 4 == itemsize < state_bytes <= _MOST_STATE_BYTES_OF_A_BAND
        and state_bytes * channels <= _MOST_WIDENED_PIXEL_BYTES
        and (is_in_strip or rows <= _TALLEST_WIDENED_TILE)
    )
    is_halved = is_widened or (is_in_strip and state_bytes > _MOST_STATE_BYTES_OF_A_BAND)
    band_rows = 2 * _BAND if is_doubled else _BAND // 2 if is_halved else _BAND
    return Band(
        rows=1 if is_signal(job, shape) else band_rows,
        pack=2 * pack if is_widened else pack,
        run=RUN if state_bytes * channels <= 16 else RUN // 2,
        channels=channels,
        parts=parts,
        itemsize=itemsize,
        has_run_totals=not is_weighted and columns > WIDEST_DIRECT,
        is_in_strip=is_in_strip,
        is_widened=is_widened,
        resident_threads=_resident_threads(job, shape, formula, target, is_in_strip=is_in_strip),
    )


def _resident_threads(
    job: Job[Reduction],
    shape: tuple[int, ...],
    formula: Formula,
    target: Target,
    *,
    is_in_strip: bool,
) -> int:
    """The most with which nothing spills: they leave 255, 168, 128, 96, 80 or 64 registers."""
    itemsize, parts = widened(formula.accumulator).itemsize, len(formula.empty)
    width, channels = shape[-2:]
    reads_words = target.is_aligned and "constant" not in plane_modes(job)
    if itemsize > 4 or itemsize * parts > _MOST_STATE_BYTES_OF_A_BAND:
        return 256
    is_light = formula.subtracts and job.source.itemsize == parts == channels == 1
    is_light &= target.architecture < HUNGRY_ARCHITECTURE and not job.has_gaps
    if not is_in_strip:
        # Left alone, the compiler holds both words of every unaligned row at once.
        can_do_with_less = is_light and target.architecture < _FIRST_THAT_SPILLS_WORDS
        if can_do_with_less and not target.is_aligned and job.window.sizes[-2] > _BAND:
            return 1024
        return 384 if job.has_mask and job.window.weights is not None else 512
    if job.has_mask:
        return 384 if reads_words and formula.subtracts else 256
    if is_light:
        return 768 if reads_words and width > _MOST_THREADS * _FULL_PACK else _LIGHT_THREADS
    return 512 if formula.subtracts else 384


def tile_for(
    job: Job[Reduction], shape: tuple[int, ...], formula: Formula, target: Target
) -> Tile | None:
    """None if the window is too large for one block."""
    band, (rows, columns) = band_for(job, shape, formula, target), job.window.sizes[-2:]
    is_weighted = job.window.weights is not None
    if is_weighted and max(rows, columns) > longest_weights(job):
        return None
    if formula.accumulator == np.float32 and rows > band.rows * FLOAT32_TERMS:
        return None  # a strip adds its bands in turn
    if not band.is_in_strip:
        heights: tuple[int, ...] = (band.rows,)
    else:
        scanned_rows = min(_scanned_strip_rows(rows), _MOST_SCANNED_BANDS * band.rows)
        heights = _RUNNING_STRIP_ROWS if formula.subtracts else (scanned_rows,)
    most_halo = _most_halo_share(job, band, formula)
    # A signal gets a tile just where an image does, so that both add in one order.
    full_band = band_for(job, (_BAND, *shape[-2:]), formula, target)
    tiles = [
        tile
        for height in heights
        for tile in _tiles(job, shape, band, height, most_halo)
        if full_band.bytes(tile.threads) + offset_bytes(job, tile) <= SHARED_BYTES
    ]

    def cost(tile: Tile) -> float:
        if not band.is_in_strip:
            penalty = abs(tile.threads - _FAVOURED_THREADS) / (16 * _FAVOURED_THREADS)
            return tile.blocks(shape) * tile.threads * (1 + penalty)
        # Strips are few and long, so the multiprocessor with the most of them decides.
        blocks = ceil_div(tile.blocks(shape), target.multiprocessors)
        shared = band.bytes(tile.threads) + offset_bytes(job, tile) + _RESERVED_BYTES
        resident = min(target.shared_bytes // shared, band.resident_threads // tile.threads)
        waiting = ceil_div(blocks, resident) * _BUSY_THREADS
        walked = min(tile.rows, shape[-3]) + _STARTING_ROW_COST * rows
        share = _SHARE_IF_SPANNING if tile.across(shape) == 1 else 1
        return math.hypot(blocks * tile.threads, waiting) * walked * share

    return min(tiles, key=cost, default=None)


def _most_halo_share(job: Job[Reduction], band: Band, formula: Formula) -> float:
    rows, itemsize = job.window.sizes[-2], job.source.itemsize
    if job.window.weights is not None:
        return _MOST_HALO_SHARE
    if formula.accumulator == np.float64:
        return _MOST_SHARE_OF_A_DEAR_HALO if band.is_in_strip else _MOST_HALO_SHARE
    if band.pack == _FULL_PACK and rows > TALLEST_SHORT_START:
        return _MOST_SHARE_OF_A_DEAR_HALO
    if band.is_widened and rows > _SCANNED_STRIP_ROWS[0]:
        return _MOST_SHARE_OF_A_WIDENED_HALO
    is_cheap = rows <= _BAND or (band.pack == _FULL_PACK and itemsize == 1)
    return _MOST_SHARE_OF_A_CHEAP_HALO if is_cheap else _MOST_HALO_SHARE


def launch_bound(band: Band, tile: Tile, shape: tuple[int, ...], target: Target) -> int:
    """Fewer where the image has no work for more, since further registers hide some latency."""
    busy = ceil_div(tile.blocks(shape), target.multiprocessors) * tile.threads
    if busy > _LIGHT_THREADS:
        return band.resident_threads
    return min(band.resident_threads, _LIGHT_THREADS)


def _tiles(
    job: Job[Reduction], shape: tuple[int, ...], band: Band, rows: int, most_halo: float
) -> Iterator[Tile]:
    width, channels = shape[-2:]
    skew = -job.window.before[-1] * channels % band.pack
    halo = skew + (job.window.sizes[-1] - 1) * channels
    run_length = band.run * channels
    whole_sectors = math.lcm(run_length, _SECTOR_BYTES // job.result.itemsize)
    for threads in range(WARP, _MOST_THREADS + 1, WARP):
        room = threads * band.pack - halo
        # Tiles end with a sector, unless that wastes over an eighth of a narrow block.
        multiple = whole_sectors if room >= 8 * whole_sectors else run_length
        longest = room - room % multiple
        if longest >= min(width * channels, (1 - most_halo) * threads * band.pack):
            pieces = ceil_div(width * channels, longest)
            even = round_up(ceil_div(width * channels, pieces), multiple)
            yield Tile(rows, even if band.is_in_strip else longest, threads)
