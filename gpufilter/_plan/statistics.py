"""Sums up a job's results for each image, for a `Statistic`."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import native
from .._work import Array
from .plan import Plan

_SUMMED_BY_A_BLOCK = 2**13  # a guess: 16 loads a thread, and 1,000 blocks for a 4K image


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
    """In float64. CuPy gives each sum a single block, so there each image is summed in pieces."""
    if not native.on_gpu(values):
        return values.sum(axes, dtype=np.float64, keepdims=True)
    shape = [1 if axis in axes else length for axis, length in enumerate(values.shape)]
    images = np.moveaxis(values, axes, range(-len(axes), 0)).reshape(math.prod(shape), -1)
    whole = images.shape[1] - images.shape[1] % _SUMMED_BY_A_BLOCK
    pieces = images[:, :whole].reshape(len(images), whole // _SUMMED_BY_A_BLOCK, _SUMMED_BY_A_BLOCK)
    rest = images[:, whole:].sum(-1, dtype=np.float64)
    return (pieces.sum(-1, dtype=np.float64).sum(-1) + rest).reshape(shape)
