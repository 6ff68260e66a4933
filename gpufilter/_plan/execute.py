"""Runs plans in turn on a NumPy or CuPy array: picks the backend, and moves the data if needed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import _backends
from .._backends import Backend
from .._work import Array
from . import arrays, tiling
from .plan import Plan
from .resident import run_resident


def execute(plans: Sequence[Plan], image: Array, out: Array = None, noise: Array = None) -> Array:
    """The plans share one backend. The result is the image's kind of array, on its device."""
    on_gpu = arrays.on_gpu(image)
    backend = _backends.choose(plans[0].backend, on_gpu)
    if on_gpu:
        with arrays.device_of(image):
            if backend.xp is not np:
                return run_in_turn(backend, plans, image, out, noise)
            noise = None if noise is None else arrays.to_host(noise)
            result = arrays.namespace(image).asarray(
                run_in_turn(backend, plans, image.get(), None, noise)
            )
            return delivered(result, out)
    if backend.xp is not np:
        return _offloaded(backend, plans, image, out, noise)
    if streams_from_disk(plans, image, out):
        return tiling.run_tiled(
            backend, plans, image, out, tiling.MAPPED_TILE_BYTES // image.itemsize
        )
    return run_in_turn(backend, plans, image, out, noise)


def run_in_turn(
    backend: Backend, plans: Sequence[Plan], image: Array, out: Array = None, noise: Array = None
) -> Array:
    for plan in plans[:-1]:
        image = run_resident(backend, plan, image)
    return run_resident(backend, plans[-1], image, out, noise)


def _offloaded(
    backend: Backend, plans: Sequence[Plan], image: Array, out: Array, noise: Array
) -> Array:
    """A host image on the GPU: whole if it fits, and else in tiles."""
    elements = tiling.device_capacity(backend.xp, plans)
    if image.size > elements and all(plan.is_local for plan in plans) and noise is None:
        return tiling.run_tiled(backend, plans, image, out, elements)
    try:
        result = run_in_turn(backend, plans, arrays.upload(backend.xp, image), None, noise)
    except MemoryError as error:
        if whole := [plan.name for plan in plans if not plan.is_local]:
            raise MemoryError(
                f"{whole[0]} cannot be tiled exactly, because each pixel depends on all before it, "
                f"and this image does not fit in the GPU's memory: use backend='cpu'"
            ) from error
        if noise is not None:
            raise
    else:
        return delivered(result.get(), out)
    return tiling.run_tiled(backend, plans, image, out, image.size // 2)


def streams_from_disk(plans: Sequence[Plan], image: Array, out: Array) -> bool:
    is_mapped = arrays.is_mapped(image) or arrays.is_mapped(out)
    is_large = image.nbytes > tiling.MAPPED_TILE_BYTES
    return is_large and is_mapped and all(plan.is_local for plan in plans)


def delivered(result: Array, out: Array) -> Array:
    if out is None:
        return result
    out[...] = result
    return out
