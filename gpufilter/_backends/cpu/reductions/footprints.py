"""Reductions under a footprint: by its rows if they are nested, and otherwise by its runs."""

from __future__ import annotations

import numpy as np

from ...._work import Job, Reduction
from ...formulas import formula_for
from ..launch import TiledLaunch, frame_of
from . import by_nesting, by_runs
from .grouping import in_groups
from .rows import Specification


def launch(job: Job[Reduction], shape: tuple[int, ...]) -> TiledLaunch:
    job = in_groups(job)
    formula, frame = formula_for(job), frame_of(job, shape)
    way = by_nesting.way(job, formula, frame.channels) or by_runs.way(job, formula, frame.channels)
    weight = 1 if formula.picks else formula.weight
    tables = way.tables | {
        "parameters": np.array(formula.parameters),
        "weight": np.array([weight, formula.headroom]).astype(formula.accumulator),
    }
    recipe = formula.recipe._replace(weight=1 if formula.picks else None)
    specification = Specification(
        type(formula),
        recipe,
        frame.of_any_depth(),
        adds_in_groups=job.operation.adds_in_groups,
        column_type=way.column_type,
    )
    cost = (
        way.steps * len(formula.empty) * (way.column_type or formula.accumulator).itemsize / 12 + 1
    )
    tile = shape[-3], way.width
    return TiledLaunch(way.emitter, specification, job, shape, tables, tile=tile, cost=cost)
