"""Runs a job on a backend's engines: directly, or as a procedure of several steps."""

from __future__ import annotations

from .. import _checks
from .._backends import Backend, Prepared, cosines
from .._work import MAX_BOX, MAX_WINDOW, Array, Job, Operation, Reduction
from . import by_axes, gaps
from .routes import by_route, prepare_route


def check_cost(job: Job[Operation]) -> None:
    """Refuses a window whose work would be out of all proportion."""
    sizes = job.window.sizes
    if by_axes.is_possible(job) and max(sizes) <= cosines.LONGEST:
        return
    is_box = isinstance(job.operation, Reduction) and job.window.mask is None
    _checks.window_sizes(sizes, most=MAX_BOX if is_box else MAX_WINDOW)


def prepare_job(
    backend: Backend, job: Job[Operation], source: Array, result: Array, *others: Array
) -> Prepared:
    if gaps.suits(job):
        return by_route(gaps.run, backend, job, source.shape)
    return prepare_route(backend, job, source, result, *others)
