"""Launches `select_sorted.cu`."""

from __future__ import annotations

import numpy as np

from ...._integers import round_up
from ...._work import Job, Selection
from ...borders import layered_sizes
from .. import launch
from ..launch import NULL, Launch, Target, Tile, record
from ..source import assemble
from .arguments import for_any_window, rank_arguments, selection_constants

_TILE = Tile(64, 64, 256, takes_one_channel=True)  # its two planes of counts fill shared memory
_CHUNK_BYTES = 2**15
_PLACE_BITS = 11
_MOST_LAYERS = 2 ** (32 - 2 * _PLACE_BITS)
_MOST_ENTRIES = 2**22  # of a tile; one block would take about a second to sort more
_SPARE_ENTRIES = 8  # AT_ONCE in the kernel
_CORNER = record(row=np.int32, column=np.int32, sign=np.int32)


def by_sorting(job: Job[Selection], shape: tuple[int, ...], target: Target) -> Launch | None:
    layers, rows, columns = layered_sizes(job)
    height, width = min(shape[-3], _TILE.rows), min(shape[-2], _TILE.length)
    entries = layers * (height + rows - 1) * (width + columns - 1)
    has_places = max(rows, columns) + _TILE.rows < 2**_PLACE_BITS and layers < _MOST_LAYERS
    if job.operation.averages or not has_places or entries > _MOST_ENTRIES:
        return None
    footprint = job.window.footprint.reshape(layers, rows, columns)
    corners, first_corners = _corners(footprint)
    entry_bytes = 2 * max(job.source.itemsize, 4)
    constants = selection_constants(job, shape, target) | for_any_window(job, 1, 1)
    constants |= {
        "SIDE": _TILE.rows,
        "THREADS": _TILE.threads,
        "CHUNK": _CHUNK_BYTES // entry_bytes,
        "PLACE_BITS": _PLACE_BITS,
        "IS_RECTANGLE": job.window.mask is None,
        "Corner": _CORNER,
    }
    room = round_up(entries + _SPARE_ENTRIES, 16)
    sorting, marking = 5 * entries.bit_length() ** 2, 20 * len(corners) / layers
    return Launch.over_tiles(
        "select_sorted",
        assemble("select_sorted.cu", constants),
        job,
        shape,
        _TILE,
        *rank_arguments(job),
        launch.table(corners),
        launch.table(first_corners),
        NULL if job.window.mask is None else launch.table(footprint),
        launch.by_value(np.array(room, np.int32)),
        cost=entries * (sorting + marking + 200) / (_TILE.rows * _TILE.length),
        scratch_bytes=room * entry_bytes,
    )


def _corners(footprint: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The windows that hold a sample lie in the mirrored footprint: that is these marks' sum."""
    mirrored = np.pad(footprint[:, ::-1, ::-1], [(0, 0), (1, 1), (1, 1)]).astype(np.int8)
    signs = np.diff(np.diff(mirrored, axis=1), axis=2)
    layers, rows, columns = np.nonzero(signs)
    corners = np.empty(len(layers), _CORNER)
    corners["row"], corners["column"] = (
        rows + 1 - footprint.shape[1],
        columns + 1 - footprint.shape[2],
    )
    corners["sign"] = signs[layers, rows, columns]
    return corners, np.searchsorted(layers, range(len(footprint) + 1)).astype(np.int32)
