"""Non-local means, a shift at a time."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from ..._work import Job, PatchSearch
from .. import Prepared, samples
from ..patch_search import Search, search_of
from .blocks import extended_blocks, in_shape


def prepare_patch_search(job: Job[PatchSearch], source: np.ndarray, _: np.ndarray) -> Prepared:
    return in_shape(source.shape, functools.partial(_search, job))


@np.errstate(all="ignore")
def _search(job: Job[PatchSearch], source: np.ndarray, result: np.ndarray) -> None:
    search = search_of(job, source.shape[-1])
    for region, block in extended_blocks(job, source):
        volumes = block if block.ndim == 5 else block[:, np.newaxis]
        present = None
        if job.has_nodata:
            present = ~samples.is_nodata(volumes, job.nodata).any(-1, keepdims=True)
        means = _means(search, volumes.astype(search.work), present)
        result[region] = samples.convert(means, job.result).reshape(result[region].shape)
        if job.has_nodata:
            is_hole = samples.is_nodata(source[region], job.nodata).any(-1)
            result[region][is_hole] = samples.convert(source[region][is_hole], job.result)


def _means(search: Search, volumes: np.ndarray, present: np.ndarray | None) -> np.ndarray:
    half = np.array(search.patch) // 2
    centres = _inner(volumes, search.halo)
    totals, weights = np.zeros_like(centres), np.ones_like(centres[..., :1])
    for corner in np.ndindex(*(2 * own + 1 for own in search.reach)):
        shift = np.subtract(corner, search.reach)
        if not shift.any():
            continue
        gaps = _inner(volumes, search.reach, shift) - _inner(volumes, search.reach)
        squares = np.square(gaps * search.scale).sum(-1, keepdims=True)
        if present is None:
            distance = _patch_sums(squares, search)
        else:
            are_both = _inner(present, search.reach, shift) & _inner(present, search.reach)
            gaps, squares = (np.where(are_both, own, 0) for own in (gaps, squares))
            share = _patch_sums(are_both.astype(search.work), search) / math.prod(search.patch)
            distance = np.where(
                _inner(are_both, half), _patch_sums(squares, search) / share, np.inf
            )
        weight = np.exp2(np.minimum(search.bias - distance, 0))
        totals += weight * _inner(gaps, half)
        weights += weight
    return centres + totals / weights


def _inner(volumes: np.ndarray, margins: Any, shift: Any = 0) -> np.ndarray:
    starts = np.add(margins, shift)
    stops = starts + np.subtract(volumes.shape[1:4], np.multiply(margins, 2))
    return volumes[:, *map(slice, starts, stops)]


def _patch_sums(terms: np.ndarray, search: Search) -> np.ndarray:
    for axis, side in enumerate(search.patch, start=1):
        lines, count = np.moveaxis(terms, axis, 0), terms.shape[axis] - side + 1
        sums = functools.reduce(np.add, (lines[i : i + count] for i in range(side)))
        terms = np.moveaxis(sums, 0, axis)
    return terms
