"""Runs a plan on an array that lives where its backend computes."""

from __future__ import annotations

import functools
import math

import numpy as np

from .._arrays import native, overlap
from .._backends import Backend
from .._backends.samples import float_type
from .._procedures import prepare_job
from .._work import Array, Job, Reduction, Selection
from .layout import Layout, compact_layout, layout_of, trailing_channels
from .plan import Plan

# Layers share none of their work, so for larger windows that outweighs a transposed copy.
_MOST_SLAB_SAMPLES = 49
_SUMMED_BY_A_BLOCK = 2**13  # a guess: 16 loads a thread, and 1,000 blocks for a 4K image


def run_resident(
    backend: Backend, plan: Plan, image: Array, out: Array = None, noise: Array = None
) -> Array:
    """`noise` is each image's estimate, with axes of length 1 in place of the filtered ones."""
    xp = backend.xp
    if is_new := out is None:
        out = xp.empty(image.shape, plan.result)
    if image.size == 0:
        return out
    layout, job = canonical(plan, image.shape)
    source = dense(xp, layout.arrange(image), job.source).reshape(layout.shape)
    if plan.refuses_negatives:
        _refuse_negatives(xp, plan, source)
    others = []
    if plan.estimates_noise:
        noise = noise_from(variance_totals(backend, plan, image)) if noise is None else noise
        others.append(layout.arrange(xp.asarray(noise)).ravel())
    target = layout.arrange(out)
    is_direct = is_dense(target, job.result) and (is_new or not overlap.may_overlap(source, target))
    result = target.reshape(layout.shape) if is_direct else xp.empty(layout.shape, job.result)
    prepare_job(backend, job, source, result, *others)(source, result, *others)
    if not is_direct:
        with np.errstate(over="ignore"):  # float16 overflows to infinity, like any float
            target[...] = result.reshape(target.shape)
    return out


def variance_plan(plan: Plan) -> Plan:
    dtype = float_type(plan.job.source)
    return plan._replace(
        job=plan.job._replace(operation=Reduction("Variance"), result=dtype), result=dtype
    )


def variance_totals(
    backend: Backend, plan: Plan, image: Array, inner: tuple[slice, ...] = ()
) -> tuple[Array, Array]:
    return usable_totals(
        plan, image[inner], run_resident(backend, variance_plan(plan), image)[inner]
    )


def usable_totals(plan: Plan, image: Array, variance: Array) -> tuple[Array, Array]:
    """Each image's sum and count of the variances that are finite and not nodata."""
    if type(variance) is np.ndarray and not plan.job.has_nodata:
        total = variance.sum(plan.axes, dtype=np.float64, keepdims=True)
        if np.isfinite(total).all():  # on a GPU, this short cut would wait for the stream
            return total, np.full(total.shape, variance.size // total.size)
    is_usable = np.isfinite(variance)
    if plan.job.has_nodata:
        is_usable &= image != plan.job.nodata
    return _sums(np.where(is_usable, variance, 0), plan.axes), _sums(is_usable, plan.axes)


def _sums(values: Array, axes: tuple[int, ...]) -> Array:
    """In float64. CuPy gives each sum a single block, so there each image is summed in pieces."""
    if not native.on_gpu(values):
        return values.sum(axes, dtype=np.float64, keepdims=True)
    shape = [1 if axis in axes else length for axis, length in enumerate(values.shape)]
    images = np.moveaxis(values, axes, range(-len(axes), 0)).reshape(math.prod(shape), -1)
    whole = images.shape[1] - images.shape[1] % _SUMMED_BY_A_BLOCK
    pieces = images[:, :whole].reshape(len(images), whole // _SUMMED_BY_A_BLOCK, _SUMMED_BY_A_BLOCK)
    rest = images[:, whole:].sum(-1, dtype=np.float64)
    return (pieces.sum(-1, dtype=np.float64).sum(-1) + rest).reshape(shape)


def noise_from(totals: tuple[Array, Array]) -> Array:
    return totals[0] / np.maximum(totals[1], 1)


@functools.lru_cache(maxsize=256)
def canonical(plan: Plan, shape: tuple[int, ...]) -> tuple[Layout, Job]:
    if isinstance(plan.job.operation, Reduction | Selection) and not plan.estimates_noise:
        window = plan.job.window
        is_box_reduction = isinstance(plan.job.operation, Reduction) and window.mask is None
        suits_slabs = is_box_reduction or window.samples <= _MOST_SLAB_SAMPLES
        layout = compact_layout(shape, plan.axes, window, suits_slabs=suits_slabs)
    else:
        channels = trailing_channels(shape, plan.axes)
        if plan.estimates_noise or plan.name == "bilateral":
            channels = (plan.channel,) if plan.channel is not None and plan.joins_channels else ()
        layout = layout_of(shape, plan.axes, channels, tuple(range(len(plan.axes))))
    return layout, plan.job.along(layout.positions)


def _refuse_negatives(xp: Array, plan: Plan, source: Array) -> None:
    """On a GPU, this check waits for the stream."""
    if plan.job.has_nodata:
        source = xp.where(source == plan.job.nodata, 0, source)
    if (least := int(source.min())) < 0:
        raise ValueError(
            f"{plan.name} is not defined for negative integers, and the image holds {least}"
        )


def is_dense(array: Array, dtype: np.dtype) -> bool:
    flags = array.flags
    return array.dtype == dtype and flags.c_contiguous and getattr(flags, "aligned", True)


def dense(xp: Array, array: Array, dtype: np.dtype) -> Array:
    return array if is_dense(array, dtype) else xp.array(array, dtype, order="C")
