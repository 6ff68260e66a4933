"""The one way into a filter or a chain. A filter's own function only ever plans, for a `Probe`."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from .._arithmetic import Symbol
from .._arrays import containers, native
from .._work import Array, Meaning
from . import repeats
from .call import Probe
from .execute import execute
from .routines import Ready, routine_for, routine_with_companions

if TYPE_CHECKING:
    from .composer import Composer


def taking_arrays(
    planner: Callable[..., Probe], arrays: tuple[str, ...] = (), *, takes_masks: bool = True
) -> Callable[..., Array]:
    """`arrays` names the arguments that are further arrays, which no routine may keep."""

    def prepare(image: Array, out: Array, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Ready:
        passed = {name: kwargs[name].array for name in arrays if kwargs.get(name)}
        planned = planner(Probe(image.shape, image.dtype), *args, **kwargs | passed)
        if out is not None:
            native.check_out(out, image, planned.dtype)
        if passed:
            routine = routine_with_companions(planned.plans[0], image, out, [*passed.values()])
            return Ready(routine, planned.dtype)
        return Ready(routine_for(planned.plans, image, out), planned.dtype)

    def with_mask(image: Array, out: Array, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Array:
        from .masked import filtered_masked

        if not takes_masks:
            name = planner.__name__
            raise TypeError(f"{name} cannot leave masked samples out: pass image.filled(v)")
        return filtered_masked(planner, image, out, args, kwargs)

    @functools.wraps(planner)
    def call(image: Array, *args: Any, out: Array = None, **kwargs: Any) -> Array:
        kind = type(image)
        is_native = kind is np.ndarray or native.on_gpu(image)
        if not is_native and containers.is_masked(image):
            return with_mask(image, out, args, kwargs)
        are_native = is_native and (out is None or type(out) is kind)
        given = kwargs and {name: kwargs[name] for name in arrays if kwargs.get(name) is not None}
        if given and are_native and set(map(type, given.values())) == {kind}:
            marked = kwargs | {name: repeats.Passed(own) for name, own in given.items()}
            routine = repeats.ready(prepare, image, out, args, marked).run
            if (result := routine(image, out, *given.values())) is not None:
                return result
        if given:
            return filtered(image, out, lambda probe: planner(probe, *args, **kwargs))
        if are_native:
            return repeats.ready(prepare, image, out, args, kwargs).run(image, out)
        return filtered(
            image,
            out,
            lambda probe: planner(probe, *args, **kwargs),
            lambda source, target: repeats.ready(prepare, source, target, args, kwargs),
        )

    return call


def filtered(
    image: Any,
    out: Any,
    plan: Callable[[Probe], Probe],
    ready: Callable[[Array, Array], Ready] | None = None,
) -> Any:
    """For any container. `ready` may spare the planning, for arrays that are just numbers."""
    if isinstance(image, Probe):
        _refuse_out(out)
        return plan(image)
    if isinstance(image, Symbol):  # within a composed filter
        _refuse_out(out)
        return cast("Composer", image.recorder).filtered(image, plan)
    kind = containers.kind_of(image)
    meaning, inner = kind.meaning(image), image.data if kind is containers.LABELLED else image
    if containers.LAZY.matches(inner):
        from .lazy import lazy_result

        _refuse_out(out)
        containers.refuse_masked_chunks(inner)
        plans = plan(Probe(inner.shape, inner.dtype, meaning=meaning)).plans
        result = functools.reduce(lambda array, own: lazy_result(own, array), plans, inner)
        return containers.restore(image, result)
    _refuse_other_labels(out, meaning)
    with containers.in_stream_order(image, out):
        source = inner if containers.STORE.matches(inner) else containers.adopt("image", image)
        has_store = containers.STORE.matches(source) or containers.STORE.matches(out)
        if ready is None or has_store or meaning != Meaning():
            planned = plan(Probe(source.shape, source.dtype, meaning=meaning))
            if planned.meaning.is_bfloat16:
                result = execute(planned.plans, source)
                return _delivered_as_bfloat16(
                    containers.restore(image, result, as_bfloat16=True), out
                )
            ready = functools.partial(_checked, planned)
        if out is None and containers.is_on_gpu(image):
            out = kind.empty_like(image, ready(source, None).dtype)
        if out is None:
            return containers.restore(image, ready(source, None).run(source, None))
        target = containers.adopt_out("out", out)
        ready(source, target).run(source, target)
    containers.kind_of(out).note_written(out)
    return out


def _checked(planned: Probe, source: Array, target: Array) -> Ready:
    if target is not None:
        native.check_out(target, source, planned.dtype)
    return Ready(functools.partial(execute, planned.plans), planned.dtype)


def _delivered_as_bfloat16(result: Any, out: Any) -> Any:
    if out is None:
        return result
    if not hasattr(out, "copy_") or any(
        getattr(out, fact) != getattr(result, fact) for fact in ("shape", "dtype", "device")
    ):
        raise ValueError("out must be a bfloat16 tensor of the image's shape, on its device")
    return out.copy_(result)


def _refuse_out(out: Any) -> None:
    if out is not None:
        raise ValueError("out= cannot be used with a Dask array, in a Chain or in a stream")


def _refuse_other_labels(out: Any, meaning: Meaning) -> None:
    if meaning.dims and containers.LABELLED.matches(out) and out.dims != meaning.dims:
        raise ValueError(f"out has the dimensions {out.dims}, but the image has {meaning.dims}")
