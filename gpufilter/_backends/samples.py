"""Arithmetic on samples, for NumPy arrays and the CPU backend's vectors alike.

`kernels/samples.cuh` is its CUDA twin.
"""

from __future__ import annotations

import functools
from typing import Any, TypeAlias

import numpy as np

Lanes: TypeAlias = Any
"""A NumPy array, or a `Value` of the CPU backend, which compiles the same expressions."""

# Beyond this many terms one after another, a float32 sum can be off by over 1e-5.
FLOAT32_TERMS = 256
# Stands for masked samples among floats, whose own NaNs must still spoil their windows.
MARK = -np.nan


def limits(dtype: np.dtype) -> tuple[int, int]:
    info = np.iinfo(dtype)
    return int(info.min), int(info.max)


def glimpse(flat: np.ndarray, count: int) -> np.ndarray:
    """About so many of its samples. An odd step keeps to no one column of an even width."""
    return flat[:: max(len(flat) // count, 1) | 1]


def key_type(dtype: np.dtype) -> np.dtype:
    return np.dtype(f"i{dtype.itemsize}") if dtype.kind == "f" else dtype


def infinity_key(dtype: np.dtype) -> int:
    """Keys above this one are NaNs."""
    return int(dtype.type(np.inf).view(key_type(dtype)))


def to_key(samples: Lanes) -> Lanes:
    """Integers that sort as the samples do, with every NaN above infinity."""
    dtype = samples.dtype
    if dtype.kind != "f":
        return samples
    bits = samples.view(key_type(dtype))
    return np.where(np.isnan(samples), bits & limits(bits.dtype)[1], _flip_negatives(bits))


def from_key(keys: Lanes, dtype: np.dtype) -> Lanes:
    return _flip_negatives(keys).view(dtype) if dtype.kind == "f" else keys


def _flip_negatives(bits: Lanes) -> Lanes:
    return bits ^ ((bits >> (8 * bits.dtype.itemsize - 1)) & limits(bits.dtype)[1])


def is_nodata(samples: Lanes, nodata: Lanes) -> Lanes:
    """A NaN stands for every NaN, unless it is the MARK."""
    if samples.dtype.kind != "f":
        return samples == nodata
    bits, nodata_bits = (own.view(key_type(samples.dtype)) for own in (samples, nodata))
    is_any_nan = np.isnan(nodata) & (nodata_bits > 0)
    return (samples == nodata) | (bits == nodata_bits) | (np.isnan(samples) & is_any_nan)


def is_missing(samples: Lanes, nodata: Lanes, mask: Lanes) -> Lanes:
    """Either reason may be None, and if both are, so is the answer."""
    if nodata is None:
        return None if mask is None else mask == 0
    return is_nodata(samples, nodata) if mask is None else is_nodata(samples, nodata) | (mask == 0)


def is_kept(holes: str, is_hole: Lanes, count: Lanes) -> Lanes:
    """Whether a pixel stays as it is, given the count or the weight of its window's samples."""
    if holes == "keep":
        return is_hole
    return is_hole & (count == 0) if holes == "fill" else ~is_hole | (count == 0)


def convert(values: Lanes, dtype: np.dtype) -> Lanes:
    """To `dtype`. Integers round to nearest with ties to even and saturate; NaN becomes 0."""
    if dtype.kind == "f" or values.dtype == dtype:
        return values.astype(dtype)
    low, high = limits(dtype)
    if values.dtype.kind != "f":
        own_low, own_high = limits(values.dtype)
        return np.minimum(np.maximum(values, max(low, own_low)), min(high, own_high)).astype(dtype)
    if low < 0:
        values = np.where(np.isnan(values), 0, values)
    values = np.where(values > low, values, low)
    if dtype.itemsize < values.dtype.itemsize:
        return np.rint(np.minimum(values, high)).astype(dtype)
    # The float type cannot hold `high`, but it holds the power of two above it.
    return np.where(values >= float(high + 1), high, np.rint(values).astype(dtype))


def cast_as_c(values: Lanes, dtype: np.dtype) -> Lanes:
    """Integers are truncated, limited to 32 or 64 bits, and then wrap around; NaN becomes 0."""
    if dtype.kind == "f":
        return values.astype(dtype)
    whole = np.trunc(values) if values.dtype.kind == "f" else values
    return convert(whole, np.dtype(np.int32 if dtype.itemsize < 4 else np.int64)).astype(dtype)


def plus_product(total: Lanes, first: Lanes, second: Lanes) -> Lanes:
    """In float64 the product is rounded before it is added, which gives SciPy's bits."""
    product = first * second
    # To the CPU's vectors, a converted product is no longer one that could be fused with a sum.
    return total + (product.astype(np.float64) if product.dtype == np.float64 else product)


def sum_type(source: np.dtype, weight: int) -> np.dtype | None:
    """The narrowest integer type for exact sums of this total weight, if there is one."""
    if source.kind == "f" or source.itemsize > 4:
        return None
    largest = (limits(source)[1] + 1) * weight - 1  # with room for rounding
    candidates = (np.dtype(f"{source.kind}{size}") for size in (2, 4, 8))
    return next((dtype for dtype in candidates if largest <= limits(dtype)[1]), None)


def headroom(source: np.dtype, count: int) -> float:
    """A power of two that scales float samples so that the sum of `count` cannot overflow."""
    return 0.5 ** (count - 1).bit_length() if source.kind == "f" else 1


def scaled_back(totals: Lanes, scale: int, source: np.dtype) -> Lanes:
    """A mean of samples from its share. Rounding must not carry it beyond their type's range."""
    if source.kind != "f":
        return totals * scale
    most = float(np.finfo(source).max) / scale
    confined = np.minimum(np.maximum(totals, -most), most)
    return np.where(abs(totals) < np.inf, confined, totals) * scale


def within_range(means: Lanes, totals: Lanes) -> Lanes:
    """Means that rounding may have carried to infinity. Their totals are no greater than they.

    A negligible part of a total brings back its own infinity or NaN, in fewer steps than a test.
    """
    info = np.finfo(means.dtype)
    confined = np.minimum(float(info.max), np.maximum(float(info.min), means))
    return confined + totals * (float(info.eps) / 16)


def float_type(*dtypes: np.dtype) -> np.dtype:
    """The narrower of float32 and float64 that holds samples of all these types."""
    return np.result_type(np.float32, *dtypes)


def is_exact_in_float32(source: np.dtype, gain: float) -> bool:
    """Whether it holds every sum of such samples by whole weights of this total magnitude."""
    return source.kind != "f" and (limits(source)[1] + 1) * max(gain, 2) <= 2**24


def weighing_type(source: np.dtype, gain: float) -> np.dtype:
    """The float type in which weights of this total magnitude keep integers within 0.15."""
    is_coarse = source.kind != "f" and limits(source)[1] * gain > 2**18
    return np.dtype(np.float64) if is_coarse else float_type(source)


def quotient(total: Lanes, count: Lanes, dtype: np.dtype) -> Lanes:
    """total / count as `dtype`, rounded exactly if `total` holds integers."""
    if total.dtype.kind == "f":
        return convert(total / count, dtype)
    if dtype.kind == "f":
        real = np.dtype(np.float64) if total.dtype.itemsize == 8 else dtype
        return (total.astype(real) / _like(count, real)).astype(dtype)
    if not isinstance(count, int) and total.dtype.itemsize <= 4:
        # SIMD has no integer division, and here a float one cannot cross a rounding boundary.
        real = float_type(total.dtype)
        return convert(total.astype(real) / count.astype(real), dtype)
    is_far_wider = total.dtype.itemsize == 8 and dtype.itemsize <= 2
    if is_far_wider and isinstance(count, int) and count < 2**30:
        return convert(_by_reciprocal(total, count), dtype)
    unsigned = np.dtype(f"u{total.dtype.itemsize}")
    count = _like(count, unsigned)
    shifted = abs(total).view(unsigned) + (count >> 1)
    rounded = shifted // count
    if not isinstance(count, int) or count % 2 == 0:
        is_tie = (shifted - rounded * count | count & 1) == 0
        rounded = np.where(is_tie, rounded >> 1 << 1, rounded)
    rounded = rounded.view(total.dtype)
    return convert(
        np.where(total < 0, -rounded, rounded) if total.dtype.kind == "i" else rounded, dtype
    )


def _by_reciprocal(total: Lanes, count: int) -> Lanes:
    """A quotient of up to 16 bits that rounds as the true one. SIMD cannot divide 64-bit integers.

    The product errs by up to 2**-36. Rounding it to 2**-34 restores a tie, and makes no new one,
    since any other quotient is at least 1 / (2 * count) from a tie.
    """
    return snapped(total.astype(np.float64) * (1 / count), 34)


def snapped(values: Lanes, places: int) -> Lanes:
    """Rounds float64 to so many binary places. That holds for values below 2**(51 - places)."""
    shift = 1.5 * 2 ** (52 - places)
    return values + shift - shift


def _like(count: Lanes, dtype: np.dtype) -> Lanes:
    return count if isinstance(count, int) else count.astype(dtype)


@functools.singledispatch
def weight_from_log2(exponents: Lanes, *, is_rough: bool = False) -> Lanes:
    """2**exponents, for exponents up to 0. Vectors have a short cut of their own.

    A rough weight may be off by about 2e-4 of itself, which moves a mean of bytes by under 0.03.
    """
    return np.exp2(exponents)
