"""Checks of single arguments. Each returns the value in its plain form, or names the fault."""

from __future__ import annotations

import math
import numbers
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from ._work import MAX_WINDOW


def integer(name: str, value: Any, least: int | None = None) -> int:
    try:
        if isinstance(value, bool):
            raise TypeError
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, not {value!r}") from None
    if least is not None and number < least:
        raise ValueError(f"{name} must be at least {least}, not {number}")
    return number


def real(name: str, value: Any) -> float:
    """A Python int or float; integers stay exact."""
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    return int(value) if isinstance(value, int) else float(value)


def finite(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> float:
    number = real(name, value)
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, not {number}")
    if not least <= number <= most:
        bounds = f"at least {least}" if most == math.inf else f"between {least} and {most}"
        raise ValueError(f"{name} must be {bounds}, not {number}")
    return number


def positive(name: str, value: Any) -> float:
    number = real(name, value)
    if not number > 0:
        raise ValueError(f"{name} must be positive, not {number}")
    return number


def odd(name: str, value: int) -> int:
    if value % 2 == 0:
        raise ValueError(f"{name} must be odd, not {value}")
    return value


def level(value: Any) -> float:
    return finite("level", positive("level", value))


def boolean_array(name: str, array: np.ndarray) -> np.ndarray:
    if array.dtype != bool and (array.dtype.kind not in "iuf" or not np.isin(array, (0, 1)).all()):
        raise ValueError(f"{name} must be boolean, or hold only 0 and 1")
    return array != 0


def choice(name: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return value


def entries(value: Any) -> int | None:
    """How many entries a per-axis argument has, or None if it is one value for all axes."""
    if isinstance(value, int | float | str) or value is None:
        return None
    if isinstance(value, Sequence) or (isinstance(value, np.ndarray) and value.ndim):
        return len(value)
    return None


def per_axis(name: str, value: Any, axes: int) -> tuple[Any, ...]:
    count = entries(value)
    if count is None:
        return (value,) * axes
    if count != axes:
        raise ValueError(f"{name} has {count} entries, but {axes} axes are filtered")
    return tuple(value)


def window_sizes(
    sizes: tuple[int, ...], cause: str = "size", most: float = MAX_WINDOW
) -> tuple[int, ...]:
    """`most` limits the samples, beyond the limit of each side."""
    for count, limit, what in (
        (max(sizes, default=1), MAX_WINDOW, "on a side"),
        (math.prod(sizes), most, "in all"),
    ):
        if count > limit:
            raise ValueError(
                f"{cause} makes the window too large: {'×'.join(map(str, sizes))} is over "
                f"the limit of 2**{math.log2(limit):g} samples {what}"
            )
    return sizes


def sample_type(what: str, dtype: Any) -> np.dtype:
    """`dtype` in native byte order, if filters can work with it."""
    dtype = np.dtype(dtype)
    if dtype.kind not in "biuf" or dtype.itemsize > 8:
        raise TypeError(
            f"{what} is {dtype}, but filters take bool, integers and float16, float32 or float64"
        )
    return dtype if dtype.isnative else dtype.newbyteorder("=")


def sample(name: str, value: Any, dtype: np.dtype) -> np.generic:
    """`value` as a scalar of `dtype`, which must hold it, up to a float's rounding."""
    number = real(name, value)
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            held = dtype.type(number)
        if np.isfinite(held) or not math.isfinite(number):
            return held
    else:
        low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        if low <= number <= high and number == int(number):
            return dtype.type(int(number))
    raise ValueError(f"{name}={value!r} cannot be held by {dtype}")


def sample_range(low: Any, high: Any, dtype: np.dtype) -> tuple[float, float]:
    """The least and greatest value of `dtype` from `low` to `high`; crossed if there is none."""
    low, high = real("low", low), real("high", high)
    if not low <= high:
        raise ValueError(f"low must not exceed high, but they are {low} and {high}")
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            least, most = dtype.type(low), dtype.type(high)
            return (
                float(least if float(least) >= low else np.nextafter(least, np.inf)),
                float(most if float(most) <= high else np.nextafter(most, -np.inf)),
            )
    low, high = max(low, np.iinfo(dtype).min), min(high, np.iinfo(dtype).max)
    return (math.ceil(low), math.floor(high)) if low <= high else (1, 0)
