"""Launches `select_sorted.cu`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._integers import round_up
from ...._work import Job, Selection
from ...borders import layered_sizes
from ...ranks import ranks_of, sliding_changes
from ...samples import FLOAT32_TERMS
from .. import launch
from ..launch import NULL, Launch, Target, Tile, record
from ..source import assemble
from .arguments import for_any_window, rank_arguments, runs_of, selection_constants

_TILE = Tile(64, 64, 256, takes_one_channel=True)  # its two planes of counts fill shared memory
_CHUNK_BYTES = 2**14  # a larger chunk writes longer runs, but its entries crowd the registers
# Modelled. Larger batches take fewer counts, but longer to look through, so they suit a tile with
# many entries for each result.
_BATCH, _ENTRIES_FOR_DOUBLED_BATCHES = 128, 5 * _TILE.rows * _TILE.length
_PLACE_BITS = 11
_MOST_LAYERS = 2 ** (32 - 2 * _PLACE_BITS)
_MOST_ENTRIES = 2**22  # of a tile; one block would take about a second to count more
_SPARE_ENTRIES = 16  # AT_ONCE in the kernel
_SORTING_COST_A_BYTE = 120  # instructions for each entry, counted in the machine code
_SUMMING_COST = 12  # instructions for each sample of a window
_COST_OF_A_RUN = 1.5  # to mark, against a corner; modelled on discs
_ROOM = record(bytes=np.int64, entries=np.int32, rows=np.int32, runs=np.int32)
_MARK = record(row=np.int32, column=np.int32, extent=np.int32)


def by_sorting(job: Job[Selection], shape: tuple[int, ...], target: Target) -> Launch | None:
    layers, rows, columns = layered_sizes(job)
    height, width = min(shape[-3], _TILE.rows), min(shape[-2], _TILE.length)
    entries = layers * (height + rows - 1) * (width + columns - 1)
    has_places = max(rows, columns) + _TILE.rows < 2**_PLACE_BITS and layers < _MOST_LAYERS
    if not has_places or entries > _MOST_ENTRIES:
        return None
    footprint = job.window.footprint.reshape(layers, rows, columns)
    marks = _marks_of(footprint)
    key_bytes, sums = max(job.source.itemsize, 4), job.operation.sums
    entry_bytes, runs = 2 * key_bytes, runs_of(footprint, height + rows - 1)
    constants = selection_constants(job, shape, target) | for_any_window(job, 1, 1)
    constants |= {
        "SIDE": _TILE.rows,
        "THREADS": _TILE.threads,
        "CHUNK": _CHUNK_BYTES // entry_bytes,
        "BATCH": _BATCH * (2 if entries > _ENTRIES_FOR_DOUBLED_BATCHES else 1),
        "PLACE_BITS": _PLACE_BITS,
        "IS_RECTANGLE": job.window.mask is None,
        "MARKS_RUNS": marks.are_runs,
        "Mark": _MARK,
        "Room": _ROOM,
    }
    room = round_up(entries + _SPARE_ENTRIES, 16)
    results, scratch_bytes = _TILE.rows * _TILE.length, 2 * room * entry_bytes
    sorting, marking = _SORTING_COST_A_BYTE * job.source.itemsize, 20 * len(marks.table) / layers
    cost = entries * (sorting + (marking + 200) * (1 + job.operation.averages)) / results
    if job.operation.averages:
        scratch_bytes += room * key_bytes + results * (key_bytes + 8)
        cost += (_SUMMING_COST + launch.cost_of(ranks_of(job).sum_type)) * job.window.samples * sums
    if sums and (columns > FLOAT32_TERMS or not launch.is_brief(cost * results)):
        return None
    return Launch.over_tiles(
        "select_sorted",
        assemble("select_sorted.cu", constants),
        job,
        shape,
        _TILE,
        *rank_arguments(job),
        launch.table(marks.table),
        launch.table(marks.firsts),
        NULL if job.window.mask is None else launch.table(footprint),
        launch.table(runs) if sums else NULL,
        launch.struct(_ROOM, scratch_bytes, room, height + rows - 1, len(runs)),
        cost=cost,
        scratch_bytes=scratch_bytes,
    )


def entries_a_result(job: Job[Selection]) -> float:
    """In a whole tile."""
    layers, rows, columns = layered_sizes(job)
    return layers * (1 + (rows - 1) / _TILE.rows) * (1 + (columns - 1) / _TILE.length)


def corner_signs(footprint: np.ndarray) -> np.ndarray:
    """Each layer's footprint is their prefix sum over rows and columns."""
    padded = np.pad(footprint, [(0, 0), (1, 1), (1, 1)]).astype(np.int8)
    return np.diff(np.diff(padded, axis=1), axis=2)


class _Marks(NamedTuple):
    """The windows that hold a sample lie in the mirrored footprint: that is these marks' sum."""

    table: np.ndarray
    firsts: np.ndarray  # of each row of each layer, and the end
    are_runs: bool


def _marks_of(footprint: np.ndarray) -> _Marks:
    layers, rows, columns = footprint.shape
    mirrored = footprint[:, ::-1, ::-1]
    signs = corner_signs(mirrored)
    ends, starts = sliding_changes(mirrored, 2)
    # A sample marks only those of its runs that meet the tile.
    met_runs = len(starts) * min(_TILE.rows / rows, 1)
    if are_runs := bool(_COST_OF_A_RUN * met_runs < np.count_nonzero(signs)):
        points, extents = starts, ends[:, 2] - starts[:, 2]
    else:
        points, extents = np.argwhere(signs), signs[signs != 0]
    table = np.empty(len(points), _MARK)
    table["row"], table["column"] = points[:, 1] + 1 - rows, points[:, 2] + 1 - columns
    table["extent"] = extents
    lines = points[:, 0] * rows + points[:, 1].clip(max=rows - 1)  # a corner may lie below them
    return _Marks(
        table, np.searchsorted(lines, range(layers * rows + 1)).astype(np.int32), are_runs
    )
