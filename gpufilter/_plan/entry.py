"""The one way into a filter. Its own function only ever plans, for a `Probe`."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._work import Array
from . import arrays, repeats
from .call import Probe
from .routines import Routine, routine_for


def taking_arrays(planner: Callable[..., Probe]) -> Callable[..., Array]:
    def prepare(image: Array, out: Array, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Routine:
        planned = planner(Probe(image.shape, image.dtype), *args, **kwargs)
        if out is not None:
            arrays.checked_out(out, image, planned.dtype)
        return routine_for(planned.plans, image, out)

    @functools.wraps(planner)
    def call(image: Array, *args: Any, out: Array = None, **kwargs: Any) -> Array:
        kind = type(image)
        if (kind is np.ndarray or arrays.on_gpu(image)) and (out is None or type(out) is kind):
            return repeats.run(prepare, image, out, args, kwargs)
        if kind is Probe or arrays.is_instance(image, "dask.array", "Array"):
            if out is not None:
                raise ValueError("out= cannot be used with a Dask array, in a Chain or in a stream")
            if kind is Probe:
                return planner(image, *args, **kwargs)
            from .lazy import lazy_result

            (plan,) = planner(Probe(image.shape, image.dtype), *args, **kwargs).plans
            return lazy_result(plan, image)
        target = None if out is None else arrays.adopt_out(out)
        result = repeats.run(prepare, arrays.adopt("image", image), target, args, kwargs)
        return arrays.as_kind_of(image, result) if out is None else out

    return call
