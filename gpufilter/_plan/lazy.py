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
from .plan import Plan
from .resident import noise_from, usable_totals, variance_plan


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
            or (axis in plan.axes and not plan.is_local)
            or (axis == plan.channel and plan.joins_channels)
        )
        chunks.append((sum(own),) if is_whole else ensure_minimum_chunksize(max(halo, 1), own))
        depths[axis] = halo if len(chunks[-1]) > 1 else 0
    # At the array's true edges, the filter's own mode applies.
    boundaries = {
        axis: "periodic" if depth and plan.wraps(axis) else "none" for axis, depth in depths.items()
    }
    merged = image.rechunk(tuple(chunks))
    extended, extra = overlap(merged, depths, boundaries), []
    if plan.estimates_noise:
        noise = noise_from(usable_totals(plan, merged, lazy_result(variance_plan(plan), merged)))
        extra = [
            noise.rechunk(
                tuple((1,) if axis in plan.axes else own for axis, own in enumerate(chunks))
            )
        ]
    meta = image._meta.astype(plan.result)
    filtered = da.map_blocks(
        _Task(plan), extended, *extra, chunks=extended.chunks, meta=meta, token=plan.name
    )
    return trim_internal(filtered, depths, boundaries).rechunk(image.chunks)


class _Task:
    """Keeps the plan from Dask, which would take its tuples apart."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    def __call__(self, chunk: Array, noise: Array = None) -> Array:
        with _threads.single_threaded():
            return execute([self.plan], containers.adopt("a chunk", chunk), None, noise)
