"""Integer weights for the means of bytes, which `weigh_bytes.cuh` multiplies four at a time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._integers import ceil_div
from ..formulas import Formula, Mean, parity_of
from ..passes import Pass

_UNIT = 2**16
# Results must lie within 0.65 of the real value. Rounding them takes 0.5, and the sums 0.002.
_MOST_ERROR = 0.14
_MOST_ROWS = 65  # a thread holds all its rows in registers, of which more would spill


class FixedPoint(NamedTuple):
    down: np.ndarray  # words, by shift, by low or high bytes, and by position
    across: np.ndarray


def fixed_point(formula: Formula, this_pass: Pass) -> FixedPoint | None:
    """None where it does not apply, or would not be accurate enough."""
    is_plain = not (formula.recipe.has_gaps or this_pass.reads_states or this_pass.writes_states)
    of_bytes = formula.source == formula.result == np.uint8 and formula.accumulator.kind == "f"
    if not (type(formula) is Mean and is_plain and of_bytes and this_pass.weights):
        return None
    if len(this_pass.weights[0]) > _MOST_ROWS or any(
        parity_of(axis) != 1 for axis in this_pass.weights
    ):
        return None
    down, across = map(_in_units, this_pass.weights)
    misplaced = abs(
        np.concatenate([down, across]) / _UNIT - np.concatenate(this_pass.weights)
    ).sum()
    # The errors of an axis sum to zero, so the worst image is white under half of their weight.
    if 255 * misplaced / 2 > _MOST_ERROR or down.max() >= _UNIT or min(*down, *across) < 0:
        return None
    return FixedPoint(_shifted_words(down), across)


def _in_units(weights: np.ndarray) -> np.ndarray:
    units = np.rint(weights.astype(float) * _UNIT).astype(np.int64)
    units[len(units) // 2] += _UNIT - units.sum()
    return units


def _shifted_words(weights: np.ndarray) -> np.ndarray:
    planes = np.zeros((4, 2, 4 * ceil_div(len(weights) + 3, 4)), np.uint8)
    for shift in range(4):
        planes[shift, :, shift : shift + len(weights)] = weights % 256, weights // 256
    return planes.view("<u4")
