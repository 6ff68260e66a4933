"""Wide, smooth weights along one axis, as `cosines.py` explains."""

from __future__ import annotations

import functools

import numpy as np

from ..._integers import ceil_div
from ..._work import Job, Reduction
from .. import Prepared, samples
from ..borders import OUTSIDE, source_indices
from ..cosines import HEADROOM, Accuracy, cosines_for
from .blocks import block_shape_within, in_shape, regions

_BLOCK_SAMPLES = 2**17


def prepare_sweep(job: Job[Reduction], accuracy: Accuracy, source: np.ndarray) -> Prepared:
    return in_shape(source.shape, functools.partial(_sweep, job, accuracy))


@np.errstate(all="ignore")
def _sweep(job: Job[Reduction], accuracy: Accuracy, source: np.ndarray, result: np.ndarray) -> None:
    assert job.window.weights
    cosines = cosines_for(job.window.weights[0], accuracy)
    assert cosines
    (size,), (before,), length = job.window.sizes, job.window.before, source.shape[1]
    blocks = ceil_div(length, size)
    indices = source_indices(-before, (blocks + 1) * size - before, length, job.modes[0])
    block_shape = block_shape_within(source.shape, _BLOCK_SAMPLES, (1, length, 1))
    for region in regions(source.shape, block_shape):
        lines = np.moveaxis(source[region], 1, -1)
        extended = np.where(indices == OUTSIDE, job.cval, lines[..., indices]).astype(float)
        extended = extended.reshape(*lines.shape[:-1], blocks + 1, size)
        heads, tails = extended[..., :-1, :], extended[..., 1:, :]
        terms = (
            _term(heads, tails, *columns) for columns in zip(*(t.T for t in cosines), strict=True)
        )
        constant = next(terms)
        total = np.where(np.isfinite(constant), constant + sum(terms), constant)
        means = samples.scaled_back(total, HEADROOM, job.source).reshape(*lines.shape[:-1], -1)
        result[region] = samples.convert(np.moveaxis(means[..., :length], -1, 1), job.result)


def _term(
    heads: np.ndarray,
    tails: np.ndarray,
    of_samples: np.ndarray,
    of_suffixes: np.ndarray,
    of_prefixes: np.ndarray,
) -> np.ndarray:
    total = np.cumsum((heads * of_samples)[..., ::-1], -1)[..., ::-1] * of_suffixes
    total[..., 1:] += np.cumsum(tails * of_samples, -1)[..., :-1] * of_prefixes[1:]
    return total
