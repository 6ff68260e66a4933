"""SciPy's conventions for inputs, outputs, axes, modes and origins, with its exception types."""

from __future__ import annotations

import operator
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from .._plan.call import Call, Common, Probe
from .._plan.routines import Ready, Repeatable, Routine
from .._work import MODES, Array, Operation, Window

_MODES = {mode: mode for mode in MODES} | {
    "grid-mirror": "reflect",
    "grid-wrap": "wrap",
    "grid-constant": "constant",
}


class Request:
    """An input, the axes to filter, and the result's type."""

    def __init__(self, image: Probe, output: Any, axes: Any, *, is_complex: bool = False) -> None:
        self.image = image
        self.warnings: list[str] = []
        if image.dtype.kind not in "biufc":
            raise RuntimeError(f"data type {image.dtype} is not supported")
        self.axes = _axes(axes, len(image.shape))
        is_complex |= image.dtype.kind == "c"
        if isinstance(output, Probe) and output.shape != image.shape:
            raise RuntimeError("output shape not correct")
        named = image.dtype if output is None else getattr(output, "dtype", output)
        self.dtype = np.dtype(output if isinstance(output, type) else named).newbyteorder("=")
        if self.dtype.kind not in "biufc":
            raise RuntimeError("output must have numeric dtype")
        if is_complex and self.dtype.kind != "c":
            if isinstance(output, str | Probe):
                raise RuntimeError("output must have complex dtype")
            if output is not None:
                self.warnings.append("promoting specified output dtype to complex")
            self.dtype = np.promote_types(self.dtype, np.complex64)

    @classmethod
    def along(cls, input: Probe, output: Any, axis: int, *, is_complex: bool = False) -> Request:
        request = cls(input, output, None, is_complex=is_complex)
        request.axes = (normalize_axis_index(axis, len(input.shape)),)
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
        if len(self.axes) == len(self.image.shape):
            return values
        return [values[self.axes.index(axis)] for axis in self.kernel_axes]

    def check_cval(self, cval: complex) -> None:
        if self.image.dtype.kind != "c" and np.iscomplexobj(cval):
            raise ValueError("Cannot provide a complex-valued cval when the input is real.")

    def modes(self, mode: Any) -> list[str]:
        return [mode_name(own) for own in self.each(mode)]

    def answer(self, routine: Routine) -> Ready:
        """Completes a routine that may give any type, the image itself, or pass over `out`."""
        dtype, messages = self.dtype, self.warnings

        def complete(image: Array, out: Array) -> Array:
            for message in messages:
                # Between here and the caller lie the entry, and on a GPU the choice of its device.
                warnings.warn(message, stacklevel=3 if type(image) is np.ndarray else 4)
            result = routine(image, out)
            if out is None:
                result = cast(result, dtype)
                return result.copy() if result is image else result
            if result is not out:
                out[...] = cast(result, dtype)
            return out

        return Ready(complete, dtype)


def unchanged(image: Array, out: Array) -> Array:
    return image


def in_turn(*routines: Routine) -> Routine:
    *leading, last = routines

    def run(image: Array, out: Array) -> Array:
        for routine in leading:
            image = routine(image, None)
        return last(image, out)

    return run if leading else last


def casting(dtype: Any) -> Routine:
    return lambda image, out: cast(image, np.dtype(dtype))


def filtering(
    image: Probe,
    work: tuple[Operation, Window],
    axes: Sequence[int],
    modes: Sequence[str],
    cval: float,
    dtype: Any,
) -> Routine:
    """One of our operations. It writes to `out` if that has the result's type."""
    unchecked_modes: Any = modes
    common = Common(
        axes=axes, mode=unchecked_modes, cval=cval if "constant" in modes else 0, dtype=dtype
    )
    planned = Call("ndimage", image, None, common, takes_bool=True).run(*work)
    routine, result = Repeatable(planned.plans), planned.dtype
    return lambda image, out: routine(image, out if out is None or out.dtype == result else None)


def cast(values: Array, dtype: np.dtype) -> Array:
    """As SciPy's C code does: towards zero, and wrapping around."""
    if values.dtype == dtype:
        return values
    with np.errstate(invalid="ignore", over="ignore"):
        if values.dtype.kind == "f" and dtype.kind in "biu" and dtype.itemsize < 8:
            values = values.astype(np.int64)
        elif values.dtype.kind == "f" and dtype == np.uint64:
            return np.where(values < 0, values.astype(np.int64).astype(dtype), values.astype(dtype))
        return values.astype(dtype)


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


def mirrored_origins(sizes: Sequence[int], origins: Sequence[int]) -> list[int]:
    """With these, a window that is turned around covers the opposite offsets."""
    return [-origin - (size % 2 == 0) for size, origin in zip(sizes, origins, strict=False)]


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
