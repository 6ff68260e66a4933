"""SciPy's conventions for inputs, outputs, axes, modes and origins, with its exception types."""

from __future__ import annotations

import operator
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from .._plan import arrays
from .._plan.call import Call, Common
from .._work import MODES, Array, Window

_MODES = {mode: mode for mode in MODES} | {
    "grid-mirror": "reflect",
    "grid-wrap": "wrap",
    "grid-constant": "constant",
}


class Request:
    """An input, the axes to filter, and where the result goes."""

    def __init__(self, input: Any, output: Any, axes: Any, *, is_complex: bool = False) -> None:
        self._original, self._output = input, output
        self.image = image = arrays.adopt("input", input)
        if image.dtype.kind not in "biufc":
            raise RuntimeError(f"data type {image.dtype} is not supported")
        self.axes, self.out = _axes(axes, image.ndim), None
        is_complex |= image.dtype.kind == "c"
        if output is None:
            self.dtype = (
                np.promote_types(image.dtype, np.complex64)
                if is_complex
                else image.dtype.newbyteorder("=")
            )
        elif isinstance(output, type | np.dtype | str):
            self.dtype = _output_type(output, is_complex)
        else:
            out = arrays.adopt("output", output)
            if out.shape != image.shape:
                raise RuntimeError("output shape not correct")
            if is_complex and out.dtype.kind != "c":
                raise RuntimeError("output must have complex dtype")
            self.dtype = out.dtype.newbyteorder("=")
            self.out = arrays.checked_out(out, image, self.dtype)

    @classmethod
    def along(cls, input: Any, output: Any, axis: int, *, is_complex: bool = False) -> Request:
        request = cls(input, output, None, is_complex=is_complex)
        request.axes = (normalize_axis_index(axis, request.image.ndim),)
        return request

    def each(self, value: Any) -> list[Any]:
        """One value for each filtered axis."""
        if isinstance(value, str) or not np.iterable(value):
            return [value] * len(self.axes)
        if len(values := list(value)) != len(self.axes):
            raise RuntimeError("sequence argument must have length equal to input rank")
        return values

    @property
    def kernel_axes(self) -> tuple[int, ...]:
        """SciPy lays a kernel's dimensions on the axes in rising order, however they are listed."""
        return tuple(sorted(self.axes))

    def in_kernel_order(self, values: list[Any]) -> list[Any]:
        if len(self.axes) == self.image.ndim:
            return values
        return [values[self.axes.index(axis)] for axis in self.kernel_axes]

    def check_cval(self, cval: complex) -> None:
        if self.image.dtype.kind != "c" and np.iscomplexobj(cval):
            raise ValueError("Cannot provide a complex-valued cval when the input is real.")

    def modes(self, mode: Any) -> list[str]:
        return [mode_name(own) for own in self.each(mode)]

    def answer(self, compute: Callable[[], Array]) -> Any:
        with arrays.device_of(self.image), np.errstate(invalid="ignore", over="ignore"):
            result = compute()
            if self.out is None:
                result = cast(result, self.dtype)
                return arrays.as_kind_of(
                    self._original, result.copy() if result is self.image else result
                )
            if result is not self.out:
                self.out[...] = cast(result, self.dtype)
        return self._output


def call_on(
    image: Array, axes: Sequence[int], modes: Sequence[str], cval: float, dtype: Any, out: Array
) -> Call:
    """`out` is used if the result's type is its own."""
    is_direct = out is not None and out.dtype == dtype
    common = Common(
        axes=axes,
        mode=modes,
        cval=cval if "constant" in modes else 0,
        dtype=dtype,
        out=out if is_direct else None,
    )
    return Call("ndimage", image, None, common, takes_bool=True)


def cast(values: Array, dtype: np.dtype) -> Array:
    """As SciPy's C code does: towards zero, and wrapping around."""
    if values.dtype.kind == "f" and dtype.kind in "biu" and dtype.itemsize < 8:
        values = values.astype(np.int64)
    elif values.dtype.kind == "f" and dtype == np.uint64:
        return np.where(values < 0, values.astype(np.int64).astype(dtype), values.astype(dtype))
    return values.astype(dtype, copy=False)


def holds(dtype: np.dtype, value: float) -> bool:
    if dtype.kind == "f":
        return not float(np.finfo(dtype).max) < abs(value) < np.inf
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    return low <= value <= high and value == int(value)


def mode_name(mode: Any) -> str:
    if not isinstance(mode, str) and isinstance(mode, Iterable):
        raise RuntimeError("A sequence of modes is not supported for this filter")
    if mode not in _MODES:
        raise RuntimeError(f"boundary mode not supported: {mode!r}")
    return _MODES[mode]


def placed(sizes: Sequence[int], origins: Sequence[int]) -> Window:
    before = tuple(
        size // 2 + operator.index(origin) for size, origin in zip(sizes, origins, strict=True)
    )
    if not all(0 <= own < size for own, size in zip(before, sizes, strict=True)):
        raise ValueError(
            "invalid origin: it must satisfy -(size // 2) <= origin <= (size - 1) // 2"
        )
    return Window(tuple(sizes), before)


def _axes(axes: Any, ndim: int) -> tuple[int, ...]:
    if axes is None:
        return tuple(range(ndim))
    if not np.isscalar(axes) and not isinstance(axes, Iterable):
        raise ValueError("axes must be an integer, iterable of integers, or None")
    given: Any = axes if isinstance(axes, Iterable) else [axes]
    listed = [operator.index(axis) for axis in given]
    for axis in listed:
        if not -ndim <= axis < ndim:
            raise ValueError(f"specified axis: {axis} is out of range")
    if len(chosen := tuple(axis % ndim for axis in listed)) != len(set(chosen)):
        raise ValueError("axes must be unique")
    return chosen


def _output_type(output: Any, is_complex: bool) -> np.dtype:
    dtype = np.dtype(output).newbyteorder("=")
    if dtype.kind not in "biufc":
        raise RuntimeError("output must have numeric dtype")
    if is_complex and dtype.kind != "c":
        if isinstance(output, str):
            raise RuntimeError("output must have complex dtype")
        warnings.warn("promoting specified output dtype to complex", stacklevel=4)
        return np.promote_types(dtype, np.complex64)
    return dtype
