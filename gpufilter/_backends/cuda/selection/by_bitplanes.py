"""Launches `select_bitplanes.cu`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._integers import ceil_div
from ...._work import Job, Selection
from ...borders import layered_sizes
from .. import launch
from ..launch import NULL, SHARED_BYTES, WARP, Launch, Target, Tile
from ..source import assemble
from .arguments import rank_arguments, runs_of, selection_constants
from .plane_words import Packing, cheapest_packing

_THREADS = 128
# For candidates and a plane's words; with more, the kernel spills. An average or missing samples
# leave fewer.
_MASK_REGISTERS, _FEWER_MASK_REGISTERS = 184, 152
# Modelled: to here, reading every long key finds the next rank sooner than a second search.
_MOST_SCANNED_SAMPLES = 400
_LONGEST_STRETCH = 8  # of keys. Each length has its own code, and each stretch a start to read.
_COST_OF_A_HALO = 0.05  # to stage a sample, against finding a result; a guess
_KEYED_BYTES = 32 * 1024  # for a tile with keys, so that three fit on a multiprocessor of 100 KB


class PlaneTile(NamedTuple):
    """The results of one block."""

    height: int
    words: int  # its width, in words of 32 pixels
    budget: int = SHARED_BYTES
    least_image_height: int = 1
    least_blocks: int = 0  # for each multiprocessor
    is_narrow: bool = False  # its one word also holds the halo

    def width(self, columns: int) -> int:
        return WARP + 1 - columns if self.is_narrow else self.words * WARP

    def shared_bytes(self, job: Job[Selection]) -> int:
        """An upper bound on sizeof(Shared)."""
        (layers, rows, columns), itemsize = layered_sizes(job), job.source.itemsize
        staged_rows = (self.height + rows + 3) // 4 * 4  # ROW_PITCH
        padding = 8  # of PLANE_PITCH
        words = layers * staged_rows * self.row_words(columns) + padding
        planes = 8 * itemsize + 2  # one for each bit of a key, one for NaN, one for nodata
        key_bytes = WARP * itemsize if _stages_keys(job) else 0
        row_offset_bytes = 4
        return words * (4 * planes + key_bytes + row_offset_bytes)

    def staged_a_result(self, job: Job[Selection]) -> float:
        layers, rows, columns = layered_sizes(job)
        samples = layers * (self.height + rows - 1) * self.row_words(columns) * WARP
        return samples / (self.height * self.width(columns))

    def row_words(self, columns: int) -> int:
        """STAGED_WORDS."""
        return 1 if self.is_narrow else self.words + ceil_div(columns, WARP)

    def row_cost(self, width: int, columns: int) -> float:
        """In results, with those that overhang."""
        length = self.width(columns)
        return ceil_div(width, length) * (length + _COST_OF_A_HALO * columns)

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
)
_LOW_TILES = (PlaneTile(12, 1), PlaneTile(8, 1))  # they leave warps without work
# For volumes, whose layers crowd the tiles above. Modelled on cubes: they halve the reads of the
# planes, which repays their idle lanes up to 9 columns, and up to 16 where little else fits.
_NARROW_TILES = (
    PlaneTile(32, 1, budget=SHARED_BYTES // 2, is_narrow=True),
    PlaneTile(16, 1, is_narrow=True),
    PlaneTile(8, 1, is_narrow=True),
    PlaneTile(4, 1, is_narrow=True),
)
_MOST_COLUMNS_NARROW_FIRST, _MOST_COLUMNS_NARROW = 9, 16
_MOST_SAMPLES_IN_GROUPS = 1500  # with more, a thread takes one window, and waits for its reads
# For a window of one row, in a signal or where it is so long that the tiles above are mostly halo.
_ROW_TILES = (PlaneTile(1, 32), PlaneTile(1, 16), PlaneTile(1, 8), PlaneTile(1, 4))
_LEAST_LONG_ROW = 400  # modelled: here they are a fifth faster than those above
_LEAST_ROOMY_HEIGHT = 8  # modelled on balls; a lower tile leaves warps without work
_GATHERED_FOR_ONE_STAGED = 3.3  # samples that take as long; modelled on lines
_MOST_SIGNALS = 7  # a guess: so few rows leave even the lowest tile above partly idle


def by_roomy_bitplanes(
    job: Job[Selection], shape: tuple[int, ...], target: Target
) -> Launch | None:
    """None also where they barely fit, and so take at least twice as long."""
    tile = _tile_for(job, shape, target)
    if tile is None or tile.height < _LEAST_ROOMY_HEIGHT:
        return None
    packing = _packing_for(job, tile)
    return by_bitplanes(job, shape, target) if packing and len(packing.masks) > 1 else None


def by_tall_bitplanes(job: Job[Selection], shape: tuple[int, ...], target: Target) -> Launch | None:
    """None also where a thin footprint is gathered sooner than the tile is staged."""
    tile = _tile_for(job, shape, target)
    if tile is None or tile.height < _LEAST_ROOMY_HEIGHT:
        return None
    if job.source.itemsize > 1:
        is_sparse = job.window.samples <= _GATHERED_FOR_ONE_STAGED * tile.staged_a_result(job)
        if is_sparse or tile.height == _LEAST_ROOMY_HEIGHT:  # modelled on circles
            return None
    return by_bitplanes(job, shape, target)


def by_bitplanes(job: Job[Selection], shape: tuple[int, ...], target: Target) -> Launch | None:
    tile = _tile_for(job, shape, target)
    if tile is None:
        return None
    footprint = job.window.footprint.reshape(layered_sizes(job))
    if (packing := _packing_for(job, tile)) is None:
        return None
    pieces = [(number, *piece) for number, word in enumerate(packing.words) for piece in word]
    has_stretches = _stages_keys(job) and job.window.mask is not None
    starts, lengths = np.array(_stretches(footprint, tile) if has_stretches else [(0, 1)]).T
    constants = selection_constants(job, shape, target) | {
        "THREADS": _THREADS,
        "HEIGHT": tile.height,
        "WIDTH_WORDS": tile.words,
        "IS_NARROW": tile.is_narrow,
        "GROUP": len(packing.masks),
        "WORDS": len(packing.words),
        "MASKS": packing.masks,
        "PIECES": np.array(pieces),
        "STAGES_KEYS": _stages_keys(job),
        "FINDS_BOTH_ENDS": job.operation.sums and packing.has_room_for_two,
        "STRETCHES": np.bincount(lengths)[1:],
        "IS_RECTANGLE": job.window.mask is None,
    }
    source = assemble("select_bitplanes.cu", constants)
    results = Tile(tile.height, tile.width(footprint.shape[2]), _THREADS, takes_one_channel=True)
    tables = (
        *rank_arguments(job),
        launch.table(starts.astype(np.int32)) if has_stretches else NULL,
        launch.table(packing.places) if job.source.itemsize > 2 else NULL,
    )
    return Launch.over_tiles("select_bitplanes", source, job, shape, results, *tables)


def _stretches(footprint: np.ndarray, tile: PlaneTile) -> list[tuple[int, int]]:
    """The start of each among the staged keys, and its length. The shortest come first."""
    _, rows, columns = footprint.shape
    pitch = tile.row_words(columns) * WARP
    stretches = [
        (line * pitch + column, min(end - column, _LONGEST_STRETCH))
        for line, first, end in runs_of(footprint, tile.height + rows - 1).tolist()
        for column in range(first, end, _LONGEST_STRETCH)
    ]
    return sorted(stretches, key=lambda stretch: stretch[1])


def _packing_for(job: Job[Selection], tile: PlaneTile) -> Packing | None:
    footprint = job.window.footprint.reshape(layered_sizes(job))
    is_plain = not (job.operation.averages or job.has_nodata)
    registers = _MASK_REGISTERS if is_plain else _FEWER_MASK_REGISTERS
    # Windows share nothing of a sum, so there a low tile is better spread over all warps.
    a_warp = max(tile.height * tile.words * WARP // _THREADS, 1)
    most_windows = min(tile.height, a_warp) if job.operation.sums else tile.height
    return cheapest_packing(footprint, most_windows, registers)


def _stages_keys(job: Job[Selection]) -> bool:
    is_scanned = job.source.itemsize > 2 and job.window.samples <= _MOST_SCANNED_SAMPLES
    return job.operation.sums or (job.operation.averages and is_scanned)


def _candidates(job: Job[Selection], shape: tuple[int, ...]) -> Sequence[PlaneTile]:
    """The best first."""
    layers, rows, columns = layered_sizes(job)
    if layers == rows == 1 and (columns >= _LEAST_LONG_ROW or shape[-3] <= _MOST_SIGNALS):
        row_tiles = sorted(_ROW_TILES, key=lambda tile: tile.row_cost(shape[-2], columns))
        return *row_tiles, *_TILES, *_LOW_TILES
    if layers == 1 or columns > _MOST_COLUMNS_NARROW:
        return *_TILES, *_LOW_TILES
    if columns <= _MOST_COLUMNS_NARROW_FIRST or job.window.samples > _MOST_SAMPLES_IN_GROUPS:
        return _NARROW_TILES
    return *_TILES, *_NARROW_TILES


def _tile_for(job: Job[Selection], shape: tuple[int, ...], target: Target) -> PlaneTile | None:
    fitting = [
        tile
        for tile in _candidates(job, shape)
        if tile.shared_bytes(job) <= tile.budget and tile.is_filled_by(shape, target)
    ]
    if _stages_keys(job):
        small = [tile for tile in fitting if tile.shared_bytes(job) <= _KEYED_BYTES]
        if any(tile not in _LOW_TILES for tile in small):  # idle warps cost more than a block fewer
            fitting = small
    return fitting[0] if fitting else None
