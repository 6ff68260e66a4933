"""Runs a plan on a Dask array, chunk by chunk with halos."""

from __future__ import annotations

import math
from typing import Any

import dask.array as da
from dask.array.overlap import ensure_minimum_chunksize, overlap, trim_internal

from .. import _threads
from .._arrays import containers
from .._work import Array
from .execute import execute
from .extras import Companion, Extra
from .plan import Plan
from .statistics import mean_of, totals_of


def lazy_result(plan: Plan, image: Any) -> Any:
    if any(map(math.isnan, image.shape)):
        raise ValueError(
            "the Dask array's chunk sizes are unknown: call compute_chunk_sizes() first"
        )
    if image.size == 0:
        return image.astype(plan.result)
    depths, chunks = {}, []
    for axis, (halo, own) in enumerate(zip(plan.halo(image.ndim), image.chunks, strict=True)):
        is_whole = (
            halo >= sum(own)
            or (axis in plan.axes and not plan.traits.is_local)
            or (axis == plan.channel and plan.joins_channels)
        )
        chunks.append((sum(own),) if is_whole else ensure_minimum_chunksize(max(halo, 1), own))
        depths[axis] = halo if len(chunks[-1]) > 1 else 0
    # At the array's true edges, the filter's own mode applies.
    boundaries = {
        axis: "periodic" if depth and plan.wraps(axis) else "none" for axis, depth in depths.items()
    }
    merged = image.rechunk(tuple(chunks))
    extended = overlap(merged, depths, boundaries)
    extras = [
        _in_chunks_of(merged, _lazy_extra(plan, extra, merged), depths, boundaries)
        for extra in plan.extras
    ]
    meta = image._meta.astype(plan.result)
    filtered = da.map_blocks(
        _Task(plan), extended, *extras, chunks=extended.chunks, meta=meta, token=plan.name
    )
    return trim_internal(filtered, depths, boundaries).rechunk(image.chunks)


def _lazy_extra(plan: Plan, extra: Extra, image: Any) -> Any:
    if isinstance(extra, Companion):
        is_lazy = containers.LAZY.matches(extra.array)
        return extra.array if is_lazy else da.from_array(extra.array, asarray=False)
    masks = [_lazy_extra(plan, mask, image) for mask in plan.masks]
    return mean_of(totals_of(plan, image, lazy_result(plan.measuring(extra), image), *masks))


def _in_chunks_of(
    image: Any, array: Any, depths: dict[int, int], boundaries: dict[int, str]
) -> Any:
    """With the same halos. An axis of length 1 serves every chunk."""
    chunks = [own if n > 1 else (1,) for n, own in zip(array.shape, image.chunks, strict=True)]
    depths = {axis: depth if array.shape[axis] > 1 else 0 for axis, depth in depths.items()}
    return overlap(array.rechunk(tuple(chunks)), depths, boundaries)


class _Task:
    """Keeps the plan from Dask, which would take its tuples apart."""

    def __init__(self, plan: Plan) -> None:
        # A task is handed its share of each companion, and must not carry the whole.
        self.plan = plan._replace(
            extras=tuple(Companion(None) if isinstance(x, Companion) else x for x in plan.extras)
        )

    def __call__(self, chunk: Array, *extras: Array) -> Array:
        with _threads.single_threaded():
            return execute([self.plan], containers.adopt("a chunk", chunk), None, extras)
