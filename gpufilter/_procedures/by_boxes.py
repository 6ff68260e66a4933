"""The mean of least variance among large boxes of one size, from two sums under one such box.

Those sums are exact for integers of up to 16 bits, so that ties stay ties. For float32 samples they
are in float64, which rounds a variance less than the samples' own spacing does. float64 has
no wider type, so it takes the means and variances themselves.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _kept
from .._backends import Backend, formulas, stencil_formulas
from .._backends.samples import sum_type
from .._work import Array, Job, Operation, Reduction, Stencil, Window
from .engines import Engines
from .padding import padded_groups

BYTES_A_SAMPLE = 48  # two pairs of float64 arrays, the padded samples and their results
# Modelled on the GPU, where a stencil of fewer taps is faster; the CPU gains from 100. Integers
# and float64 gain sooner, unless the boxes overlap so much that a stencil shares its reads.
_LEAST_TAPS, _LEAST_TAPS_IF_SOONER, _LEAST_SAMPLES_IF_SOONER = 400, 196, 13 * 13
_MOST_IN_FLOAT32 = 2**14  # bytes, whose mean is then too far from a tie to be rounded across it
_TIE = 2.0**-42  # variances so close, as in a ramp, differ only by their rounding
_MOST_BOXES = 16  # one pass reads the sums of them all

# Two arrays with a value for each box, and the arithmetic that finds a result from a pixel's boxes.
_Moments = tuple[Sequence[Array], Callable[..., Any]]


class _Boxes(NamedTuple):
    sizes: tuple[int, ...]
    corners: np.ndarray  # the row and column of each in the window


def suits(backend: Backend, job: Job[Operation]) -> bool:
    return isinstance(job.operation, Stencil) and _boxes_of(job.doing(job.operation)) is not None


@_kept.cache(32)
def _boxes_of(job: Job[Stencil]) -> _Boxes | None:
    taps, source = job.operation, job.source
    gains_sooner = source != np.float32 and job.window.samples >= _LEAST_SAMPLES_IF_SOONER
    least_taps = _LEAST_TAPS_IF_SOONER if gains_sooner else _LEAST_TAPS
    if taps.formula is not stencil_formulas.LeastVariance or sum(taps.groups) < least_taps:
        return None
    is_accurate = source in (np.float32, np.float64) or _spread_bits(job) < 64
    if not is_accurate or len(taps.groups) > _MOST_BOXES or len(set(taps.groups)) > 1:
        return None
    points = taps.points[:, 1:].reshape(len(taps.groups), -1, 2)
    corners, sizes = points.min(axis=1), np.ptp(points, axis=1) + 1
    if (sizes != sizes[0]).any() or sizes[0].prod() != taps.groups[0]:
        return None
    return _Boxes(tuple(sizes[0].tolist()), corners)


def _spread_bits(job: Job[Stencil]) -> int:
    """Of n·Σv², for integers."""
    return 2 * (job.operation.groups[0].bit_length() + 8 * job.source.itemsize)


def run(engines: Engines, source: Array, result: Array) -> None:
    for padded, own in padded_groups(engines, source, result):
        _filter(engines, padded, own)


def _filter(engines: Engines, padded: Array, result: Array) -> None:
    job, xp = engines.job, engines.xp
    assert isinstance(job.operation, Stencil)
    boxes = _boxes_of(job.doing(job.operation))
    assert boxes
    moments_of = _means_and_variances if job.source == np.float64 else _sums_of_powers
    moments, best_mean = moments_of(engines, padded, Window(boxes.sizes, (0, 0)))
    # In a flat array, the same box of every pixel lies at one distance.
    starts = (boxes.corners @ [math.prod(padded.shape[2:]), padded.shape[3]]).tolist()
    length = padded.size - max(starts)
    means = xp.empty(padded.shape, result.dtype)
    engines.compute(
        best_mean,
        [own.reshape(-1)[start : start + length] for start in starts for own in moments],
        means.reshape(-1)[:length],
    )
    result[...] = means[:, : result.shape[1], : result.shape[2]]


def _sums_of_powers(engines: Engines, padded: Array, box: Window) -> _Moments:
    job, count = engines.job, box.samples
    wide, total = _types(job.source, count)
    powers = engines.xp.empty((2, *padded.shape), wide)
    engines.compute(functools.partial(_with_square, wide), [padded], *powers)
    as_batch = powers.reshape(-1, *padded.shape[1:])
    sums = engines.run(Reduction(formulas.WeightedSum), box, as_batch, dtype=total)
    is_short = job.source.itemsize == job.result.itemsize == 1 and count <= _MOST_IN_FLOAT32
    real = np.float32 if is_short else np.float64
    return sums.reshape(2, -1), functools.partial(_best_by_sums, count, real)


def _means_and_variances(engines: Engines, padded: Array, box: Window) -> _Moments:
    moments = [
        engines.run(Reduction(formula), box, padded, dtype=padded.dtype)
        for formula in (formulas.Mean, formulas.Variance)
    ]
    return moments, _best_by_variances


def _types(source: np.dtype, count: int) -> tuple[np.dtype, np.dtype]:
    """Of a sample's square, and of their sum."""
    if source.kind == "f":
        return np.dtype(np.float64), np.dtype(np.float64)
    wide = np.dtype(f"{source.kind}{2 * source.itemsize}")
    return wide, sum_type(wide, count) or np.dtype(np.int64)


def _with_square(wide: np.dtype, samples: Any) -> tuple[Any, Any]:
    values = samples.astype(wide)
    return values, values * values


def _best_by_sums(count: int, real: type, *sums: Any) -> Any:
    """`sums` has each box's total, and then that of its squares."""
    exact = np.float64 if sums[0].dtype.kind == "f" else np.int64
    spreads = [
        count * squares.astype(exact) - total.astype(exact) * total.astype(exact)
        for total, squares in zip(sums[::2], sums[1::2], strict=True)
    ]
    return _with_least_spread(sums[::2], spreads, operator.lt).astype(real) / count


def _best_by_variances(*moments: Any) -> Any:
    return _with_least_spread(moments[::2], moments[1::2], lambda a, b: a < b * (1 - _TIE))


def _with_least_spread(
    values: Sequence[Any], spreads: Sequence[Any], is_less: Callable[[Any, Any], Any]
) -> Any:
    best, least = values[0], spreads[0]
    for value, spread in zip(values[1:], spreads[1:], strict=True):
        is_better = is_less(spread, least) | (spread != spread)
        best, least = np.where(is_better, value, best), np.where(is_better, spread, least)
    return best
