"""Runs plans in turn on a NumPy or CuPy array: picks the backend, and moves the data if needed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from .. import _backends
from .._arrays import native, overlap, stores
from .._backends import Backend
from .._work import Array
from . import tiling
from .plan import Plan
from .resident import run_resident

Extras: TypeAlias = Sequence[Array] | None


def execute(plans: Sequence[Plan], image: Array, out: Array = None, extras: Extras = None) -> Array:
    """The image and `out` may also be stores. The result lives where the image does.

    With `extras`, the image is a part of a larger one, and they are the last plan's for that part.
    """
    for count, plan in enumerate(plans):
        if plan.backend != plans[0].backend:
            return execute(plans[count:], execute(plans[:count], image), out)
    on_gpu = native.on_gpu(image)
    backend = _backends.choose(plans[0].backend, on_gpu)
    if on_gpu:
        with native.device_of(image):
            if backend.xp is not np:
                return run_in_turn(backend, plans, image, out, extras)
            result = run_in_turn(backend, plans, image.get(), None, extras)
            return delivered(native.moved_to(image, result), out)
    elements = math.inf if extras else _tile_elements(backend, plans, image, out)
    if math.prod(image.shape) > elements:
        return tiling.run_tiled(backend, plans, image, out, int(elements))
    if backend.xp is not np:
        return _offloaded(backend, plans, image, out, extras)
    if stores.is_store(out):
        return delivered(run_in_turn(backend, plans, np.asarray(image[...])), out)
    return run_in_turn(backend, plans, np.asarray(image[...]), out, extras)


def run_in_turn(
    backend: Backend, plans: Sequence[Plan], image: Array, out: Array = None, extras: Extras = None
) -> Array:
    for plan in plans[:-1]:
        image = run_resident(backend, plan, image)
    return run_resident(backend, plans[-1], image, out, extras)


def _tile_elements(backend: Backend, plans: Sequence[Plan], image: Array, out: Array) -> float:
    """How much of a host image to take at once."""
    if not all(plan.traits.is_local for plan in plans):
        return math.inf
    limits, itemsize = [math.inf], image.dtype.itemsize
    if is_on_disk(image) or is_on_disk(out):
        limits.append(tiling.MAPPED_TILE_BYTES // itemsize)
    if backend.xp is not np:
        limits.append(tiling.device_capacity(backend, plans))
        limits.append(tiling.host_tile_bytes() // max(itemsize, plans[-1].result.itemsize))
    return min(limits)


def _offloaded(
    backend: Backend, plans: Sequence[Plan], image: Array, out: Array, extras: Extras
) -> Array:
    """A host image on the GPU: whole, or in tiles if it turns out not to fit."""
    try:
        uploaded = native.upload(backend.xp, np.asarray(image[...]))
        result = run_in_turn(backend, plans, uploaded, None, extras)
    except MemoryError as error:
        uploaded = None
        if whole := [plan.name for plan in plans if not plan.traits.is_local]:
            raise MemoryError(
                f"{whole[0]} cannot be tiled exactly, because each pixel depends on all before it, "
                f"and this image does not fit in the GPU's memory: use backend='cpu'"
            ) from error
        if extras:
            raise
    else:
        return delivered(result.get(), out)
    return tiling.run_tiled(backend, plans, image, out, math.prod(image.shape) // 2)


def is_on_disk(array: Array) -> bool:
    return stores.is_store(array) or overlap.is_mapped(array)


def is_streamed(image: np.ndarray, out: Array) -> bool:
    """Whether it goes through in tiles, because it or its result is a large file."""
    return image.nbytes > tiling.MAPPED_TILE_BYTES and (is_on_disk(image) or is_on_disk(out))


def delivered(result: Array, out: Array) -> Array:
    if out is None:
        return result
    out[...] = result
    return out
