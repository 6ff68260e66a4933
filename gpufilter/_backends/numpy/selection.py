"""Order statistics and commonest values, by sorting a few windows at a time."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._work import Job, Selection, Stencil
from .. import Prepared, samples
from .blocks import block_shape_within, extended_blocks, in_shape, regions

_SORTED_AT_ONCE = 2**16


def prepare_selection(job: Job[Selection], source: np.ndarray, result: np.ndarray) -> Prepared:
    return in_shape(source.shape, functools.partial(_select, _statistic, job))


def prepare_majority(job: Job[Stencil], source: np.ndarray) -> Prepared:
    return in_shape(source.shape, functools.partial(_select, _commonest, job))


@np.errstate(all="ignore")
def _select(
    statistic: Callable[..., np.ndarray], job: Job[Any], source: np.ndarray, result: np.ndarray
) -> None:
    window, footprint = job.window, job.window.footprint
    filtered = tuple(range(1, source.ndim - 1))
    for region, block in extended_blocks(job, source):
        windows = sliding_window_view(block, window.sizes, filtered)
        target, centres = result[region], source[region]
        block_shape = block_shape_within(
            target.shape, _SORTED_AT_ONCE // window.samples, [1] * target.ndim
        )
        for part in regions(target.shape, block_shape):
            chosen = windows[part] if window.mask is None else windows[part][..., footprint]
            values = statistic(job, chosen.reshape(-1, window.samples), centres[part].ravel())
            target[part] = values.reshape(target[part].shape)


def _sorted(keys: np.ndarray) -> np.ndarray:
    # NumPy's vectorised sort starts at 32 bits.
    return np.sort(keys.astype(np.int32) if keys.itemsize < 4 else keys).astype(keys.dtype)


def _commonest(job: Job[Stencil], windows: np.ndarray, centres: np.ndarray) -> np.ndarray:
    ordered, places = _sorted(windows), np.arange(windows.shape[1], dtype=np.int32)
    is_new = np.diff(ordered, prepend=ordered[:, :1]) != 0
    counts = places + 1 - np.maximum.accumulate(places * is_new, axis=1)
    if job.has_nodata:
        counts[ordered == job.nodata] = 0
    winners = ordered[np.arange(len(windows)), counts.argmax(axis=1)]  # the first is the least
    if job.has_nodata and job.keeps_holes:
        winners[centres == job.nodata] = job.nodata
    return samples.convert(winners, job.result)


def _statistic(job: Job[Selection], windows: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """One result for each row of `windows`."""
    rows, size = np.arange(len(windows)), windows.shape[1]
    keys = samples.to_key(windows)
    present = np.full(len(windows), size)
    if job.has_nodata:
        missing = samples.is_nodata(windows, job.nodata)
        keys = np.where(missing, samples.limits(keys.dtype)[1], keys)
        present -= missing.sum(axis=1)
    ordered = samples.from_key(_sorted(keys), job.source)
    first = job.operation.first_rank(present, size)
    if job.operation.averages:
        values = _middle_mean(job, ordered, first, present - first)
    else:
        values = samples.convert(ordered[rows, first], job.result)
    if job.source.kind == "f":
        values[np.isnan(ordered[rows, present - 1])] = np.nan if job.result.kind == "f" else 0
    if job.has_nodata:
        is_kept = samples.is_nodata(centres, job.nodata) & job.keeps_holes
        values[is_kept | (present == 0)] = samples.convert(job.nodata, job.result)
    return values


def _middle_mean(
    job: Job[Selection], ordered: np.ndarray, start: np.ndarray, stop: np.ndarray
) -> np.ndarray:
    ranks = np.arange(ordered.shape[1])
    kept = (ranks >= start[:, None]) & (ranks < stop[:, None])
    dtype = samples.sum_type(job.source, len(ranks)) or np.dtype(np.float64)
    terms, count = np.where(kept, ordered, 0), np.maximum(stop - start, 1).astype(dtype)
    total = terms.sum(axis=1, dtype=dtype)
    if job.source == np.float64:
        # Scaling every window would cost its subnormal samples their last bits.
        may_have_overflowed = ~np.isfinite(total)
        headroom = samples.headroom(job.source, len(ranks))
        total[may_have_overflowed] = (terms[may_have_overflowed] * headroom).sum(axis=1)
        count[may_have_overflowed] *= headroom
    return samples.quotient(total, count, job.result)
