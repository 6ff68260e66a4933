"""Moves a job, with its taps and its parts, to the axes of a layout."""

from __future__ import annotations

import math
from typing import cast

import numpy as np

from .._work import Job, Operation, Procedure, Stencil, pick
from . import composition
from .composition import Deciding, Filtering, Stage

Positions = tuple[int | None, ...]


def along(job: Job[Operation], positions: Positions) -> Job[Operation]:
    """As `Window.along`. The axes keep their order, and so the taps do."""
    operation, sizes = job.operation, job.window.sizes
    if positions == tuple(range(len(sizes))):
        return job
    if isinstance(operation, Stencil):
        operation = _stencil_along(operation, sizes, positions)
    elif isinstance(operation, Procedure):
        operation = _procedure_along(operation, positions)
    return job.along(positions).doing(operation)


def _stencil_along(taps: Stencil, sizes: tuple[int, ...], positions: Positions) -> Stencil:
    """A tap keeps its place among the samples of the box, since only axes of one sample change."""

    def layered(own: tuple[int, ...]) -> tuple[int, int, int]:
        *layers, rows, columns = 1, *own
        return math.prod(layers), rows, columns

    places = np.ravel_multi_index(tuple(taps.points.T), layered(sizes))
    points = np.unravel_index(places, layered(pick(sizes, positions, 1)))
    return taps._replace(point_bytes=np.stack(points, axis=1).astype(np.int64).tobytes())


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
