"""Launches `correlate.cu`."""

from __future__ import annotations

import numpy as np

from ..._integers import ceil_div
from ..._work import Job, Stencil
from ..borders import layered_sizes
from ..dense import narrowest_type
from ..samples import FLOAT32_TERMS
from . import launch
from .launch import Launch, Target, Tile, record
from .patches import PATCH, patching_for
from .source import assemble

# By the bytes of a sum. Modelled: more rows a thread share more reads, but crowd the staged tile.
_TILES = {4: Tile(64, 64, 256), 8: Tile(32, 64, 256)}
_CHUNK = 8  # a patch's rows are a multiple of it
_GROUP = 128  # columns; with the rows of a patch, still few enough terms for float32
_TAPS = record(offset=np.int32, rows=np.int32, chunk=np.int32)


def dense_launch(job: Job[Stencil], shape: tuple[int, ...], target: Target) -> Launch:
    kernel, channels = job.operation.weights.reshape(layered_sizes(job)), shape[-1]
    for work in narrowest_type(job), np.dtype(np.float64):
        tile = _TILES[work.itemsize]
        patching = patching_for(job, channels, tile, work.itemsize, 4)
        column_count = len(kernel) * ceil_div(kernel.shape[1], patching.rows) * kernel.shape[2]
        if column_count <= _GROUP * FLOAT32_TERMS:
            break
    patches: list[tuple[int, ...]] = []
    columns: list[tuple[int, ...]] = []
    weights, chunks = [], 0
    for patch in patching.patches(job, channels):
        own = kernel[patch.layer, patch.rows, patch.columns].T
        rows, first = own.shape[1], len(columns)
        for offset in patch.offsets:
            columns.append((offset, rows, chunks))
            chunks += ceil_div(rows, _CHUNK)
        weights.append(np.pad(own, [(0, 0), (0, -rows % _CHUNK)]).ravel())
        patches.append((patch.layer, patch.rows.start, patch.element, first, len(columns)))
    constants = patching.constants(job, shape, target, tile) | {
        "Work": work,
        "OWN_ROWS": tile.rows * tile.length // tile.threads,
        "CHUNK": _CHUNK,
        "GROUP": _GROUP if work == np.float32 and column_count > FLOAT32_TERMS else 0,
        "REST": kernel.shape[1] % _CHUNK,
        "REPAIRS": job.operation.formula.repairs,
        "Taps": _TAPS,
    }
    return Launch.over_tiles(
        "correlate",
        assemble("correlate.cu", constants),
        job,
        shape,
        tile,
        launch.table(np.array(patches, PATCH)),
        launch.by_value(np.array(len(patches), np.int32)),
        launch.table(np.array(columns, _TAPS)),
        launch.table(np.concatenate(weights).astype(work)),
        cost=2 * launch.cost_of(work) * kernel.size,
    )
