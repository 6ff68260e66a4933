"""Finds what runs a job: its own procedure, a route that suits it, or an engine."""

from __future__ import annotations

from collections.abc import Callable

from .._backends import Backend, Prepared
from .._work import Array, Job, Operation, Procedure
from . import (
    by_axes,
    by_boxes,
    by_classes,
    by_gradients,
    crosses,
    low_rank,
    narrowing,
    near_ends,
    short_axes,
    sparse,
)
from .engines import Engines, prepare_engine

_ROUTES = sparse, by_axes, by_boxes, by_classes, by_gradients, crosses, low_rank, near_ends


def prepare_route(
    backend: Backend, job: Job[Operation], source: Array, result: Array, *others: Array
) -> Prepared:
    job = short_axes.shortened(job, source.shape[1:-1])
    if narrowing.suits(backend, job, source.shape):
        return by_route(narrowing.run, backend, job, source.shape, (_prepare_in_own_type,))
    return _prepare_in_own_type(backend, job, source, result, *others)


def _prepare_in_own_type(
    backend: Backend, job: Job[Operation], source: Array, result: Array, *others: Array
) -> Prepared:
    operation = job.operation
    if isinstance(operation, Procedure):
        return by_route(operation.run, backend, job, source.shape, operation.parameters)
    for route in _ROUTES:
        if route.suits(backend, job):
            return by_route(route.run, backend, job, source.shape)
    return prepare_engine(backend, job, source, result, *others)


def by_route(
    run: Callable[..., None],
    backend: Backend,
    job: Job[Operation],
    shape: tuple[int, ...],
    parameters: tuple[object, ...] = (),
) -> Prepared:
    repeat: Prepared | None = None

    def prepared(source: Array, result: Array, *others: Array) -> None:
        nonlocal repeat
        if repeat:
            return repeat(source, result, *others)
        # Each is a new view, so a recording tells them apart even if one array is passed twice.
        arrays = source, result, *others
        given = [own.reshape(shape if own.size == source.size else -1) for own in arrays]
        engines = Engines(backend, job, given)
        run(engines, *given[:2], *parameters, *given[2:])
        if engines.recording:
            repeat = engines.recording.finished(backend.xp.ndarray)
        return None

    return prepared
