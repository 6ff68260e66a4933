"""The `relax` engine as two passes of the `stencil` engine for each step."""

from __future__ import annotations

from collections.abc import Callable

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
    curvature, current, previous, spare = (estimate.copy() for _ in range(4))
    for _ in range(count):
        stencil(curvature_job(job), (current, *tensor), curvature)
        stencil(job, (curvature, *tensor, current, previous, is_free), spare)
        previous, current, spare = current, spare, previous
    return current
