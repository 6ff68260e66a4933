"""Runs a plan on an array that lives where its backend computes."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

import numpy as np

from .. import _kept, _threads
from .._arrays import containers, native, overlap
from .._backends import Backend
from .._procedures import composition, prepare_job
from .._procedures.presence import is_present
from .._procedures.reshaping import along
from .._work import Array, Job, Operation, Reduction, Selection
from .call import storage_type
from .extras import Companion, Extra, Statistic
from .layout import (
    Layout,
    active_axes,
    apart_layout,
    compact_layout,
    layout_of,
    trailing_channels,
    turned_layout,
)
from .plan import Plan
from .statistics import mean_of, totals_of

# Layers share none of their work, so for larger windows that outweighs a transposed copy.
_MOST_SLAB_SAMPLES = 49


def run_resident(
    backend: Backend,
    plan: Plan,
    image: Array,
    out: Array = None,
    extras: Sequence[Array] | None = None,
) -> Array:
    """`extras` are the plan's, cut as the image is. By default the image is whole."""
    xp = backend.xp
    if is_new := out is None:
        out = xp.empty(image.shape, plan.result)
    if image.size == 0:
        return out
    layout, job = canonical(plan, image.shape)
    source = _dense(backend, layout.arrange(image), job.source).reshape(layout.shape)
    if extras is None:
        extras = [_whole(backend, plan, extra, image) for extra in plan.extras]
    pairs = zip(plan.extras, extras, strict=True)
    others = [_arranged(backend, *pair, image, layout) for pair in pairs]
    if plan.refuses_negatives:
        _refuse_negatives(xp, plan, source, *others[: job.has_mask])
    target = layout.arrange(out.view(job.result) if out.dtype == bool else out)
    is_apart = is_new or not any(overlap.may_overlap(own, target) for own in (source, *others))
    is_direct = is_dense(target, job.result) and is_apart
    result = target.reshape(layout.shape) if is_direct else xp.empty(layout.shape, job.result)
    prepare_job(backend, job, source, result, *others)(source, result, *others)
    if not is_direct:
        with np.errstate(over="ignore"):  # float16 overflows to infinity, like any float
            backend.copy(result.reshape(target.shape), target)
    return out


def statistic_totals(
    backend: Backend,
    plan: Plan,
    statistic: Statistic,
    image: Array,
    masks: Sequence[Array],
    inner: tuple[slice, ...] = (),
) -> tuple[Array, Array]:
    masks = [backend.xp.broadcast_to(_beside(image, mask), image.shape) for mask in masks]
    results = run_resident(backend, plan.measuring(statistic), image, None, masks)
    with contextlib.nullcontext() if backend.gains_by_bands else _threads.single_threaded():
        return totals_of(plan, *(array[inner] for array in (image, results, *masks)))


def _whole(backend: Backend, plan: Plan, extra: Extra, image: Array) -> Array:
    if isinstance(extra, Companion):
        return extra.array
    masks = [_whole(backend, plan, mask, image) for mask in plan.masks]
    return mean_of(statistic_totals(backend, plan, extra, image, masks))


def _beside(image: Array, array: Array) -> Array:
    return native.moved_to(image, containers.adopt("an array", array))


def _arranged(backend: Backend, extra: Extra, array: Array, image: Array, layout: Layout) -> Array:
    """As an engine takes it: a companion like the source, and a statistic as one value an image."""
    xp, array = backend.xp, _beside(image, array)
    if isinstance(extra, Statistic):
        return layout.arrange(array).ravel()
    dtype = storage_type(array.dtype.newbyteorder("="))
    if array.dtype == bool:
        array = array.view(dtype)
    spread = layout.arrange(xp.broadcast_to(array, image.shape))
    return _dense(backend, spread, dtype).reshape(layout.shape)


def canonical(plan: Plan, shape: tuple[int, ...]) -> tuple[Layout, Job[Operation]]:
    has_statistics = any(isinstance(extra, Statistic) for extra in plan.extras)
    return _canonical(plan._replace(extras=()), shape, has_statistics)


@_kept.cache(256)
def _canonical(
    plan: Plan, shape: tuple[int, ...], keeps_images_apart: bool
) -> tuple[Layout, Job[Operation]]:
    _kept.note(plan.job.table_bytes)
    layout = _layout_for(plan, shape, keeps_images_apart)
    return layout, along(plan.job, layout.positions)


def _layout_for(plan: Plan, shape: tuple[int, ...], keeps_images_apart: bool) -> Layout:
    job, axes, traits = plan.job, plan.axes, plan.traits
    if keeps_images_apart:
        return apart_layout(shape, axes, job.window)
    if traits.drops_idle_axes:
        active = active_axes(axes, job.window)
        is_simple = isinstance(job.operation, Reduction | Selection)
        if plan.has_short_rows:
            return turned_layout(shape, active)
        # A stencil that is defined in a plane must not be given the further axes of a slab.
        is_planar = not is_simple and len(active) == len(axes) == 2
        suits_slabs = _suits_slabs(job) and not is_planar
        return compact_layout(shape, active, suits_slabs=suits_slabs, has_parts=not is_simple)
    joined = () if plan.channel is None else (plan.channel,)
    channels = joined if traits.joins_channels else trailing_channels(shape, axes)
    return layout_of(shape, axes, channels, tuple(range(len(axes))))


def _suits_slabs(job: Job[Operation]) -> bool:
    return all(
        part.window.samples <= _MOST_SLAB_SAMPLES
        or (isinstance(part.operation, Reduction) and part.window.mask is None)
        for part in composition.parts_of(job)
    )


def _refuse_negatives(xp: Array, plan: Plan, source: Array, *masks: Array) -> None:
    """On a GPU, this check waits for the stream."""
    if plan.job.has_nodata or masks:
        source = xp.where(is_present(plan.job.nodata, source, *masks), source, 0)
    if (least := int(source.min())) < 0:
        raise ValueError(
            f"{plan.name} is not defined for negative integers, and the image holds {least}"
        )


def is_dense(array: Array, dtype: np.dtype) -> bool:
    flags = array.flags
    return array.dtype == dtype and flags.c_contiguous and getattr(flags, "aligned", True)


def _dense(backend: Backend, array: Array, dtype: np.dtype) -> Array:
    if is_dense(array, dtype):
        return array
    copy = backend.xp.empty(array.shape, dtype)
    backend.copy(array, copy)
    return copy
