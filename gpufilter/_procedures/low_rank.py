"""Dense kernels that are the sum of a few separable ones, such as a Laplacian of a Gaussian."""

from __future__ import annotations

import functools
import math
from typing import cast

import numpy as np

from .._backends import Backend, formulas, samples, stencil_formulas
from .._backends.dense import is_dense
from .._work import Array, Job, Operation, Reduction, Stencil, Window
from .engines import Engines, run_engine

# In taps of a dense kernel, timed on the CPU: a separable pass beyond its own, and the most that is
# still worth it beside the other ways.
_PASS_COST, _MOST_COST = 100, 2000
_MOST_CANCELLATION = 4  # the terms' gains together, over the kernel's
# The residue, over the gain, by the bytes of the floats that the terms are summed in.
_TOLERANCES = {4: 1e-6, 8: 1e-13}
_INTEGER_ERROR = 0.02
_LEAST_POSITIVE_SHARE = 1e-4  # of the terms at a tap; far above their rounding


def suits(backend: Backend, job: Job[Operation]) -> bool:
    return isinstance(job.operation, Stencil) and bool(_terms(job.doing(job.operation)))


def _real(job: Job[Stencil]) -> np.dtype:
    gain = _MOST_CANCELLATION * abs(job.operation.weights).sum()
    return samples.float_type(samples.weighing_type(job.source, gain), job.result)


@functools.lru_cache(maxsize=32)
def _terms(job: Job[Stencil]) -> list[Window]:
    """Empty unless they are both accurate enough and faster."""
    taps, sizes = job.operation, job.window.sizes
    most = min(math.prod(sizes) // 2, _MOST_COST) // (sum(sizes) + _PASS_COST)
    hides_nan = job.source.kind == "f" and job.result.kind != "f"
    if not is_dense(job) or len(sizes) != 2 or most < 2 or hides_nan:
        return []
    kernel = taps.weights.reshape(sizes)
    gain, (down, strengths, across) = abs(kernel).sum(), np.linalg.svd(kernel, full_matrices=False)
    tolerance = _TOLERANCES[_real(job).itemsize] * gain
    if job.result.kind != "f":
        tolerance = min(tolerance, _INTEGER_ERROR / samples.limits(job.source)[1])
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
    terms = [engines.run(weigh, window, source, dtype=_real(job)) for window in _terms(job)]
    engines.compute(lambda *parts: sum(parts[1:], parts[0]), terms, result)
    # Terms of opposite signs turn an infinity into NaN, and may overflow where their sum would not.
    if job.source.kind == "f" and (engines.xp is not np or not np.isfinite(result).all()):
        repair = job.doing(job.operation._replace(formula=stencil_formulas.RepairedCorrelation))
        run_engine(engines.backend, repair, source, result)
