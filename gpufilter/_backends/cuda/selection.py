"""Launches order statistics: by networks, bit planes or histograms, whichever suits a window."""

from __future__ import annotations

import functools
from typing import Any

import cupy as cp
import numpy as np

from ..._integers import ceil_div, round_up
from ..._work import Job
from ..borders import layered_sizes
from ..network import Request, selection_network
from ..ranks import first_rank_table, ranks_of, sliding_changes
from . import launch
from .launch import NULL, SHARED_BYTES, WARP, Launch, Target
from .source import assemble

_THREADS = 128
_NETWORK_SAMPLES = 81  # larger networks spill their registers
_MASK_REGISTERS = 152
_PLANE_AVERAGE_SAMPLES = 169  # up to here the counts are level, and bit planes keep more warps
_BYTE_ROWS = 64
_BYTE_WINDOW_CLASS = 64  # fewer kernels against shared memory: 64 spare offsets take 256 bytes
_HISTOGRAM_WARPS, _HISTOGRAM_ROWS = 8, 128


def prepare_selection(job: Job, source: cp.ndarray, result: cp.ndarray) -> Launch:
    return _launch(job, source.shape, launch.target_of(source, result))


@functools.lru_cache(maxsize=256)
def _launch(job: Job, shape: tuple[int, ...], target: Target) -> Launch:
    ranks = ranks_of(job)
    constants = launch.tile_constants(job, shape, target) | {
        "Sum": launch.widened(ranks.sum_type),
        "SAMPLES": ranks.samples,
        "AVERAGES": ranks.averages,
    }
    if network := _network(job, shape, target, constants):
        return network
    constants["IS_ALIGNED"] = False  # the others read single samples, so one kernel serves both
    # Bit planes take twice the words for rows over a warp wide, and a further pass to average.
    favours_bytes = job.window.sizes[-1] > WARP or (
        ranks.averages and ranks.samples > _PLANE_AVERAGE_SAMPLES
    )
    first, second = (_bytes, _bitplanes) if favours_bytes else (_bitplanes, _bytes)
    return (
        first(job, shape, constants)
        or second(job, shape, constants)
        or _histogram(job, shape, constants)
    )


def _network(
    job: Job, shape: tuple[int, ...], target: Target, constants: dict[str, Any]
) -> Launch | None:
    ranks, (layers, rows, columns) = ranks_of(job), layered_sizes(job)
    height = shape[-3]
    stride = shape[-2] * shape[-1]
    key_bytes = max(job.source.itemsize, 4)
    fits = ranks.samples <= _NETWORK_SAMPLES or ranks.trims_little
    if job.has_nodata or not (fits if key_bytes == 4 else ranks.samples <= 25):
        return None
    is_paired = target.architecture >= {1: 80, 2: 90}.get(job.source.itemsize, np.inf)
    passes_nan = job.source == np.float32 and target.architecture >= 80
    group = 8 if ranks.samples * key_bytes <= 4 * 49 else 4
    width = 128 if stride > 64 else 64
    for groups in (2,) if width < 128 else (1,) if is_paired and rows <= 3 else (2, 1):
        staged = layers * (group * groups + rows - 1) * (width + (columns - 1) * shape[-1] + 16)
        if staged * key_bytes <= SHARED_BYTES * 3 // 4:
            break
    else:
        return None
    request = Request(
        (layers, rows, columns),
        job.window.mask,
        (group, 1),
        ranks.first,
        ranks.last,
        job.source.kind == "f" and not passes_nan,
    )
    own = {
        "FIRST_RANK": ranks.first,
        "IS_PAIRED": is_paired,
        "PASSES_NAN": passes_nan,
        "GROUP": group,
        "GROUPS": groups,
        "WIDTH": width,
    }
    source = assemble("select_network.cu", constants | own, selection_network(request))
    tiles = ceil_div(stride, width), ceil_div(height, group * groups * (1 + is_paired))
    return Launch.over_tiles(launch.kernel(source, "select_network"), job, shape, tiles, _THREADS)


def _bitplanes(job: Job, shape: tuple[int, ...], constants: dict[str, Any]) -> Launch | None:
    (layers, rows, columns), averages = layered_sizes(job), job.operation.averages
    if job.window.samples > WARP * _MASK_REGISTERS:
        return None
    footprint = job.window.footprint.reshape(layers, rows, columns)
    candidates = (_window_masks(footprint, group) for group in (4, 2, 1))
    masks = next(
        (m for m in candidates if np.count_nonzero(m) + m.shape[1] <= _MASK_REGISTERS), None
    )
    for height, words in ((64, 3), (32, 3), (32, 2), (16, 3), (16, 2), (16, 1), (8, 1)):
        staged_words = layers * (height + rows + 3) * (words + ceil_div(columns, WARP))
        word_bytes = 4 * (8 * job.source.itemsize + 2) + averages * WARP * job.source.itemsize
        is_filled = (words - 1) * WARP < shape[-2] and (height < 64 or shape[-3] > 256)
        if (staged_words + 8) * (word_bytes + 4) <= SHARED_BYTES // (
            1 + height // 64
        ) and is_filled:
            break
    else:
        return None
    if masks is None:
        return None
    runs = _runs(footprint, height + rows - 1)
    own = {
        "GROUP": len(masks),
        "WORDS": masks.shape[1],
        "MASKS": masks,
        "HEIGHT": height,
        "WIDTH_WORDS": words,
        "RUNS": len(runs),
        "IS_RECTANGLE": job.window.mask is None,
    }
    compiled = launch.kernel(assemble("select_bitplanes.cu", constants | own), "select_bitplanes")
    tiles = ceil_div(shape[-2], words * WARP) * shape[-1], ceil_div(shape[-3], height)
    tables = *_ranks(job), launch.table(runs) if averages else NULL
    return Launch.over_tiles(compiled, job, shape, tiles, _THREADS, *tables)


