"""One window of bytes under a dense kernel, with each weight rounded to two 16-bit limbs.

A processor multiplies and adds those twice as fast as float64, and the error is known.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..emitting.code import Code, Pointer
from ..emitting.vector import Value, minimum
from .memory import aligned_copy

LANES = 16
_LIMB, _REAL = np.dtype(np.int16), np.dtype(np.float64)
# A step adds two products of a byte and a limb to a lane of 32 bits.
_STEPS_TIMES_LIMB = 2**31 // (2 * 256)
_GREATEST_LIMB = 2**14  # a weight may round up to it, and 2**15 would not fit
_NEGLIGIBLE_WEIGHT = 2**-100  # so that the limbs' units cannot underflow


def arguments_for(weights: np.ndarray) -> dict[str, Any]:
    """`weights` has rows of whole vectors. The kernel also needs "rows", "columns" and "pitch"."""
    steps = weights.shape[1] // LANES
    limit = min(_GREATEST_LIMB, _STEPS_TIMES_LIMB >> steps.bit_length())  # a row must fit a lane
    _, exponent = math.frexp(max(abs(weights).max(), _NEGLIGIBLE_WEIGHT))
    high_unit = 2.0**exponent / limit
    low_unit = high_unit / (2 * limit)
    high = np.rint(weights / high_unit)
    low = np.rint((weights - high * high_unit) / low_unit)
    error = 255 * abs(weights - high * high_unit - low * low_unit).sum()
    limbs = np.stack([limb.reshape(-1, LANES) for limb in (high, low)], axis=1)
    return {
        "limbs": aligned_copy(limbs, _LIMB),
        "units": np.array([high_unit, low_unit]),
        "limbs_error": np.array([error]),
        "rows_at_once": _STEPS_TIMES_LIMB // (limit * steps),
    }


def error_of_sums(code: Code) -> Value:
    return code.array("limbs_error", _REAL)[0]


def window_sum(code: Code, corner: Pointer) -> Value:
    rows, columns, pitch, at_once = (
        code.arguments[name] for name in ("rows", "columns", "pitch", "rows_at_once")
    )
    total = code.variable(code.value(0, _REAL, LANES // 2))
    for first in code.range(0, rows, at_once):
        sums = [code.variable(code.value(0, np.dtype(np.int32), LANES // 2)) for _ in range(2)]
        for row in code.range(first, minimum(first + at_once, rows)):
            for x in code.range(0, columns, LANES):
                values = corner.load(row * pitch + x, LANES).astype(_LIMB)
                limbs = code.array("limbs", _LIMB) + 2 * (row * columns + x)
                for limb, own in enumerate(sums):
                    own.value += _products_in_pairs(values, limbs.load(limb * LANES, LANES))
        for limb, own in enumerate(sums):
            total.value += own.value.astype(_REAL) * code.array("units", _REAL)[limb]
    return total.value.sum()


def _products_in_pairs(first: Value, second: Value) -> Value:
    """LLVM makes one instruction of this."""
    products = first.astype(np.int32) * second.astype(np.int32)
    return products.shuffle(range(0, LANES, 2)) + products.shuffle(range(1, LANES, 2))
