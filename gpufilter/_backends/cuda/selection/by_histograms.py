"""Launches `select_bytes.cu` and `select_histogram.cu`."""

from __future__ import annotations

import cupy as cp
import numpy as np

from ...._integers import round_up
from ...._work import Job, Selection
from ...borders import layered_sizes
from ...ranks import sliding_changes
from .. import launch
from ..launch import SHARED_BYTES, WARP, Launch, Target, Tile, record
from ..source import assemble
from .arguments import for_any_window, rank_arguments, runs_of, selection_constants

# Taller tiles share the count of their first window among more results, but give fewer blocks.
_BYTE_TILE = Tile(64, WARP, WARP)
_WARP_TILE = Tile(128, 8, 8 * WARP)
_BIN_BYTES = 256 * WARP * 4  # of a block in select_bytes.cu, with a word for each count
_WINDOW_CLASS = 64  # fewer kernels against shared memory: 64 spare offsets take 256 bytes
_SAMPLE_COST, _MOST_COST_OF_TALL_TILES = 30, 4e6  # instructions; guessed from the kernels' source
_LEAST_MEAN_RUN = 8  # BATCH in select_bytes.cu
_POINT = record(layer=np.int32, row=np.int32, column=np.int32, offset=np.int32)


def by_byte_histograms(
    job: Job[Selection], shape: tuple[int, ...], target: Target
) -> Launch | None:
    layers, rows, columns = layered_sizes(job)
    most_rows, most_columns = (round_up(size, _WINDOW_CLASS) for size in (rows, columns))
    layer_rows = _BYTE_TILE.rows + most_rows
    offset_bytes = 8 * (layers * layer_rows + WARP + most_columns * shape[-1])
    bins_a_word = 2 if job.window.samples < 2**16 else 1
    fits = offset_bytes + _BIN_BYTES // bins_a_word <= SHARED_BYTES
    if job.source.itemsize > 1 or not fits:
        return None
    footprint = job.window.footprint.reshape(layers, rows, columns)
    upper, lower = (np.pad(footprint, [(0, 0), ends, (0, 0)]) for ends in ((0, 1), (1, 0)))
    rims = upper & ~lower, lower & ~upper
    rim_samples = np.count_nonzero(rims[0])
    cost = _SAMPLE_COST * (2 * rim_samples + job.window.samples / _BYTE_TILE.rows)
    if cost > _MOST_COST_OF_TALL_TILES:
        return None
    runs = [runs_of(part, layer_rows) for part in (upper, *rims)]
    is_ragged = rim_samples < _LEAST_MEAN_RUN * len(runs[1])
    if is_ragged:
        runs[1:] = (runs_of(rim, layer_rows, are_single=True) for rim in rims)
    constants = selection_constants(job, shape, target)
    constants |= for_any_window(job, most_rows, most_columns)
    constants |= {
        "HEIGHT": _BYTE_TILE.rows,
        "BINS_A_WORD": bins_a_word,
        "HAS_RAGGED_RIM": is_ragged,
    }
    counts = launch.by_value(np.array([*map(len, runs)], np.int32))
    tables = *rank_arguments(job), launch.table(np.concatenate(runs)), counts
    source = assemble("select_bytes.cu", constants)
    return Launch.over_tiles("select_bytes", source, job, shape, _BYTE_TILE, *tables, cost=cost)


def by_warp_histograms(job: Job[Selection], shape: tuple[int, ...], target: Target) -> Launch:
    footprint = job.window.footprint.reshape(layered_sizes(job))

    def points(listed: np.ndarray) -> cp.ndarray:
        offsets = listed @ [0, shape[-2] * shape[-1], shape[-1]]
        return launch.table(np.column_stack([listed, offsets]).astype(np.int32))

    rim = np.concatenate(sliding_changes(footprint, 1))
    constants = selection_constants(job, shape, target) | for_any_window(job, 1, 1)
    passes = 2 * job.source.itemsize - 2  # over the window, for each result
    cost = _SAMPLE_COST * (len(rim) + job.window.samples * passes)
    # Such a block must be short, to end within a launch's time.
    tile = _WARP_TILE if cost < _MOST_COST_OF_TALL_TILES else _WARP_TILE._replace(rows=1)
    cost += _SAMPLE_COST * job.window.samples // tile.rows
    constants |= {"HEIGHT": tile.rows, "WARPS": _WARP_TILE.length, "Point": _POINT}
    tables = (
        *rank_arguments(job),
        points(np.argwhere(footprint)),
        points(rim),
        launch.by_value(np.array(len(rim) // 2, np.int32)),
    )
    source = assemble("select_histogram.cu", constants)
    return Launch.over_tiles("select_histogram", source, job, shape, tile, *tables, cost=cost)
