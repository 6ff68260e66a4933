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
        indices = source_indices(start, stop, length, mode)
        first = indices[indices != OUTSIDE].min()
        block = block[(slice(None),) * axis + (slice(first, indices.max() + 1),)]
        if start < 0 or stop > length:
            gathers.append((axis, np.maximum(indices - first, 0), indices == OUTSIDE))
    for axis, indices, outside in gathers:
        block = block[(slice(None),) * axis + (indices,)]
        block[(slice(None),) * axis + (outside,)] = job.cval
    return np.ascontiguousarray(block) if gathers else block
