"""Sums up a job's results for each image, for a `Statistic`."""

from __future__ import annotations

import functools
import math

import numpy as np

from .. import _threads
from .._arrays import native
from .._integers import ceil_div
from .._work import Array
from .plan import Plan

_SUMMED_BY_A_BLOCK = 2**13  # a guess: 16 loads a thread, and 1,000 blocks for a 4K image
_SUMMED_BY_A_THREAD = 2**19  # a guess: several times as long as it takes to wake one


def totals_of(plan: Plan, image: Array, results: Array, *masks: Array) -> tuple[Array, Array]:
    """Each image's sum and count of the results that are finite, at pixels that are present."""
    has_integers = image.dtype.kind != "f"  # whose results are always finite
    if not plan.job.has_gaps and (has_integers or type(results) is np.ndarray):
        total = _sums(results, plan.axes)
        if has_integers or np.isfinite(total).all():  # on a GPU, that would wait for the stream
            return total, np.full_like(total, results.size // total.size)
    is_usable = np.isfinite(results)
    if plan.job.has_nodata:
        is_usable &= image != plan.job.nodata
    for mask in masks:
        is_usable &= mask
    return _sums(np.where(is_usable, results, 0), plan.axes), _sums(is_usable, plan.axes)


def mean_of(totals: tuple[Array, Array]) -> Array:
    return totals[0] / np.maximum(totals[1], 1)


def _sums(values: Array, axes: tuple[int, ...]) -> Array:
    """In float64."""
    if native.on_gpu(values):
        return _sums_by_blocks(values, axes)
    if type(values) is np.ndarray:
        return _sums_by_bands(values, axes)
    return values.sum(axes, dtype=np.float64, keepdims=True)


def _sums_by_bands(values: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """Threads share the bands. Those depend on an image's shape alone, and so do the sums' bits."""
    first, *others = sorted(axes)
    step = ceil_div(_SUMMED_BY_A_THREAD, math.prod(values.shape[axis] for axis in others))
    bands = np.split(values, range(step, values.shape[first], step), first)
    sums = _threads.each(lambda band: band.sum(axes, np.float64, keepdims=True), bands)
    return functools.reduce(np.add, sums)


def _sums_by_blocks(values: Array, axes: tuple[int, ...]) -> Array:
    """CuPy gives each sum a single block, so each image is summed in pieces."""
    shape = [1 if axis in axes else length for axis, length in enumerate(values.shape)]
    images = np.moveaxis(values, axes, range(-len(axes), 0)).reshape(math.prod(shape), -1)
    whole = images.shape[1] - images.shape[1] % _SUMMED_BY_A_BLOCK
    pieces = images[:, :whole].reshape(len(images), whole // _SUMMED_BY_A_BLOCK, _SUMMED_BY_A_BLOCK)
    rest = images[:, whole:].sum(-1, dtype=np.float64)
    return (pieces.sum(-1, dtype=np.float64).sum(-1) + rest).reshape(shape)
