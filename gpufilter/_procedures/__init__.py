"""Runs a job on a backend's engines: directly, or as a procedure of several steps."""

from __future__ import annotations

from collections.abc import Callable

from .._backends import Backend
from .._work import Array, Job, Procedure
from . import impulses, inpainting, integral, midpoint
from .steps import Steps, run_engine

_PROCEDURES: dict[str, Callable[..., None]] = {
    "adaptive_median": impulses.adaptive_median,
    "after_impulses": impulses.after_impulses,
    "directional_impulse": impulses.directional_impulse,
    "inpaint_impulses": inpainting.inpaint_impulses,
    "integral_image": integral.integral_image,
    "footprint_midpoint": midpoint.footprint_midpoint,
}


def run_job(
    backend: Backend, job: Job, source: Array, result: Array, image_values: Array = None
) -> None:
    if isinstance(job.operation, Procedure):
        _PROCEDURES[job.operation.name](
            Steps(backend, job), source, result, *job.operation.parameters
        )
    else:
        run_engine(backend, job, (source,), result, image_values)
