"""The formulas of the stencils, for the NumPy and CPU backends alike.

A formula folds over groups of taps around a pixel, and may read several source arrays.
"""

from __future__ import annotations

import numpy as np

from ..._work import Job
from . import impulses, smoothing
from .base import StencilFormula, StencilRecipe, Tap

__all__ = ["STENCILS", "StencilFormula", "StencilRecipe", "Tap", "stencil_formula_for"]

STENCILS: dict[str, type[StencilFormula]] = {
    name: formula
    for module in (impulses, smoothing)
    for name, formula in vars(module).items()
    if isinstance(formula, type) and issubclass(formula, StencilFormula)
}


def stencil_formula_for(job: Job, channels: int) -> StencilFormula:
    """The job's formula, holding its nodata and parameters as NumPy scalars."""
    stencil, kind = job.operation, STENCILS[job.operation.formula]
    work, joined = kind.work_type(job), channels if kind.joins_channels else 1
    recipe = StencilRecipe(
        stencil.formula, job.source, job.result, work, kind.variant_for(job), joined, job.has_nodata
    )
    with np.errstate(over="ignore"):
        return kind(recipe, job.nodata, tuple(map(work.type, stencil.parameters)))
