"""Completes each function's docstring, from the parameters that SciPy's functions share."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_PARAMETERS = {
    "input": ("array", "A NumPy or CuPy array, a tensor, or anything that converts to one."),
    "weights": ("array", "The kernel. One that is on the GPU makes the call wait for the stream."),
    "size": ("int or sequence of int", "The side of the window, or its length on each axis."),
    "footprint": ("array of bool", "The shape of the window, in place of `size`."),
    "structure": ("array", "The structuring element."),
    "iterations": ("int", "How often to repeat each step. Below 1, until nothing changes."),
    "mask": ("array", "Only the pixels where it is true may change."),
    "border_value": ("int", "The value beyond the edge: 0 or 1."),
    "brute_force": ("bool", "It does not change the result."),
    "rank": ("int", "The position in the sorted window. A negative one counts from the top."),
    "percentile": ("float", "From 0 to 100. A negative one counts from the top."),
    "sigma": ("float or sequence of float", "The Gaussian's standard deviation, in pixels."),
    "order": ("int or sequence of int", "Which derivative of the Gaussian to take; 0 smooths."),
    "truncate": ("float", "How many standard deviations the Gaussian reaches."),
    "radius": ("int or sequence of int", "How many pixels it reaches, in place of `truncate`."),
    "axis": ("int", "The axis to filter along."),
    "axes": ("sequence of int", "The axes to filter. By default all are filtered."),
    "output": ("array or dtype", "The array that receives the result, or the result's type."),
    "mode": ("str", "How the input is extended: reflect, mirror, nearest, wrap or constant."),
    "cval": ("float", "The value beyond the edge in constant mode."),
    "origin": ("int or sequence of int", "Shifts the window; a positive one to lower indices."),
    "kwargs": ("dict", "`truncate` or `radius`, as in `gaussian_filter`."),
}
SUMS = """Integer and float64 results have SciPy's very bits. float32 results are summed in float32,
to within 1e-5 of the window's largest magnitude, where SciPy sums in float64."""
DENSE = f"""{SUMS}
A separable float64 kernel of over 49 weights is summed an axis at a time, so its last bits differ.
A NaN among the weights gives NaN, where SciPy skips it."""
MEANS = """Integer results are SciPy's. Each float is the sum of its own window, where SciPy keeps a
running sum. So the last bits differ, and a NaN or an infinity spoils only the windows that hold it,
not the rest of the line."""
ORDER = """A window that holds a NaN gives NaN, where SciPy's result depends on the NaN's position.
64-bit integers stay exact, and a `cval` that the input's type cannot hold raises a ValueError."""
GREY = """A window that holds a NaN gives NaN, and 64-bit integers stay exact. A `structure`, which
adds its values to the samples, is left to SciPy or cupyx, as is a `cval` that the input's type
cannot hold."""
BINARY = """Repeating until nothing changes is left to SciPy or cupyx."""

_TEMPLATE = """{summary}

Parameters
----------
{parameters}

Returns
-------
array
    Of the input's shape, on its device. Integer results are truncated, as in SciPy.

Notes
-----
This function takes the arguments of ``scipy.ndimage.{name}``, and also takes float16.
{differences}
The manual's page on migrating lists the rarer differences.
"""


def differing(differences: str) -> Callable[[Function], Function]:
    """`differences` says how the function's results differ from those of SciPy's."""

    def complete(function: Function) -> Function:
        entries = []
        for name, parameter in inspect.signature(function).parameters.items():
            kind, meaning = _PARAMETERS[name]
            stars = "**" if parameter.kind is parameter.VAR_KEYWORD else ""
            optional = "" if parameter.default is parameter.empty else ", optional"
            entries.append(f"{stars}{name} : {kind}{optional}\n    {meaning}")
        function.__doc__ = _TEMPLATE.format(
            summary=inspect.cleandoc(function.__doc__ or ""),
            parameters="\n".join(entries),
            name=function.__name__,
            differences=differences,
        )
        return function

    return complete
