"""Launches `reduce_runs.cu`."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._work import Job, Reduction
from ..borders import layered_sizes
from ..formulas import Formula
from ..runs import pieces_of
from . import launch
from .launch import Launch, Target, Tile
from .patches import PATCH, patching_for
from .source import assemble

# By the bytes of a state. Each has four threads to a row, and leaves room for a patch of 24 rows.
_TILES = {4: Tile(64, 64, 256), 8: Tile(64, 32, 256), 16: Tile(64, 16, 256), 40: Tile(32, 16, 128)}
_FIRST_PAIRING_ARCHITECTURE = 80


def by_runs(
    job: Job[Reduction],
    shape: tuple[int, ...],
    target: Target,
    formula: Formula,
    constants: dict[str, Any],
    values: Any,
) -> Launch:
    """`constants` and `values` are those of `reduction.cuh`."""
    itemsize, parts = launch.widened(formula.accumulator).itemsize, len(formula.empty)
    state_bytes, quad, channels = itemsize * parts, 16 // itemsize, shape[-1]
    tile = next(tile for most, tile in _TILES.items() if state_bytes <= most)
    patching = patching_for(job, channels, tile, state_bytes, quad)
    footprint = job.window.footprint.reshape(layered_sizes(job))
    patches, bounds, starts = [], [0], []
    for patch in patching.patches(job, channels):
        own = footprint[patch.layer, patch.rows, patch.columns]
        if not own.any():
            continue
        rows, columns, levels = pieces_of(own, 0, may_overlap=formula.idempotent).T
        quads, shifts = np.divmod(rows * patching.pitch + patch.offsets[columns], quad)
        groups = levels * quad + shifts
        starts.append(quads[np.argsort(groups, kind="stable")])
        first, counts = len(bounds) - 1, np.bincount(groups, minlength=(levels.max() + 1) * quad)
        bounds += (bounds[-1] + np.cumsum(counts)).tolist()
        patches.append((patch.layer, patch.rows.start, patch.element, first, len(bounds) - 1))
    is_paired = (
        formula.idempotent
        and parts == job.source.itemsize == 1
        and not job.has_nodata
        and target.architecture >= _FIRST_PAIRING_ARCHITECTURE
    )
    constants = patching.constants(job, shape, target, tile) | constants
    constants |= {"RUN": tile.length // 4, "IS_PAIRED": is_paired}
    return Launch.over_tiles(
        "reduce_runs",
        assemble("reduce_runs.cu", constants),
        job,
        shape,
        tile._replace(rows=2 * tile.rows) if is_paired else tile,
        values,
        launch.table(np.array(patches, PATCH)),
        launch.by_value(np.array(len(patches), np.int32)),
        launch.table(np.array(bounds, np.int32)),
        launch.table(np.concatenate(starts).astype(np.int32)),
        cost=launch.cost_of(formula.accumulator) * parts * (3 * bounds[-1] + 100 * len(patches)),
    )
