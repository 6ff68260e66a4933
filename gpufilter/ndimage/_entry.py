"""The way into each function, which itself only plans a routine for a `Probe`."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import containers, native
from .._plan import repeats
from .._plan.call import Probe
from .._plan.routines import Ready, Routine
from .._work import Array

_DTYPES = (type, np.dtype, str)


def taking_arrays(planner: Callable[..., Ready]) -> Callable[..., Array]:
    """An array for `output` reaches the planner as a Probe."""
    signature = inspect.signature(planner)
    position = list(signature.parameters).index("output") - 1

    def with_output(
        output: Any, args: tuple[Any, ...], kwargs: dict[str, Any]
    ) -> tuple[tuple[Any, ...], dict[str, Any]]:
        if len(args) > position:
            return (*args[:position], output, *args[position + 1 :]), kwargs
        return args, kwargs | {"output": output}

    def prepare(image: Array, out: Array, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Ready:
        if out is not None:
            args, kwargs = with_output(Probe(out.shape, out.dtype), args, kwargs)
        ready = planner(Probe(image.shape, image.dtype), *args, **kwargs)
        if out is not None:
            native.check_out(out, image, out.dtype)
        return ready

    @functools.wraps(planner)
    def call(input: Array, *args: Any, **kwargs: Any) -> Array:
        output = args[position] if len(args) > position else kwargs.get("output")
        if is_array(output):
            args, kwargs = with_output(None, args, kwargs)
        else:
            output = None
        if _are_native(input, output):
            return repeats.ready(prepare, input, output, args, kwargs).run(input, output)
        return through_containers(
            input,
            output,
            lambda image, out: repeats.ready(prepare, image, out, args, kwargs).run(image, out),
        )

    call.__signature__ = signature.replace(return_annotation="Array")  # type: ignore[attr-defined]
    return call


def through_containers(input: Any, output: Any, routine: Routine) -> Any:
    """Runs a routine on their NumPy or CuPy arrays. `output` is an array, or None."""
    if _are_native(input, output):
        return routine(input, output)
    with containers.in_stream_order(input, output):
        image = containers.adopt("input", input, unmasks=True)
        out: Any = None if output is None else containers.adopt_out("output", output, unmasks=True)
        target = np.empty(out.shape, out.dtype) if containers.STORE.matches(out) else out
        result = routine(image, target)
        if output is None:
            return _restored(input, result)
        if target is not out:
            out[...] = result
    containers.kind_of(output).note_written(output)
    return output


def _are_native(input: Any, output: Any) -> bool:
    kind = type(input)
    return (kind is np.ndarray or native.on_gpu(input)) and (output is None or type(output) is kind)


def is_array(output: Any) -> bool:
    """Otherwise it is the result's type, if any."""
    return not (output is None or isinstance(output, _DTYPES))


def _restored(input: Any, result: Array) -> Any:
    """As in SciPy, labels are not kept."""
    kind = containers.kind_of(input)
    if kind is containers.LABELLED:
        return result
    as_bfloat16 = kind.meaning(input).is_bfloat16 and result.dtype == np.float32
    return containers.restore(input, result, as_bfloat16=as_bfloat16)
