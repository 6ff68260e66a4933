"""The formulas of the window reductions, for the NumPy and CPU backends alike.

A formula lifts each sample to a state, combines states in any grouping, and finishes the
window's state into a result. `kernels/formulas_*.cuh` hold their CUDA twins, with the same states.
"""

from __future__ import annotations

import numpy as np

from ..._work import Job
from . import extremes, moments, sums
from .base import Formula, Recipe, State, exact_weight, parity_of
from .sums import Mean

__all__ = [
    "FORMULAS",
    "Formula",
    "Mean",
    "Recipe",
    "State",
    "axis_weights",
    "formula_for",
    "parity_of",
]

FORMULAS: dict[str, type[Formula]] = {
    name: formula
    for module in (extremes, moments, sums)
    for name, formula in vars(module).items()
    if isinstance(formula, type) and issubclass(formula, Formula)
}


def formula_for(job: Job) -> Formula:
    """The job's formula, holding its nodata and parameters as NumPy scalars."""
    kind = FORMULAS[job.operation.formula]
    accumulator = kind.accumulator_for(job)
    is_normalised = job.window.weights is not None and accumulator.kind == "f"
    weight = 1 if is_normalised else exact_weight(job.window) or 1
    recipe = Recipe(
        job.operation.formula, job.source, job.result, accumulator, weight, job.has_nodata
    )
    formula = kind(recipe, job.nodata)
    with np.errstate(over="ignore"):
        formula.parameters = tuple(map(formula.parameter_type.type, job.operation.parameters))
    return formula


def axis_weights(job: Job, formula: Formula) -> list[np.ndarray | None]:
    """Each axis's weights in the accumulator's type, or None where all samples count alike."""
    if job.window.weights is None:
        return [None] * len(job.window.sizes)
    dtype, weights = formula.accumulator, job.window.weights
    if dtype.kind != "f" or not isinstance(formula, Mean):
        return [np.array(axis, dtype) for axis in weights]
    return [_shares(np.array(axis, float), dtype) for axis in weights]


def _shares(weights: np.ndarray, dtype: np.dtype) -> np.ndarray:
    # A weight that underflowed to zero would turn an infinite sample into NaN.
    shares = np.maximum((weights / weights.sum()).astype(dtype), np.finfo(dtype).tiny)
    if len(shares) % 2:  # the centre takes up the others' rounding, so that no bias builds up
        shares[len(shares) // 2] += 1 - shares.sum(dtype=float)
    return shares
