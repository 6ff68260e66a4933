"""Exact weighted means whose totals need 64 bits, in the far cheaper arithmetic of 32.

The columns' sums still fit. `band.cuh` weighs their high and low bits apart, and joins them to a
total that has lost its lowest bits. Its last bit tells whether any was set, so it rounds alike.
"""

from __future__ import annotations

import numpy as np

from ..formulas import Formula, Mean, parity_of
from ..passes import Pass

LOW_BITS = 15
_MOST_AXIS_WEIGHT = 2**14  # times a sample of 16 bits, or times either part, it stays in 31 bits


def with_split_sums(formula: Formula, this_pass: Pass) -> Formula | None:
    """The formula for the shortened totals, or None where it does not apply."""
    recipe = formula.recipe
    is_plain = type(formula) is Mean and not recipe.has_gaps and recipe.source == recipe.result
    is_whole = not (this_pass.reads_states or this_pass.writes_states)
    is_wide = recipe.accumulator in (np.int64, np.uint64) and recipe.source.itemsize <= 2
    if not (is_plain and is_whole and is_wide and this_pass.weights):
        return None
    # What is left of the weight must keep a tie apart from its neighbours.
    if recipe.weight % 2 ** (LOW_BITS + 1) or max(map(sum, this_pass.weights)) > _MOST_AXIS_WEIGHT:
        return None
    if parity_of(this_pass.weights[1]) != 1:
        return None
    narrow = np.dtype(f"{recipe.accumulator.kind}4")
    return Mean(recipe._replace(accumulator=narrow, weight=recipe.weight >> LOW_BITS - 1))
