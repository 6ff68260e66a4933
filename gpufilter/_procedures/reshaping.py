"""Stands a job of one axis upright, so that it runs down columns and needs no transposed copy."""

from __future__ import annotations

from typing import cast

from .._work import Job, Operation, Procedure, Stencil
from . import composition
from .composition import Deciding, Filtering, Stage

_AXES = (0, None)


def upright(job: Job[Operation]) -> Job[Operation]:
    operation = job.operation
    if isinstance(operation, Stencil):
        operation = operation._replace(point_bytes=operation.points[:, [0, 2, 1]].tobytes())
    elif isinstance(operation, Procedure):
        supports = tuple(window.along(_AXES) for window in operation.traits.supports)
        operation = operation._replace(traits=operation.traits._replace(supports=supports))
        if operation.run is composition.run:
            stages = cast(tuple[Stage, ...], operation.parameters[0])
            operation = operation._replace(parameters=(tuple(map(_upright_stage, stages)),))
    return job.along(_AXES).doing(operation)


def _upright_stage(stage: Stage) -> Stage:
    if isinstance(stage, Deciding):
        return stage._replace(selecting=cast(Filtering, _upright_stage(stage.selecting)))
    return stage._replace(job=upright(stage.job)) if isinstance(stage, Filtering) else stage
