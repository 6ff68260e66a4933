"""Runs plans in turn on a NumPy or CuPy array: picks the backend, and moves the data if needed."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .. import _backends
from .._arrays import native, overlap, stores
from .._backends import Backend
from .._work import Array
from . import tiling
from .plan import Plan
from .resident import run_resident


def execute(plans: Sequence[Plan], image: Array, out: Array = None, noise: Array = None) -> Array:
    """The image and `out` may also be stores. The result lives where the image does."""
    for count, plan in enumerate(plans):
        if plan.backend != plans[0].backend:
            return execute(plans[count:], execute(plans[:count], image), out)
    on_gpu = native.on_gpu(image)
    backend = _backends.choose(plans[0].backend, on_gpu)
    if on_gpu:
        with native.device_of(image):
            if backend.xp is not np:
                return run_in_turn(backend, plans, image, out, noise)
            noise = None if noise is None else native.download(noise)
            result = run_in_turn(backend, plans, image.get(), None, noise)
            return delivered(native.moved_to(image, result), out)
    elements = _tile_elements(backend, plans, image, out) if noise is None else math.inf
    if math.prod(image.shape) > elements:
        return tiling.run_tiled(backend, plans, image, out, int(elements))
    if backend.xp is not np:
        return _offloaded(backend, plans, image, out, noise)
    if stores.is_store(out):
        return delivered(run_in_turn(backend, plans, np.asarray(image[...])), out)
    return run_in_turn(backend, plans, np.asarray(image[...]), out, noise)


def run_in_turn(
    backend: Backend, plans: Sequence[Plan], image: Array, out: Array = None, noise: Array = None
) -> Array:
    for plan in plans[:-1]:
        image = run_resident(backend, plan, image)
    return run_resident(backend, plans[-1], image, out, noise)


def _tile_elements(backend: Backend, plans: Sequence[Plan], image: Array, out: Array) -> float:
    """How much of a host image to take at once."""
    if not all(plan.is_local for plan in plans):
        return math.inf
    limits, itemsize = [math.inf], image.dtype.itemsize
    if is_on_disk(image) or is_on_disk(out):
        limits.append(tiling.MAPPED_TILE_BYTES // itemsize)
    if backend.xp is not np:
        limits.append(tiling.device_capacity(backend.xp, plans))
        limits.append(tiling.host_tile_bytes() // max(itemsize, plans[-1].result.itemsize))
    return min(limits)


def _offloaded(
    backend: Backend, plans: Sequence[Plan], image: Array, out: Array, noise: Array
) -> Array:
    """A host image on the GPU: whole, or in tiles if it turns out not to fit."""
    try:
        uploaded = native.upload(backend.xp, np.asarray(image[...]))
        result = run_in_turn(backend, plans, uploaded, None, noise)
    except MemoryError as error:
        uploaded = None
        if whole := [plan.name for plan in plans if not plan.is_local]:
            raise MemoryError(
                f"{whole[0]} cannot be tiled exactly, because each pixel depends on all before it, "
                f"and this image does not fit in the GPU's memory: use backend='cpu'"
            ) from error
        if noise is not None:
            raise
    else:
        return delivered(result.get(), out)
    return tiling.run_tiled(backend, plans, image, out, math.prod(image.shape) // 2)


def is_on_disk(array: Array) -> bool:
    return stores.is_store(array) or overlap.is_mapped(array)


def delivered(result: Array, out: Array) -> Array:
    if out is None:
        return result
    out[...] = result
    return out
