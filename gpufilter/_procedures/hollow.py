"""Reductions under a footprint that lacks its own pixel, whose samples may then all be missing."""

from __future__ import annotations

import numpy as np

from .._backends import formulas
from .._work import Array, Job, Operation, Reduction
from .engines import Engines, is_missing, run_engine


def suits(job: Job[Operation]) -> bool:
    window = job.window
    return (
        isinstance(job.operation, Reduction)
        and job.has_nodata
        and window.mask is not None
        and not window.footprint[window.before]
    )


def run(engines: Engines, source: Array, result: Array) -> None:
    job, nodata = engines.job, engines.job.nodata
    engines.run(job.operation, job.window, source, out=result)
    present, near = (engines.xp.empty(source.shape, np.uint8) for _ in range(2))
    engines.compute(lambda samples: ~is_missing(samples, nodata), [source], present)
    of_presence = job._replace(
        operation=Reduction(formulas.Maximum),
        source=present.dtype,
        result=near.dtype,
        cval_bytes=bytes([not is_missing(job.cval, nodata)]),
        nodata_bytes=None,
    )
    run_engine(engines.backend, of_presence, present, near)
    kept = nodata.astype(job.result)
    engines.compute(lambda value, near: np.where(near, value, kept), (result, near), result)