def _window_masks(footprint: np.ndarray, group: int) -> np.ndarray:
    """The footprints of `group` windows below one another, as the words that the kernel reads."""
    layers, rows, columns = footprint.shape
    row_bits = 16 if columns <= 16 else ceil_div(columns, WARP) * WARP
    height = ceil_div((rows + group - 1) * row_bits, WARP) * WARP // row_bits
    bits = np.zeros((group, layers, height, row_bits), bool)
    for window in range(group):
        bits[window, :, window : window + rows, :columns] = footprint
    return np.packbits(bits.reshape(group, -1), axis=1, bitorder="little").view("<u4")


def _runs(footprint: np.ndarray, layer_rows: int) -> np.ndarray:
    """Each run along a row, as its line in a tile of such layers, its first and its end column."""
    ends, starts = sliding_changes(footprint, 2)
    lines = starts[:, 0] * layer_rows + starts[:, 1]
    return np.stack([lines, starts[:, 2], ends[:, 2]], 1).astype(np.int32)


def _bytes(job: Job, shape: tuple[int, ...], constants: dict[str, Any]) -> Launch | None:
    layers, rows, columns = layered_sizes(job)
    most_rows, most_columns = (round_up(size, _BYTE_WINDOW_CLASS) for size in (rows, columns))
    offsets = layers * (_BYTE_ROWS + most_rows) + WARP + most_columns * shape[-1]
    if job.source.itemsize > 1 or job.window.samples >= 2**16 or 8 * offsets > SHARED_BYTES // 2:
        return None
    footprint = job.window.footprint.reshape(layers, rows, columns)
    upper, lower = (np.pad(footprint, [(0, 0), ends, (0, 0)]) for ends in ((0, 1), (1, 0)))
    runs = [_runs(part, _BYTE_ROWS + most_rows) for part in (upper, upper & ~lower, lower & ~upper)]
    own = _for_any_window(job, most_rows, most_columns) | {"HEIGHT": _BYTE_ROWS}
    source = assemble("select_bytes.cu", constants | own)
    tiles = ceil_div(shape[-2] * shape[-1], WARP), ceil_div(shape[-3], _BYTE_ROWS)
    counts = launch.by_value(np.array([*map(len, runs)], np.int32))
    tables = *_ranks(job), launch.table(np.concatenate(runs)), counts
    return Launch.over_tiles(
        launch.kernel(source, "select_bytes"), job, shape, tiles, WARP, *tables
    )


def _histogram(job: Job, shape: tuple[int, ...], constants: dict[str, Any]) -> Launch:
    footprint = job.window.footprint.reshape(layered_sizes(job))
    stride = shape[-2] * shape[-1]

    def points(listed: np.ndarray) -> cp.ndarray:
        offsets = listed @ [0, stride, shape[-1]]
        return launch.table(np.column_stack([listed, offsets]).astype(np.int32))

    rim = np.concatenate(sliding_changes(footprint, 1))
    own = _for_any_window(job, 1, 1) | {"HEIGHT": _HISTOGRAM_ROWS}
    source = assemble("select_histogram.cu", constants | own)
    tiles = ceil_div(stride, _HISTOGRAM_WARPS), ceil_div(shape[-3], _HISTOGRAM_ROWS)
    tables = (
        *_ranks(job),
        points(np.argwhere(footprint)),
        points(rim),
        launch.by_value(np.array(len(rim) // 2, np.int32)),
    )
    compiled = launch.kernel(source, "select_histogram")
    return Launch.over_tiles(compiled, job, shape, tiles, _HISTOGRAM_WARPS * WARP, *tables)


def _for_any_window(job: Job, most_rows: int, most_columns: int) -> dict[str, Any]:
    """Only a sum of floats needs the samples' number, and only its next power of two."""
    is_scaled = job.operation.averages and job.source.kind == "f"
    most = 1 << (job.window.samples - 1).bit_length() if is_scaled else 1
    return launch.window_class(most_rows, most_columns) | {"SAMPLES": most}


def _ranks(job: Job) -> tuple[Any, Any]:
    """Those of a full window, and the first for each number of samples present."""
    ranks = ranks_of(job)
    full = launch.by_value(np.array([ranks.samples, ranks.first], np.int32))
    return full, launch.table(first_rank_table(job)) if job.has_nodata else NULL
