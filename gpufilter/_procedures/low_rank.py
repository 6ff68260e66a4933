"""Dense kernels that are the sum of a few separable ones, such as a Laplacian of a Gaussian."""

from __future__ import annotations

import math
from typing import cast

import numpy as np

from .. import _kept
from .._backends import Backend, formulas, samples, stencil_formulas
from .._backends.dense import is_dense
from .._work import Array, Job, Operation, Reduction, Stencil, Window
from .engines import Engines, run_engine

# In taps of a dense kernel, timed on the CPU: a separable pass beyond its own, and the most that is
# still worth it beside the other ways.
_PASS_COST, _MOST_COST = 100, 2000
# Timed on a Zen 5: only two terms in float32 beat a transform, and only to this sum of the sides.
_MOST_SIDES = 400
_ELIMINATION_SLACK = 1000  # a guess at how much more it may leave than the best terms do
_MOST_CANCELLATION = 4  # the terms' gains together, over the kernel's
# The residue, over the gain, by the bytes of the floats that the terms are summed in.
_TOLERANCES = {4: 1e-6, 8: 1e-13}
_INTEGER_ERROR = 0.02
_LEAST_POSITIVE_SHARE = 1e-4  # of the terms at a tap; far above their rounding


def suits(backend: Backend, job: Job[Operation]) -> bool:
    return isinstance(job.operation, Stencil) and bool(_terms(backend, job.doing(job.operation)))


def _real(job: Job[Stencil]) -> np.dtype:
    gain = _MOST_CANCELLATION * float(abs(job.operation.weights).sum())
    return samples.float_type(samples.weighing_type(job.source, gain), job.result)


def _most_terms(backend: Backend, job: Job[Stencil]) -> int:
    """With more, another way is faster."""
    sizes = job.window.sizes
    most = min(math.prod(sizes) // 2, _MOST_COST) // (sum(sizes) + _PASS_COST)
    if not backend.transforms:
        return most
    return min(most, 2) if _real(job) == np.float32 and sum(sizes) <= _MOST_SIDES else 0


@np.errstate(all="ignore")
def _may_have_rank(kernel: np.ndarray, rank: int, tolerance: float) -> bool:
    """Elimination rules out most kernels far sooner than an SVD, and wakes no BLAS threads."""
    rest = kernel
    for _ in range(rank):
        row, column = np.unravel_index(abs(rest).argmax(), rest.shape)
        rest = rest - np.outer(rest[:, column] / (rest[row, column] or 1), rest[row])
    return bool(abs(rest).sum() <= _ELIMINATION_SLACK * tolerance)


@_kept.cache(32)
def _terms(backend: Backend, job: Job[Stencil]) -> list[Window]:
    """Empty unless they are both accurate enough and faster."""
    taps, sizes = job.operation, job.window.sizes
    hides_nan = job.source.kind == "f" and job.result.kind != "f"
    if not is_dense(job) or len(sizes) != 2 or hides_nan or (most := _most_terms(backend, job)) < 2:
        return []
    kernel = taps.weights.reshape(sizes)
    gain = abs(kernel).sum()
    tolerance = _TOLERANCES[_real(job).itemsize] * gain
    if job.result.kind != "f":
        tolerance = min(tolerance, _INTEGER_ERROR / samples.limits(job.source)[1])
    if not _may_have_rank(kernel, most, tolerance):
        return []
    down, strengths, across = np.linalg.svd(kernel, full_matrices=False)
    for rank in range(1, most + 1):
        left, right = down[:, :rank] * strengths[:rank], across[:rank]
        residue, magnitudes = abs(left @ right - kernel), abs(left) @ abs(right)
        if residue.sum() > tolerance:
            continue
        stays_positive = (kernel >= 2 * residue + _LEAST_POSITIVE_SHARE * magnitudes).all()
        if magnitudes.sum() > _MOST_CANCELLATION * gain or (
            kernel.min() >= 0 and not stays_positive
        ):
            return []
        lines = zip(left.T.tolist(), right.tolist(), strict=True)
        return [job.window._replace(weights=(tuple(a), tuple(b))) for a, b in lines]
    return []


def run(engines: Engines, source: Array, result: Array) -> None:
    job, weigh = cast(Job[Stencil], engines.job), Reduction(formulas.WeightedSum)
    windows = _terms(engines.backend, job)
    terms = [engines.run(weigh, window, source, dtype=_real(job)) for window in windows]
    engines.compute(lambda *parts: sum(parts[1:], parts[0]), terms, result)
    # Terms of opposite signs turn an infinity into NaN, and may overflow where their sum would not.
    if job.source.kind == "f" and (engines.xp is not np or not np.isfinite(result).all()):
        repair = job.doing(job.operation._replace(formula=stencil_formulas.RepairedCorrelation))
        run_engine(engines.backend, repair, source, result)
