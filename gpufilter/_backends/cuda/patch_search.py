"""Launches `patch_search.cu`."""

from __future__ import annotations

import functools
import math

import cupy as cp
import numpy as np

from ..._integers import ceil_div, round_up
from ..._work import MODES, Job, PatchSearch
from .. import Prepared, algorithms
from ..patch_search import as_triple, search_of
from . import launch
from .launch import WARP, record
from .source import assemble

_THREADS, _LEAST_PITCH = 128, 256
_MOST_OWN_CHANNELS = 4
# Modelled: more pixels for a thread share more rows of their patches, while its registers last.
_PIXELS_OF_ONE_WORD, _PIXELS_OF_MORE = 16, 8
_MOST_HELD_WORDS = 48
_INSTRUCTIONS_A_SQUARE = 12  # with its share of all else that a shift takes


def prepare_patch_search(job: Job[PatchSearch], source: cp.ndarray, _: cp.ndarray) -> Prepared:
    prepared = _launch(job, source.shape, source.device.id)
    algorithms.note(prepared.description)
    return prepared


class _Launch:
    def __init__(self, job: Job[PatchSearch], shape: tuple[int, ...]) -> None:
        channels, search = shape[-1], search_of(job, shape[-1])
        layers, rows, columns = search.patch
        own_channels, words = min(channels, _MOST_OWN_CHANNELS), search.work.itemsize // 4
        # At least three quarters of a warp's columns give results, or half for the widest patches.
        own_columns = 1 if columns <= 9 else 2 if columns <= 17 else 4
        is_light = own_channels * words == 1 and not job.has_nodata
        own_rows = (_PIXELS_OF_ONE_WORD if is_light else _PIXELS_OF_MORE) // own_columns
        squares = layers * (own_rows + rows - 1) * own_columns * channels
        lengths, steps = as_triple(shape[1:-1], 1), (1, own_rows, WARP * own_columns - columns + 1)
        tiles = [ceil_div(*own) for own in zip(lengths, steps, strict=True)]
        padded = [n * step + 2 * h for n, step, h in zip(tiles, steps, search.halo, strict=True)]
        # The last lanes read the centres of patches that they lack. Similar windows share a kernel.
        margin = round_up(2 * search.halo[2] + columns // 2, 48)
        pitch = round_up(2 * (steps[2] + margin), _LEAST_PITCH)
        strip_tiles = (pitch - margin) // steps[2]
        padded[2] = ceil_div(tiles[2], strip_tiles)
        arguments = record(
            **dict.fromkeys(("lengths", "padded", "tiles"), (np.int64, 3)),
            **dict.fromkeys(("reach", "modes"), (np.int32, 3)),
            **dict.fromkeys(("scale", "bias"), search.work),
            **dict.fromkeys(("fill", "nodata"), job.source),
        )
        modes = [MODES.index(mode) for mode in as_triple(job.modes, "nearest")]
        numbers = search.scale, search.bias, job.cval, job.nodata if job.has_nodata else 0
        self._given = launch.struct(
            arguments, lengths, padded, tiles, search.reach, modes, *numbers
        )
        constants = {
            "Mode": launch.MODE,
            "Source": job.source,
            "Result": job.result,
            "Work": search.work,
            "HAS_NODATA": job.has_nodata,
            "CHANNELS": channels,
            "OWN_CHANNELS": own_channels,
            "PATCH_LAYERS": layers,
            "PATCH_ROWS": rows,
            "PATCH_COLUMNS": columns,
            "OWN_ROWS": own_rows,
            "OWN_COLUMNS": own_columns,
            "STRIP_TILES": strip_tiles,
            "PITCH": pitch,
            "HOLDS_PATCHES": squares * words <= _MOST_HELD_WORDS,
            "THREADS": _THREADS,
            "Arguments": arguments,
        }
        source = assemble("patch_search.cu", constants)
        self._pad, self._search = (launch.kernel(source, name) for name in ("pad", "patch_search"))
        self._padded = (shape[0], channels, *padded, pitch), search.work
        self._pad_blocks = shape[0] * math.prod(padded) * pitch // _THREADS
        self._warps = shape[0] * math.prod(tiles) * ceil_div(channels, own_channels)
        cost = search.shifts * squares * _INSTRUCTIONS_A_SQUARE * launch.cost_of(search.work)
        self._warps_at_once = launch.blocks_at_once(cost * _THREADS) * _THREADS // WARP
        self.description = f"patch_search, {steps[1]}×{steps[2]} by a warp"

    def __call__(self, source: cp.ndarray, result: cp.ndarray) -> None:
        padded = cp.empty(*self._padded)
        self._pad((self._pad_blocks,), (_THREADS,), (source, padded, self._given))
        for first in range(0, self._warps, self._warps_at_once):
            stop = min(first + self._warps_at_once, self._warps)
            arguments = source, padded, result, self._given, np.int64(first), np.int64(stop)
            self._search((ceil_div((stop - first) * WARP, _THREADS),), (_THREADS,), arguments)


@functools.lru_cache(maxsize=32)
def _launch(job: Job[PatchSearch], shape: tuple[int, ...], device: int) -> _Launch:
    return _Launch(job, shape)
