"""Runs a job on a backend's engines: directly, or as a procedure of several steps."""

from __future__ import annotations

from collections.abc import Callable

from .._backends import Backend, Prepared
from .._work import Array, Job, Procedure
from . import impulses, inpainting, integral, midpoint
from .steps import Steps, prepare_engine

_PROCEDURES: dict[str, Callable[..., None]] = {
    "adaptive_median": impulses.adaptive_median,
    "after_impulses": impulses.after_impulses,
    "directional_impulse": impulses.directional_impulse,
    "inpaint_impulses": inpainting.inpaint_impulses,
    "integral_image": integral.integral_image,
    "footprint_midpoint": midpoint.footprint_midpoint,
}


def prepare_job(
    backend: Backend, job: Job, source: Array, result: Array, *others: Array
) -> Prepared:
    operation, shape = job.operation, source.shape
    if not isinstance(operation, Procedure):
        return prepare_engine(backend, job, source, result, *others)
    procedure, steps = _PROCEDURES[operation.name], Steps(backend, job)
    return lambda source, result: procedure(
        steps, source.reshape(shape), result.reshape(shape), *operation.parameters
    )
