"""Launches `correlate.cu`."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..._work import Job, Stencil
from ..borders import layered_sizes, layered_taps
from ..dense import is_dense, kernel_of, narrowest_type
from ..ranks import sliding_changes
from ..samples import FLOAT32_TERMS
from . import launch
from .launch import Launch, Target, Tile, record
from .patches import PATCH, Patch, patching_for
from .source import assemble

# By the bytes of a sum. Modelled: more rows a thread share more reads, but crowd the staged tile.
_TILES = {4: Tile(64, 64, 256), 8: Tile(32, 64, 256)}
_CHUNK = 8  # a patch's rows are a multiple of it
_GROUP = 128  # runs; with the rows of a patch, still few enough terms for float32
_ANY_REST = -1
_RUN = record(offset=np.int32, rows=np.int32, chunk=np.int32)


class _Tables(NamedTuple):
    patches: np.ndarray
    runs: np.ndarray
    weights: np.ndarray


def dense_launch(job: Job[Stencil], shape: tuple[int, ...], target: Target) -> Launch:
    """Some taps of the box may be left out."""
    channels, rest = shape[-1], job.window.sizes[-2] % _CHUNK if is_dense(job) else _ANY_REST
    for work in narrowest_type(job), np.dtype(np.float64):
        tile = _TILES[work.itemsize]
        patching = patching_for(job, channels, tile, work.itemsize, 4)
        tables = _tables(job, patching.patches(job, channels), patching.pitch, rest)
        if len(tables.runs) <= _GROUP * FLOAT32_TERMS:
            break
    constants = patching.constants(job, shape, target, tile) | {
        "Work": work,
        "OWN_ROWS": tile.rows * tile.length // tile.threads,
        "CHUNK": _CHUNK,
        "GROUP": _GROUP,
        "ADDS_IN_GROUPS": work == np.float32 and len(tables.runs) > FLOAT32_TERMS,
        "REST": rest,
        "REPAIRS": job.operation.formula.repairs,
        "Run": _RUN,
    }
    return Launch.over_tiles(
        "correlate",
        assemble("correlate.cu", constants),
        job,
        shape,
        tile,
        launch.table(tables.patches),
        launch.by_value(np.array(len(tables.patches), np.int32)),
        launch.table(tables.runs),
        launch.table(tables.weights.astype(work)),
        cost=2 * launch.cost_of(work) * tables.weights.size,
    )


def _tables(job: Job[Stencil], patches: Iterable[Patch], pitch: int, rest: int) -> _Tables:
    kernel, is_tap = kernel_of(job).reshape(layered_sizes(job)), layered_taps(job)
    listed = []
    runs: list[tuple[int, int, int]] = []
    chunks: list[list[float]] = []
    for patch in patches:
        region, first = (patch.layer, patch.rows, patch.columns), len(runs)
        ends, starts = sliding_changes(is_tap[region].T, 1)
        for (column, top), bottom in zip(starts.tolist(), ends[:, 1].tolist(), strict=True):
            runs.append((top * pitch + patch.offsets[column], bottom - top, len(chunks)))
            chunks += _chunks(kernel[region][top:bottom, column].tolist(), rest)
        if len(runs) > first:
            listed.append((patch.layer, patch.rows.start, patch.element, first, len(runs)))
    return _Tables(np.array(listed, PATCH), np.array(runs, _RUN), np.array(chunks))


def _chunks(weights: list[float], rest: int) -> list[list[float]]:
    """With `_ANY_REST`, a short last chunk has fixed places for pieces of 4, 2 and 1 weights."""
    chunks = [weights[start : start + _CHUNK] for start in range(0, len(weights), _CHUNK)]
    last = chunks[-1]
    if rest == _ANY_REST and (count := len(last)) < _CHUNK:
        for piece in 4, 2, 1:
            if not count & piece:
                last[_CHUNK - 2 * piece : _CHUNK - 2 * piece] = [0] * piece
    last += [0] * (_CHUNK - len(last))
    return chunks
