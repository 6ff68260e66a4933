"""The formulas of the window reductions, for the NumPy and CPU backends alike.

A formula lifts each sample to a state, combines states in any grouping, and finishes the
window's state into a result. `kernels/formulas_*.cuh` hold their CUDA twins, with the same states.
"""

from __future__ import annotations

import numpy as np

from ..._work import Job, Reduction
from .base import Formula, Recipe, State, exact_weight, parity_of, run_count, runs_along
from .extremes import NEAR_ENDS, Maximum, Midpoint, Minimum
from .moments import ContraharmonicMean, EstimatedMmse, Mmse, Variance
from .sums import (
    CastSum,
    GeometricMean,
    HalvedMean,
    HarmonicMean,
    Mean,
    OrderedSum,
    OutlierRangeMean,
    RangeMean,
    TruncatedMean,
    WeightedSum,
)
from .trimmed import TRIMMED_MEANS

__all__ = [
    "NEAR_ENDS",
    "TRIMMED_MEANS",
    "CastSum",
    "ContraharmonicMean",
    "EstimatedMmse",
    "Formula",
    "GeometricMean",
    "HarmonicMean",
    "Maximum",
    "Mean",
    "Midpoint",
    "Minimum",
    "Mmse",
    "OrderedSum",
    "OutlierRangeMean",
    "RangeMean",
    "Recipe",
    "State",
    "TruncatedMean",
    "Variance",
    "WeightedSum",
    "axis_weights",
    "formula_for",
    "parity_of",
    "run_count",
    "runs_along",
]


def formula_for(job: Job[Reduction]) -> Formula:
    """The job's formula, holding its nodata and parameters as NumPy scalars."""
    kind = job.operation.formula
    accumulator = kind.accumulator_for(job)
    is_normalised = job.window.weights is not None and accumulator.kind == "f"
    weight = 1 if is_normalised else exact_weight(job.window) or 1
    parameters = job.operation.parameters
    if kind is Mean and is_normalised and accumulator == job.source:
        kind, parameters = HalvedMean, (2 ** sum(size > 1 for size in job.window.sizes),)
    gaps = job.has_nodata, job.has_mask, job.holes
    recipe = Recipe(kind, job.source, job.result, accumulator, weight, *gaps)
    formula = kind(recipe, job.nodata)
    with np.errstate(over="ignore"):
        formula.parameters = tuple(map(formula.parameter_type.type, parameters))
    return formula


def axis_weights(job: Job[Reduction], formula: Formula) -> list[np.ndarray | None]:
    """Each axis's weights in the accumulator's type, or None where all samples count alike."""
    if job.window.weights is None:
        return [None] * len(job.window.sizes)
    dtype, weights = formula.accumulator, job.window.weights
    if dtype.kind != "f" or not isinstance(formula, Mean):
        return [np.array(axis, dtype) for axis in weights]
    total = 0.5 if isinstance(formula, HalvedMean) else 1
    return [
        _shares(np.array(axis, float), total if len(axis) > 1 else 1, dtype) for axis in weights
    ]


def _shares(weights: np.ndarray, total: float, dtype: np.dtype) -> np.ndarray:
    # A weight that underflowed to zero would turn an infinite sample into NaN.
    shares = np.maximum((weights / weights.sum() * total).astype(dtype), np.finfo(dtype).tiny)
    if len(shares) % 2:  # the centre takes up the others' rounding, so that no bias builds up
        shares[len(shares) // 2] += total - shares.sum(dtype=float)
    return shares
