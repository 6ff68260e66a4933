"""Stencils: a tile is staged with its halo, and the formula runs on vectors along its rows."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .... import _kept
from ...._integers import round_up
from ...._work import Job, Stencil
from ... import Prepared
from ...borders import centre_point
from ...dense import is_dense, kernel_of, work_type
from ...formulas import State
from ...stencil_formulas import MOST_UNROLLED_CHANNELS, Majority, stencil_formula_for
from ..compiling.processors import host
from ..emitting.code import Code
from ..emitting.tiles import tiles
from ..emitting.vector import INDEX, Value
from ..launch import TiledLaunch, address_of, frame_of
from ..selection import by_votes
from . import bands, by_levels, dense, folding, fourier
from .staging import Specification, Staged

_TILE_ROWS, _TILE_BYTES = 32, 2**18
_MOST_ROWS_FOR_LOW_TILES = 5  # timed: longer rows then gain more than further halos lose
# Timed by `bench/windows.py`. The wider a vector, the more often a load splits a cache line, and
# the sooner it pays to share loads.
_LEAST_DENSE_ROWS, _SHARED_LOADS_GAIN = {16: 7, 32: 5, 64: 5}, 1.5  # by a vector's bytes


def prepare_stencil(
    job: Job[Stencil], source: np.ndarray, result: np.ndarray, *others: Any
) -> Prepared:
    launch = _prepared(job, source.shape)
    if not others:
        return launch
    return lambda source, result, *others: launch(
        source, result, None, np.array([*map(address_of, others)], INDEX)
    )


@_kept.cache(128)
def _prepared(job: Job[Stencil], shape: tuple[int, ...]) -> Prepared:
    if job.operation.formula is Majority:
        counting = by_levels.launch if by_levels.suits(job) else by_votes.launch
        return by_votes.or_stencil(job, shape, counting, _launch(job, shape))
    if by_levels.suits(job) and by_levels.is_faster(job, shape):
        return by_levels.launch(job, shape)
    if fourier.is_possible(job) and fourier.is_faster(job, shape, _direct_taps(job, shape)):
        return transformed(job, shape)
    return _launch(job, shape)


def transformed(job: Job[Stencil], shape: tuple[int, ...]) -> Prepared:
    direct = fourier.Direct(_launch, _direct_taps(job, shape))
    kind = folding.Folded if folding.suits(job, shape) else fourier.Transformed
    return kind(job, shape, direct)


def _shares_loads(job: Job[Stencil]) -> bool:
    return is_dense(job) and job.window.sizes[-2] >= _LEAST_DENSE_ROWS[host().vector_bytes]


def _direct_taps(job: Job[Stencil], shape: tuple[int, ...]) -> float:
    """The direct kernel's cost, in float32 taps that share their loads."""
    if _shares_loads(job):
        row_bytes = _row_bytes(job, shape)
        step = dense.registers_for(row_bytes) * host().vector_bytes
        waste = round_up(row_bytes, step) / row_bytes
        return job.window.samples * work_type(job).itemsize / 4 * waste
    work = stencil_formula_for(job, shape[-1]).work
    return _SHARED_LOADS_GAIN * job.operation.groups[0] * work.itemsize / 4


def _row_bytes(job: Job[Stencil], shape: tuple[int, ...]) -> int:
    return shape[-2] * shape[-1] * work_type(job).itemsize


@_kept.cache(128)
def _launch(job: Job[Stencil], shape: tuple[int, ...]) -> TiledLaunch:
    formula, taps = stencil_formula_for(job, shape[-1]), job.operation
    frame, recipe = frame_of(job, shape), formula.recipe
    if _shares_loads(job):
        recipe = recipe._replace(work=work_type(job), total=work_type(job))
    tables = {
        "points": taps.points,
        "weights": taps.weights.astype(recipe.work),
        "tap_count": len(taps.points),
        "group_starts": np.cumsum([0, *taps.groups], dtype=INDEX),
        "group_count": len(taps.groups),
        "centre": np.array(centre_point(job), INDEX),
        "parameters": np.array(formula.parameters),
    }
    is_cheap = formula.is_linear and frame.rows <= _MOST_ROWS_FOR_LOW_TILES
    rows = _TILE_ROWS // (2 if is_cheap or formula.sources > 1 else 1)
    staged_rows = formula.sources * frame.layers * (rows + frame.rows)
    column_bytes = staged_rows * frame.channels * formula.staged.itemsize
    tile = rows, max(256, _TILE_BYTES // column_bytes)
    if formula.is_linear:  # few taps would cost less than staging a tall halo
        tile = max(rows, frame.rows), tile[1]
    emitter, frame = _emit, frame.of_any_depth()
    if recipe.channels > MOST_UNROLLED_CHANNELS:
        emitter, frame = bands.emit, frame._replace(channels=None)
        recipe = recipe._replace(channels=None)
    cost = (len(taps.points) + 4) * recipe.work.itemsize / formula.registers
    cost *= math.sqrt(formula.most_rounds(job))  # a guess between one round and all
    specification = Specification(recipe, frame)
    if _shares_loads(job):
        emitter, cost = dense.emit, cost / _SHARED_LOADS_GAIN
        tables["weights"] = kernel_of(job).swapaxes(-1, -2).astype(recipe.work)
        specification = Specification(recipe, frame, dense.registers_for(_row_bytes(job, shape)))
    return TiledLaunch(emitter, specification, job, shape, tables, tile=tile, cost=cost)


def _emit(code: Code, specification: Specification) -> None:
    staged = Staged(code, specification)
    formula, joined = staged.formula, staged.joined
    lanes = code.lanes(formula.work, formula.registers)
    result = code.array("result", formula.result)
    spill = code.scratch(lanes * joined, formula.result)
    for tile in tiles(code, staged.frame):
        staged.load(tile)
        for row in code.range(0, tile.height):
            prefetch = staged.prefetcher(tile, row)
            with tile.writer(result, row, lanes * joined, spill) as write:
                for x in code.range(0, tile.length // joined, lanes):
                    code.stop_if_asked()
                    prefetch(x * joined, lanes * joined)
                    write(x * joined, _interleaved(formula.results(staged.around(row, x, lanes))))


def _interleaved(channels: State) -> Value:
    count, length = len(channels), len(channels) * channels[0].lanes
    spread = [channel.shuffle([i // count for i in range(length)]) for channel in channels]
    merged = spread[0]
    for channel in range(1, count):
        merged = merged.shuffle(
            [i + length * (i % count == channel) for i in range(length)], spread[channel]
        )
    return merged
