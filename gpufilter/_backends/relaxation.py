"""The `relax` engine as two passes of the `stencil` engine for each step."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._work import Array, Job


def curvature_job(job: Job) -> Job:
    """The first half of a step, from the job of its second half."""
    return job._replace(operation=job.operation._replace(formula="Curvature", parameters=()))


def relax_by_passes(
    stencil: Callable[[Job, tuple[Array, ...], Array], None],
    job: Job,
    count: int,
    estimate: Array,
    tensor: tuple[Array, Array],
    is_free: Array,
) -> Array:
    current, previous = estimate.copy(), estimate.copy()
    curvature, spare = np.empty_like(estimate), np.empty_like(estimate)  # NumPy defers to CuPy
    first_half = curvature_job(job)
    for _ in range(count):
        stencil(first_half, (current, *tensor), curvature)
        stencil(job, (curvature, *tensor, current, previous, is_free), spare)
        previous, current, spare = current, spare, previous
    return current
