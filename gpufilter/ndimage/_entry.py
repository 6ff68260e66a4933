"""The way into each function, which itself only plans a routine for a `Probe`."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from .._plan import arrays, repeats
from .._plan.call import Probe
from .._plan.routines import Routine
from .._work import Array

_DTYPES = (type, np.dtype, str)


def taking_arrays(planner: Callable[..., Routine]) -> Callable[..., Array]:
    """An array for `output` reaches the planner as a Probe."""
    signature = inspect.signature(planner)
    position = list(signature.parameters).index("output") - 1

    def with_output(
        output: Any, args: tuple[Any, ...], kwargs: dict[str, Any]
    ) -> tuple[tuple[Any, ...], dict[str, Any]]:
        if len(args) > position:
            return (*args[:position], output, *args[position + 1 :]), kwargs
        return args, kwargs | {"output": output}

    def prepare(image: Array, out: Array, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Routine:
        if out is None:
            return planner(Probe(image.shape, image.dtype), *args, **kwargs)
        args, kwargs = with_output(Probe(out.shape, out.dtype), args, kwargs)
        routine = planner(Probe(image.shape, image.dtype), *args, **kwargs)
        arrays.checked_out(out, image, out.dtype)
        return routine

    @functools.wraps(planner)
    def call(input: Array, *args: Any, **kwargs: Any) -> Array:
        output = args[position] if len(args) > position else kwargs.get("output")
        image = arrays.adopt("input", input)
        if output is None or isinstance(output, _DTYPES):
            result = repeats.run(prepare, image, None, args, kwargs)
            return result if image is input else arrays.as_kind_of(input, result)
        repeats.run(
            prepare, image, arrays.adopt("output", output), *with_output(None, args, kwargs)
        )
        return output

    call.__signature__ = signature.replace(return_annotation="Array")  # type: ignore[attr-defined]
    return call
