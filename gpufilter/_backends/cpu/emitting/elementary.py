"""exp2 and log2 on vectors, which LLVM would compute one lane at a time."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...samples import key_type, weight_from_log2
from .vector import NUMPY_FUNCTIONS, Value, maximum, minimum, where

# Such a weight is nothing beside 1, and stopping there spares the checks of the range.
_LEAST_EXPONENT = -100


def _polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    total = x * coefficients[-1] + coefficients[-2]
    for coefficient in reversed(coefficients[:-2]):
        total = total * x + coefficient
    return total


def _power_of_two(exponent: Value, dtype: np.dtype) -> Value:
    info = np.finfo(dtype)
    return (exponent + (info.maxexp - 1) << info.nmant).view(dtype)


def _exp2_series(degree: int) -> list[float]:
    """For -½ to ½, exact at 0. Fitted at Chebyshev's nodes, it is a term shorter than Taylor's."""
    nodes = np.polynomial.chebyshev.chebpts1(2 * degree) / 2
    return [
        1,
        *np.polynomial.polynomial.polyfit(nodes, np.expm1(nodes * math.log(2)) / nodes, degree - 1),
    ]


def _split(x: Value, *, is_rough: bool = False) -> tuple[Value, Value]:
    """A float with the nearest integer n in its low bits, biased as an exponent, and 2**(x - n)."""
    shifted = x + _magic(x.dtype)
    series = _exp2_series(3 if is_rough else 5 if x.dtype.itemsize == 4 else 11)
    return shifted, _polynomial(x - (shifted - _magic(x.dtype)), series)


def _magic(dtype: np.dtype) -> float:
    """Floats of this size are whole numbers."""
    info = np.finfo(dtype)
    return 1.5 * 2**info.nmant + (info.maxexp - 1)


def exp2(x: Value) -> Value:
    """Gives 0 where the result would be subnormal, as a GPU does."""
    info, integer = np.finfo(x.dtype), key_type(x.dtype)
    shifted, fraction = _split(minimum(info.maxexp + 1, maximum(info.minexp, x)))
    whole = shifted.view(integer) - int(x.dtype.type(_magic(x.dtype)).view(integer))
    half = whole >> 1
    power = fraction * _power_of_two(half, x.dtype) * _power_of_two(whole - half, x.dtype)
    return where(x < info.minexp, 0, power)


@weight_from_log2.register
def _weight_from_log2(x: Value, *, is_rough: bool = False) -> Value:
    """Less its least value, so that a huge sample counts for nothing. A NaN comes through."""
    shifted, fraction = _split(maximum(_LEAST_EXPONENT, x), is_rough=is_rough)
    power = (shifted.view(key_type(x.dtype)) << np.finfo(x.dtype).nmant).view(x.dtype)
    return fraction * power - 2.0**_LEAST_EXPONENT


def log2(x: Value) -> Value:
    info, integer = np.finfo(x.dtype), key_type(x.dtype)
    is_subnormal = x < float(info.tiny)
    bits = where(is_subnormal, x * 2.0**info.nmant, x).view(integer)
    exponent = bits - int(x.dtype.type(math.sqrt(0.5)).view(integer)) >> info.nmant
    mantissa = (bits - (exponent << info.nmant)).view(x.dtype)  # from √½ to √2
    ratio = (mantissa - 1) / (mantissa + 1)
    series = [2 / math.log(2) / (2 * n + 1) for n in range(5 if x.dtype.itemsize == 4 else 11)]
    whole = exponent.astype(np.int32).astype(x.dtype)
    logarithm = where(is_subnormal, whole - info.nmant, whole) + ratio * _polynomial(
        ratio * ratio, series
    )
    special = where(x == 0, -np.inf, where(x > 0, x, np.nan))
    return where((x > 0) & (x < np.inf), logarithm, special)


NUMPY_FUNCTIONS.update({np.exp2: exp2, np.log2: log2})
