"""Cuts a canonical array into blocks with halos, so that temporaries stay small."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..._work import Job, Operation
from .. import Prepared
from ..borders import OUTSIDE, source_indices

Region = tuple[slice, ...]
_BLOCK_SAMPLES = 2**17  # with its temporaries, a block stays in cache


def in_shape(shape: tuple[int, ...], engine: Prepared) -> Prepared:
    """A prepared launch may be given its source and result in any shape."""
    return lambda source, result, *others: engine(
        source.reshape(shape), result.reshape(shape), *others
    )


def regions(shape: Sequence[int], block_shape: Sequence[int]) -> Iterator[Region]:
    cuts = (
        [slice(start, min(start + step, length)) for start in range(0, length, step)]
        for length, step in zip(shape, block_shape, strict=True)
    )
    return itertools.product(*cuts)


def block_shape_within(shape: Sequence[int], budget: int, least: Sequence[int]) -> list[int]:
    """A block shape of about `budget` elements, cut from the outer axes first."""
    block_shape = list(shape)
    for axis, smallest in enumerate(least):
        others = math.prod(block_shape) // block_shape[axis]
        block_shape[axis] = min(shape[axis], max(smallest, budget // others))
    return block_shape


def extended_blocks(job: Job[Operation], source: np.ndarray) -> Iterator[tuple[Region, np.ndarray]]:
    """Each region of the result, with the samples that its windows cover."""
    least = (1, *(4 * size - 3 for size in job.window.sizes), source.shape[-1])
    for region in regions(source.shape, block_shape_within(source.shape, _BLOCK_SAMPLES, least)):
        yield region, extended(job, source, region)


def extended(job: Job[Operation], source: np.ndarray, region: Region) -> np.ndarray:
    """The region with its halo. Halos inside the image are views; only the rest is gathered."""
    spans = zip(region[1:-1], job.window.before, job.window.after, job.modes, strict=True)
    block, gathers = source[region[0]], []
    for axis, (cut, before, after, mode) in enumerate(spans, start=1):
        start, stop, length = cut.start - before, cut.stop + after, source.shape[axis]
        if start >= 0 and stop <= length:
            block = block[_along(axis, slice(start, stop))]
            continue
        ends = [source_indices(a, b, length, mode) for a, b in ((start, 0), (length, stop))]
        read = np.concatenate([*ends, [max(start, 0), min(stop, length) - 1]])
        first = read[read != OUTSIDE].min()
        block = block[_along(axis, slice(first, read.max() + 1))]
        gathers.append((axis, first, slice(max(start, 0) - first, min(stop, length) - first), ends))
    for axis, first, inside, ends in gathers:
        borders = [block[_along(axis, np.maximum(own - first, 0))] for own in ends]
        for border, own in zip(borders, ends, strict=True):
            border[_along(axis, own == OUTSIDE)] = job.cval
        block = np.concatenate([borders[0], block[_along(axis, inside)], borders[1]], axis)
    return np.ascontiguousarray(block) if gathers else block


def _along(axis: int, index: slice | np.ndarray) -> tuple[slice | np.ndarray, ...]:
    return (*[slice(None)] * axis, index)
