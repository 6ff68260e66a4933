"""Plans, made ready for arrays of one shape, type and layout."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from .. import _backends
from .._arrays import native, overlap
from .._backends import Prepared
from .._procedures import prepare_job
from .._work import Array
from . import tiling
from .execute import execute, is_on_disk
from .extras import Companion
from .plan import Plan
from .resident import canonical, is_dense

Routine: TypeAlias = Callable[..., Array]
"""From an image, `out` or None, and the mask if it was made for one, to the result."""


class Ready(NamedTuple):
    run: Routine
    dtype: np.dtype  # of its result


def routine_for(plans: Sequence[Plan], image: Array, out: Array) -> Routine:
    """Where no array needs to be moved, converted or looked at, that is just a launch."""
    in_full = functools.partial(execute, plans)
    launch = None if len(plans) > 1 or plans[0].extras else _launch_for(plans[0], image, out)
    if launch is None:
        return in_full
    xp = native.namespace(image)
    shape, dtype, new_array = image.shape, plans[0].result, xp.ndarray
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


def masked_routine_for(plan: Plan, image: Array, out: Array, mask: Array) -> Routine:
    """For a mask of the image's kind. The routine does not keep it."""
    lacking_axes = (np.newaxis,) * (image.ndim - mask.ndim)
    plan, xp = plan._replace(extras=plan.extras[1:]), native.namespace(image)
    is_plain = not plan.extras and mask.shape == image.shape and mask.flags.c_contiguous
    is_beside = xp is np or mask.device == image.device
    launch = _launch_for(plan, image, out, mask.view(np.uint8)) if is_plain and is_beside else None
    canonical_shape = launch and canonical(plan, image.shape)[0].shape
    may_stream = xp is np and image.nbytes > tiling.MAPPED_TILE_BYTES

    def run(image: Array, out: Array, mask: Array) -> Array:
        overlaps = out is not None and any(overlap.may_overlap(own, out) for own in (image, mask))
        if not launch or overlaps or (may_stream and (is_on_disk(image) or is_on_disk(out))):
            extras = Companion(mask[*lacking_axes, ...]), *plan.extras
            return execute([plan._replace(extras=extras)], image, out)
        out = xp.empty(image.shape, plan.result) if out is None else out
        launch(image, out, mask.view(np.uint8).reshape(canonical_shape))
        return out

    return run


def _launch_for(plan: Plan, image: Array, out: Array, *masks: Array) -> Prepared | None:
    xp = native.namespace(image)
    backend = _backends.choose(plan.backend, xp is not np)
    if backend.xp is not xp or plan.refuses_negatives or not image.size:
        return None
    layout, job = canonical(plan, image.shape)
    is_in_order = layout.order == tuple(range(image.ndim))
    if not (is_in_order and is_dense(image, job.source) and job.result == plan.result):
        return None
    if out is not None and not is_dense(out, job.result):
        return None
    with native.device_of(image):
        model = xp.ndarray(image.shape, job.result) if out is None else out
        return prepare_job(backend, job, *(a.reshape(layout.shape) for a in (image, model, *masks)))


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

    def on_device(*arrays: Array) -> Array:
        if current_device() == number:
            return routine(*arrays)
        with cuda.Device(number):
            return routine(*arrays)

    return on_device
