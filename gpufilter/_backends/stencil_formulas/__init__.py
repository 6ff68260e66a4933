"""The formulas of the stencils, for the NumPy and CPU backends alike.

A formula folds over groups of taps around a pixel, and may read several source arrays.
"""

from __future__ import annotations

import numpy as np

from ..._work import Job, Stencil
from .base import STRETCH, Fold, StencilFormula, StencilRecipe, Tap
from .growth import GrowingMedian
from .impulses import (
    AdaptiveStep,
    Curvature,
    DirectionalDetector,
    Hampel,
    ImpulseToMedian,
    Relaxation,
)
from .smoothing import (
    Bilateral,
    Correlation,
    DifferenceMean,
    InverseDifferenceMean,
    InverseGradientMean,
    LeastVariance,
    OrderedCorrelation,
    RepairedCorrelation,
    SparseCorrelation,
)
from .votes import Majority

MOST_UNROLLED_CHANNELS = 4

__all__ = [
    "MOST_UNROLLED_CHANNELS",
    "STRETCH",
    "AdaptiveStep",
    "Bilateral",
    "Correlation",
    "Curvature",
    "DifferenceMean",
    "DirectionalDetector",
    "Fold",
    "GrowingMedian",
    "Hampel",
    "ImpulseToMedian",
    "InverseDifferenceMean",
    "InverseGradientMean",
    "LeastVariance",
    "Majority",
    "OrderedCorrelation",
    "Relaxation",
    "RepairedCorrelation",
    "SparseCorrelation",
    "StencilFormula",
    "StencilRecipe",
    "Tap",
    "stencil_formula_for",
]


def stencil_formula_for(job: Job[Stencil], channels: int) -> StencilFormula:
    """The job's formula, holding its nodata and parameters as NumPy scalars."""
    stencil, kind = job.operation, job.operation.formula
    work, joined = kind.work_type(job), channels if kind.joins_channels else 1
    variant, gaps = kind.variant_for(job), (job.has_nodata, job.keeps_holes)
    total = kind.total_type(job, work)
    if joined > MOST_UNROLLED_CHANNELS:  # their sums take too many registers to be kept twice
        work = total
    recipe = StencilRecipe(kind, job.source, job.result, work, total, variant, joined, *gaps)
    formula = kind(recipe, job.nodata)
    with np.errstate(over="ignore"):
        formula.parameters = tuple(map(formula.parameter_type.type, stencil.parameters))
    return formula
