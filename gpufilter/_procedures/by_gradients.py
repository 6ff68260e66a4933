"""The mean that weighs by gradients, in a large box, from two sums under that box.

A sample's weight is the same in every window that holds it, so it is found only once.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from .._backends import Backend, formulas, samples, stencil_formulas
from .._work import Array, Job, Operation, Reduction, Stencil, Window
from .engines import Engines
from .padding import padded_groups

BYTES_A_SAMPLE = 48  # at most: two pairs of float64 arrays, the padded samples and their results
# With fewer taps, a stencil's one pass is faster: timed on the CPU, and modelled on the GPU.
_LEAST_TAPS = 20
_LEAST_TAPS_ON_A_GPU = {np.dtype(np.float32): 15 * 15 + 1, np.dtype(np.float64): 72}
_LONGEST_STAGED = 33  # with a longer side, a GPU's tile may have no room for its weights
# In float32, sums to such a side keep 16-bit results within 0.08, half of what they may err. That
# was measured on bright, even images. A GPU adds in shorter groups.
_LONGEST_SIDE, _LONGEST_SIDE_ON_A_GPU = 60, 500


def suits(backend: Backend, job: Job[Operation]) -> bool:
    taps = job.operation
    return (
        isinstance(taps, Stencil)
        and taps.formula is stencil_formulas.InverseGradientMean
        and sum(taps.groups) >= _LEAST_TAPS
        and not job.has_wide_integers  # the engines confine their means to the window's range
        and (backend.xp is np or not _suits_a_gpus_stencil(job))
    )


def run(engines: Engines, source: Array, result: Array) -> None:
    for padded, own in padded_groups(engines, source, result):
        _filter(engines, padded, own)


def _suits_a_gpus_stencil(job: Job[Operation]) -> bool:
    assert isinstance(job.operation, Stencil)
    least_taps = _LEAST_TAPS_ON_A_GPU[samples.float_type(job.source, job.result)]
    return sum(job.operation.groups) < least_taps and max(job.window.sizes) <= _LONGEST_STAGED


def _filter(engines: Engines, padded: Array, result: Array) -> None:
    job, xp = engines.job, engines.xp
    # The job's window has a rim, for the central differences.
    from_corner = Window(tuple(size - 2 for size in job.window.sizes), (0, 0))
    headroom = samples.headroom(job.source, from_corner.samples)
    terms = _weighed_terms(engines, padded, headroom)
    total = np.float64 if _needs_float64(engines) else terms.dtype
    sums = engines.run(Reduction(formulas.WeightedSum), from_corner, terms, dtype=total)
    del terms
    means = xp.empty(padded.shape, result.dtype)
    mean = functools.partial(_mean, job.source, round(1 / headroom))
    engines.compute(mean, [*sums.reshape(2, -1)], means)
    result[...] = means[:, : result.shape[1], : result.shape[2]]


def _needs_float64(engines: Engines) -> bool:
    source, side = engines.job.source, max(engines.job.window.sizes)
    longest_side = _LONGEST_SIDE if engines.xp is np else _LONGEST_SIDE_ON_A_GPU
    return side > longest_side and source.kind != "f" and source.itemsize > 1


def _weighed_terms(engines: Engines, padded: Array, headroom: float) -> Array:
    """A batch of the weighed samples and then their weights, a row up and a column to the left."""
    job = engines.job
    assert isinstance(job.operation, Stencil)
    (level,) = job.operation.parameters
    work = samples.float_type(job.source, job.result)
    # In a flat array, the same neighbour of every pixel lies at one distance.
    row, column = math.prod(padded.shape[2:]), padded.shape[3]
    starts = row + column, column, 2 * row + column, row, row + 2 * column
    length = padded.size - max(starts)
    terms = engines.xp.empty((2, padded.size), work)
    terms[:, length:] = 0
    engines.compute(
        functools.partial(_weighed, work, level, headroom),
        [padded.reshape(-1)[start : start + length] for start in starts],
        *terms[:, :length],
    )
    return terms.reshape(-1, *padded.shape[1:])


def _weighed(work: np.dtype, level: float, headroom: float, *cross: Any) -> tuple[Any, Any]:
    centre, above, below, left, right = (each.astype(work) for each in cross)
    down, across = below - above, right - left
    weight = level / (np.sqrt(down * down + across * across) * 0.5 + level) * headroom
    return weight * centre, weight


def _mean(source: np.dtype, scale: int, total: Any, weight: Any) -> Any:
    return samples.scaled_back(total / (weight * scale), scale, source)
