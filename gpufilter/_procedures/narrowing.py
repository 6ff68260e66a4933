"""Filters 32- and 64-bit integers as bytes or in 16 bits, if all their values fit.

That serves two stencils that cost their area in wide types, and far less in narrow ones. Both are
exact, so tiles may differ in their choice. A GPU would have to wait for the range of the values.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._backends import Backend, Prepared, samples, stencil_formulas
from .._work import Array, Job, Operation, Stencil
from .engines import Engines

_NARROW_TYPES = [np.dtype(name) for name in ("uint8", "int8", "uint16", "int16")]
_FORMULAS = stencil_formulas.DifferenceMean, stencil_formulas.LeastVariance
_LEAST_TAPS = 2**20  # of all windows together; timed: fewer do not repay the 0.1 ms of this route
_SAMPLED = 1024  # they show most wide images to be so, without a pass over them


def suits(backend: Backend, job: Job[Operation], shape: tuple[int, ...]) -> bool:
    stencil = job.operation
    if not (backend.xp is np and isinstance(stencil, Stencil) and stencil.formula in _FORMULAS):
        return False
    is_wide = job.source.kind in "iu" and job.source.itemsize >= 4
    return is_wide and sum(stencil.groups) * math.prod(shape) >= _LEAST_TAPS


def run(engines: Engines, source: Array, result: Array, prepare: Callable[..., Prepared]) -> None:
    """`prepare` finds what else runs a job."""
    job, flat = engines.job, source.reshape(-1)
    narrow = _type_for(job, samples.glimpse(flat, _SAMPLED)) and _type_for(job, flat)
    if narrow is None:
        engines.run_job(prepare, job, source, result)
        return
    narrow_job = _in_type(job, narrow)
    narrow_source, narrow_result = (
        np.empty(source.shape, own) for own in (narrow, narrow_job.result)
    )
    engines.convert(source, narrow_source)
    engines.run_job(prepare, narrow_job, narrow_source, narrow_result)
    engines.convert(narrow_result, result)


def _type_for(job: Job[Operation], values: np.ndarray) -> np.dtype | None:
    """The first that holds them, and the job's own values."""
    ends = [values.min(), values.max(), job.cval, *[job.nodata] * job.has_nodata]
    for dtype in _NARROW_TYPES:
        least, greatest = samples.limits(dtype)
        if all(least <= int(end) <= greatest for end in ends):
            return dtype
    return None


def _in_type(job: Job[Operation], dtype: np.dtype) -> Job[Operation]:
    assert isinstance(job.operation, Stencil)
    # Any parameter is a threshold for differences, and one beyond their range might not fit a sum.
    thresholds = tuple(min(own, 2 ** (8 * dtype.itemsize)) for own in job.operation.parameters)
    return job._replace(
        operation=job.operation._replace(parameters=thresholds),
        source=dtype,
        result=np.dtype(np.float64) if job.result.kind == "f" else dtype,  # as a wide one rounds
        cval_bytes=job.cval.astype(dtype).tobytes(),
        nodata_bytes=job.nodata.astype(dtype).tobytes() if job.has_nodata else None,
    )
