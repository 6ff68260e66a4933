"""Plans, made ready for arrays of one shape, type and layout."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from .. import _backends
from .._arrays import native, overlap
from .._procedures import prepare_job
from .._work import Array
from . import tiling
from .execute import execute, is_on_disk
from .plan import Plan
from .resident import canonical, is_dense

Routine: TypeAlias = Callable[[Array, Array], Array]
"""From an image and `out`, which may be None, to the result."""


class Ready(NamedTuple):
    run: Routine
    dtype: np.dtype  # of its result


def routine_for(plans: Sequence[Plan], image: Array, out: Array) -> Routine:
    """Where no array needs to be moved, converted or looked at, that is just a launch."""
    in_full = functools.partial(execute, plans)
    plan, xp = plans[0], native.namespace(image)
    backend = _backends.choose(plan.backend, xp is not np)
    looks_at_samples = bool(plan.extras) or plan.refuses_negatives
    if len(plans) > 1 or backend.xp is not xp or looks_at_samples or not image.size:
        return in_full
    layout, job = canonical(plan, image.shape)
    is_in_order = layout.order == tuple(range(image.ndim))
    if not (is_in_order and is_dense(image, job.source) and job.result == plan.result):
        return in_full
    if out is not None and not is_dense(out, job.result):
        return in_full
    shape, dtype, new_array = image.shape, job.result, xp.ndarray
    with native.device_of(image):
        model = new_array(shape, dtype) if out is None else out
        launch = prepare_job(backend, job, image.reshape(layout.shape), model.reshape(layout.shape))
    may_stream = xp is np and image.nbytes > tiling.MAPPED_TILE_BYTES
    may_overlap = overlap.may_overlap if xp is np else overlap.dense_on_gpu

    def directly(image: Array, out: Array) -> Array:
        if may_stream and (is_on_disk(image) or is_on_disk(out)):
            return in_full(image, out)
        if out is None:
            out = new_array(shape, dtype)
        elif may_overlap(image, out):
            return in_full(image, out)
        launch(image, out)
        return out

    return directly


class Repeatable:
    """A routine that gets ready on its first call, and then takes only arrays laid out as those."""

    def __init__(self, plans: Sequence[Plan]) -> None:
        self._plans = plans
        self._routine: Routine | None = None

    def __call__(self, image: Array, out: Array) -> Array:
        if self._routine is None:
            self._routine = routine_for(self._plans, image, out)
        return self._routine(image, out)


def on_device_of(model: Array, routine: Routine) -> Routine:
    if not native.on_gpu(model):
        return routine
    cuda, number = native.namespace(model).cuda, model.device.id
    current_device = cuda.runtime.getDevice

    def on_device(image: Array, out: Array) -> Array:
        if current_device() == number:
            return routine(image, out)
        with cuda.Device(number):
            return routine(image, out)

    return on_device
