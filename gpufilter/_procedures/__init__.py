"""Runs a job on a backend's engines: directly, or as a procedure of several steps."""

from __future__ import annotations

from .. import _checks
from .._backends import Backend, Prepared, cosines
from .._work import MAX_BOX, MAX_WINDOW, Array, Job, Operation, Procedure, Reduction
from . import by_axes, hollow, low_rank
from .engines import Engines, prepare_engine

# For the jobs that they suit, these take an engine's place.
_ROUTES = (by_axes, low_rank, hollow)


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
    operation, shape = job.operation, source.shape
    if not isinstance(operation, Procedure):
        if route := next((route for route in _ROUTES if route.suits(job)), None):
            return lambda source, result: route.run(
                Engines(backend, job), source.reshape(shape), result.reshape(shape)
            )
        return prepare_engine(backend, job, source, result, *others)
    engines = Engines(backend, job)

    def run(source: Array, result: Array, *extras: Array) -> None:
        arrays = source.reshape(shape), result.reshape(shape)
        operation.run(engines, *arrays, *operation.parameters, *extras)

    return run
