"""The `relax` engine as two passes of the `stencil` engine for each step."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._work import Array, Job
from . import Prepared


def curvature_job(job: Job) -> Job:
    """The first half of a step, from the job of its second half."""
    return job._replace(operation=job.operation._replace(formula="Curvature", parameters=()))


def relax_by_passes(
    prepare_stencil: Callable[..., Prepared],
    job: Job,
    count: int,
    estimate: Array,
    tensor: tuple[Array, Array],
    is_free: Array,
) -> Array:
    current, previous = estimate.copy(), estimate.copy()
    curvature, spare = np.empty_like(estimate), np.empty_like(estimate)  # NumPy defers to CuPy
    bend = prepare_stencil(curvature_job(job), current, curvature, *tensor)
    step = prepare_stencil(job, curvature, spare, *tensor, current, previous, is_free)
    for _ in range(count):
        bend(current, curvature, *tensor)
        step(curvature, spare, *tensor, current, previous, is_free)
        previous, current, spare = current, spare, previous
    return current
