"""Moves a job, with its taps and its parts, to the axes of a layout."""

from __future__ import annotations

from typing import cast

import numpy as np

from .._work import Job, Operation, Procedure, Stencil, layered, pick
from . import composition
from .composition import Deciding, Filtering, Stage

Positions = tuple[int | None, ...]


def along(job: Job[Operation], positions: Positions) -> Job[Operation]:
    """As `Window.along`."""
    operation, sizes = job.operation, job.window.sizes
    if positions == tuple(range(len(sizes))):
        return job
    if isinstance(operation, Stencil):
        operation = _stencil_along(operation, sizes, positions)
    elif isinstance(operation, Procedure):
        operation = _procedure_along(operation, positions)
    return job.along(positions).doing(operation)


def _stencil_along(taps: Stencil, sizes: tuple[int, ...], positions: Positions) -> Stencil:
    coordinates, new_sizes = pick(taps.coordinates(sizes), positions, 0), pick(sizes, positions, 1)
    places = np.ravel_multi_index(coordinates, new_sizes)
    # Dense kernels are read row by row. Any other formula may depend on the order of its taps.
    order = np.argsort(places) if taps.formula.is_linear else slice(None)
    points = np.stack(np.unravel_index(places[order], layered(new_sizes)), axis=1)
    return taps._replace(
        point_bytes=points.astype(np.int64).tobytes(), weight_bytes=taps.weights[order].tobytes()
    )


def _procedure_along(procedure: Procedure, positions: Positions) -> Procedure:
    traits = procedure.traits
    supports = tuple(window.along(positions) for window in traits.supports)
    procedure = procedure._replace(traits=traits._replace(supports=supports))
    if procedure.run is not composition.run:
        return procedure
    stages = cast(tuple[Stage, ...], procedure.parameters[0])
    return procedure._replace(parameters=(tuple(_stage_along(own, positions) for own in stages),))


def _stage_along(stage: Stage, positions: Positions) -> Stage:
    if isinstance(stage, Deciding):
        return stage._replace(selecting=cast(Filtering, _stage_along(stage.selecting, positions)))
    if isinstance(stage, Filtering):
        return stage._replace(job=along(stage.job, positions))
    return stage
