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
from .call import storage_type
from .execute import execute, is_streamed
from .extras import Companion
from .plan import Plan
from .resident import canonical, is_dense

Routine: TypeAlias = Callable[..., Array]
"""From an image, `out` or None, and any further arrays that it was made for, to the result."""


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
    may_overlap = overlap.may_overlap if xp is np else overlap.dense_on_gpu

    def directly(image: Array, out: Array) -> Array:
        if xp is np and is_streamed(image, out):
            return in_full(image, out)
        if out is None:
            out = new_array(shape, dtype)
        elif may_overlap(image, out):
            return in_full(image, out)
        launch(image, out)
        return out

    return directly


def routine_with_companions(
    plan: Plan, image: Array, out: Array, passed: Sequence[Array]
) -> Routine:
    """For further arrays of the image's kind, which the routine does not keep.

    It does nothing and gives None if the plan's companions are not just those, with axes added.
    """
    count, xp = len(passed), native.namespace(image)
    companions = [extra.array for extra in plan.extras if isinstance(extra, Companion)]
    if [own.size for own in companions] != [own.size for own in passed]:
        return lambda *_: None
    shapes, plan = [own.shape for own in companions], plan._replace(extras=plan.extras[count:])
    types, launch = [storage_type(own.dtype) for own in companions], None
    if not plan.extras and all(_lies_like(image, own) for own in companions):
        launch = _launch_for(plan, image, out, *map(xp.ndarray.view, companions, types))
    may_overlap = overlap.may_overlap if xp is np else overlap.dense_on_gpu

    def in_full(image: Array, out: Array, *passed: Array) -> Array:
        extras = [Companion(own.reshape(shape)) for own, shape in zip(passed, shapes, strict=True)]
        return execute([plan._replace(extras=(*extras, *plan.extras))], image, out)

    def directly(image: Array, out: Array, *passed: Array) -> Array:
        if xp is np and is_streamed(image, out):
            return in_full(image, out, *passed)
        if out is None:
            out = xp.ndarray(image.shape, plan.result)
        elif any(may_overlap(own, out) for own in (image, *passed)):
            return in_full(image, out, *passed)
        assert launch
        launch(image, out, *map(xp.ndarray.view, passed, types))
        return out

    return directly if launch else in_full


def _lies_like(image: Array, companion: Array) -> bool:
    """Whether an engine can take it without a copy."""
    dtype = companion.dtype
    is_stored = dtype.isnative and storage_type(dtype).itemsize == dtype.itemsize
    is_beside = not native.on_gpu(image) or companion.device == image.device
    return companion.shape == image.shape and is_stored and is_beside and is_dense(companion, dtype)


def _launch_for(plan: Plan, image: Array, out: Array, *others: Array) -> Prepared | None:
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
        return prepare_job(
            backend, job, *(a.reshape(layout.shape) for a in (image, model, *others))
        )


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
