"""Launches `select_bitplanes.cu`."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...._integers import ceil_div, round_up
from ...._work import Job, Selection
from ...borders import layered_sizes
from .. import launch
from ..launch import NULL, SHARED_BYTES, WARP, Launch, Target, Tile
from ..source import assemble
from .arguments import rank_arguments, runs_of, selection_constants

_THREADS = 128
_MASK_REGISTERS = 152  # for candidates and a plane's words; with more, the kernel spills


class PlaneTile(NamedTuple):
    """The results of one block."""

    height: int
    words: int  # its width, in words of 32 pixels
    budget: int = SHARED_BYTES
    least_image_height: int = 1
    least_blocks: int = 0  # for each multiprocessor

    def shared_bytes(self, job: Job[Selection]) -> int:
        """An upper bound on sizeof(Shared)."""
        (layers, rows, columns), itemsize = layered_sizes(job), job.source.itemsize
        staged_rows = self.height + rows + 3  # ROW_PITCH, at its largest
        row_words = self.words + ceil_div(columns, WARP)  # STAGED_WORDS
        words = layers * staged_rows * row_words + 8  # and the padding of PLANE_PITCH
        planes = 8 * itemsize + 2  # one for each bit of a key, one for NaN, one for nodata
        key_bytes = WARP * itemsize if job.operation.sums else 0
        row_offset_bytes = 4
        return words * (4 * planes + key_bytes + row_offset_bytes)

    def is_filled_by(self, shape: tuple[int, ...], target: Target) -> bool:
        height, width = shape[-3:-1]
        blocks = math.prod(shape) / (self.height * self.words * WARP)
        is_large = height >= self.least_image_height and width > (self.words - 1) * WARP
        return is_large and blocks >= self.least_blocks * target.multiprocessors


# Largest first, since a larger tile stages less halo for each result. The largest save too little
# to pay for fewer resident blocks, or for the idle rows and few blocks of a short image.
_TILES = (
    PlaneTile(64, 3, budget=SHARED_BYTES // 2, least_image_height=257, least_blocks=8),
    PlaneTile(32, 3, budget=SHARED_BYTES // 2, least_blocks=8),
    PlaneTile(32, 2),
    PlaneTile(16, 3),
    PlaneTile(16, 2),
    PlaneTile(16, 1),
    PlaneTile(8, 1),
)


def by_bitplanes(job: Job[Selection], shape: tuple[int, ...], target: Target) -> Launch | None:
    tile = _tile_for(job, shape, target)
    if tile is None or job.window.samples > WARP * _MASK_REGISTERS:
        return None
    footprint = job.window.footprint.reshape(layered_sizes(job))
    candidates = (_window_masks(footprint, group) for group in (4, 2, 1))
    fitting = (m for m in candidates if np.count_nonzero(m) + m.shape[1] <= _MASK_REGISTERS)
    if (masks := next(fitting, None)) is None:
        return None
    whole_words, tail_bits = _row_layout(footprint.shape[2])
    runs = runs_of(footprint, tile.height + footprint.shape[1] - 1)
    constants = selection_constants(job, shape, target) | {
        "THREADS": _THREADS,
        "HEIGHT": tile.height,
        "WIDTH_WORDS": tile.words,
        "GROUP": len(masks),
        "WORDS": masks.shape[1],
        "MASKS": masks,
        "WHOLE_WORDS": whole_words,
        "TAIL_BITS": tail_bits,
        "RUNS": len(runs),
        "IS_RECTANGLE": job.window.mask is None,
    }
    source = assemble("select_bitplanes.cu", constants)
    results = Tile(tile.height, tile.words * WARP, _THREADS, takes_one_channel=True)
    tables = *rank_arguments(job), launch.table(runs) if job.operation.sums else NULL
    return Launch.over_tiles("select_bitplanes", source, job, shape, results, *tables)


def _tile_for(job: Job[Selection], shape: tuple[int, ...], target: Target) -> PlaneTile | None:
    for tile in _TILES:
        if tile.shared_bytes(job) <= tile.budget and tile.is_filled_by(shape, target):
            return tile
    return None


def _row_layout(columns: int) -> tuple[int, int]:
    """A row's whole words, and the bits for its tail."""
    words, rest = divmod(columns, WARP)
    return (words + 1, 0) if rest > 16 else (words, round_up(rest, 8))


def _window_masks(footprint: np.ndarray, group: int) -> np.ndarray:
    """The footprints of `group` windows below one another, as the words that the kernel reads."""
    layers, rows, columns = footprint.shape
    words, tail_bits = _row_layout(columns)
    bits = np.zeros((group, layers, rows + group - 1, words * WARP + tail_bits), bool)
    for window in range(group):
        bits[window, :, window : window + rows, :columns] = footprint
    wholes, tails = (part.reshape(group, layers, -1) for part in np.split(bits, [words * WARP], 3))
    padding = np.zeros((group, layers, -tails.shape[2] % WARP), bool)
    in_order = np.concatenate([wholes, tails, padding], axis=2).reshape(group, -1)
    return np.packbits(in_order, axis=1, bitorder="little").view("<u4")
