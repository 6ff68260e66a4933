"""Launches `select_columns.cu`."""

from __future__ import annotations

from ...._work import Job, Selection
from ...borders import layered_sizes
from ..launch import Launch, Target, Tile
from ..source import assemble
from .arguments import for_any_window, rank_arguments, selection_constants

# The histograms of so many columns fill shared memory. Modelled on cubes: 64 columns are as fast
# to a side of 13, and half as fast at 49.
_THREADS = 88
_HEIGHT = 64  # a taller tile shares its first window among more results, but gives fewer blocks
_LEAST_WIDTH = 4  # of a tile; with fewer results, a sorted one is faster
_MOST_IN_A_COLUMN = 2**16 - 1
_SAMPLE_COST = 15  # instructions to count one, or to add a column's group of bins
# Fitted to modelled picoseconds on the RTX 3090, for boxes of 3 to 101 layers: those of a thread
# for each row of results, and those of a result for each column of its window.
_THREAD_TIME, _THREAD_TIME_A_LAYER = 110, 7
_TIME_A_COLUMN, _SUMMING_TIME_A_COLUMN = 11, 26
# The same for `by_byte_histograms`: those of a result, and those for each sample of its rim.
_RIVALS_TIME, _RIVALS_TIME_A_SAMPLE = 250, 7


def by_columns(job: Job[Selection], shape: tuple[int, ...], target: Target) -> Launch | None:
    """For a box of bytes in a volume. None also where a histogram for each thread is faster."""
    layers, rows, columns = layered_sizes(job)
    tile = Tile(_HEIGHT, _THREADS + 1 - columns, _THREADS, takes_one_channel=True)
    is_box_of_bytes = job.source.itemsize == 1 and job.window.mask is None
    fits = tile.length >= _LEAST_WIDTH and layers * rows <= _MOST_IN_A_COLUMN
    if not (is_box_of_bytes and layers > 1 and fits and _beats_sliding_the_rim(job, tile)):
        return None
    constants = selection_constants(job, shape, target) | for_any_window(job, 1, 1)
    constants |= {"THREADS": tile.threads, "HEIGHT": tile.rows}
    source = assemble("select_columns.cu", constants)
    counted = layers * (2 + rows / tile.rows) * tile.threads / tile.length
    most_groups = 17 if job.operation.averages else 2
    cost = _SAMPLE_COST * (counted + most_groups * columns)
    return Launch.over_tiles(
        "select_columns", source, job, shape, tile, *rank_arguments(job), cost=cost
    )


def _beats_sliding_the_rim(job: Job[Selection], tile: Tile) -> bool:
    layers, _, columns = layered_sizes(job)
    counting = (_THREAD_TIME + _THREAD_TIME_A_LAYER * layers) * tile.threads / tile.length
    adding = columns * (_SUMMING_TIME_A_COLUMN if job.operation.sums else _TIME_A_COLUMN)
    return counting + adding < _RIVALS_TIME + _RIVALS_TIME_A_SAMPLE * layers * columns
