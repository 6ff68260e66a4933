"""The `relax` engine as two passes of the `stencil` engine for each step."""

from __future__ import annotations

import numpy as np

from ..._work import Array, Job, Stencil
from ..stencil_formulas.impulses import curvature_job
from .stencils import prepare_stencil


def relax(
    job: Job[Stencil],
    count: int,
    estimate: Array,
    tensor: tuple[Array, Array],
    is_free: Array,
) -> Array:
    current, previous = estimate.copy(), estimate.copy()
    curvature, spare = np.empty_like(estimate), np.empty_like(estimate)
    bend = prepare_stencil(curvature_job(job), current, curvature, *tensor)
    step = prepare_stencil(job, curvature, spare, *tensor, current, previous, is_free)
    for _ in range(count):
        bend(current, curvature, *tensor)
        step(curvature, spare, *tensor, current, previous, is_free)
        previous, current, spare = current, spare, previous
    return current
