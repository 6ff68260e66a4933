"""Filters applied in turn."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .. import _backends, _checks
from .._filters.catalogue import CATALOGUE
from .._plan import arrays
from .._plan.call import Probe
from .._plan.execute import delivered, execute
from .._plan.plan import Plan, total_halo
from .._work import Array

Filter = Callable[[Array], Array]


class Chain:
    """A picklable callable that applies filters in turn, without leaving the device between them.

    A step is any callable from an array to an array. Chains of gpufilter's own filters, plain or
    in a `functools.partial`, also know their halo, so that they can be tiled and batched.

    Examples
    --------
    >>> denoise = gf.Chain(partial(gf.median, size=3), partial(gf.gaussian, sigma=1))
    >>> denoise.halo((1080, 1920))
    (5, 5)
    """

    __module__ = "gpufilter"

    def __init__(self, *filters: Filter) -> None:
        if not filters:
            raise ValueError("a Chain needs at least one filter")
        for step in filters:
            if not callable(step):
                raise TypeError(f"a Chain's steps must be callable, not {step!r}")
        self.filters = filters

    def __repr__(self) -> str:
        return f"Chain({', '.join(map(repr, self.filters))})"

    def __call__(self, image: Array, *, out: Array | None = None, backend: str = "auto") -> Array:
        """`backend` is for the steps that do not name their own."""
        _checks.choice("backend", backend, _backends.CHOICES)
        if isinstance(image, Probe) or arrays.is_instance(image, "dask.array", "Array"):
            if out is not None:
                raise ValueError("out= cannot be used with a Dask array, in a Chain or in a stream")
            return self._in_turn(image, backend)
        source = arrays.adopt("image", image)
        plans = plans_of(self, source.shape, source.dtype, backend)
        if plans and len({plan.backend for plan in plans}) == 1:
            target = None if out is None else arrays.checked_out(out, source, plans[-1].result)
            result = execute(plans, source, target)
        else:
            moves = backend == "cuda" and not arrays.on_gpu(source)
            moved = arrays.upload(_backends.load("cuda").xp, source) if moves else source
            result = arrays.like(source, self._in_turn(moved, backend))
            with arrays.device_of(result):
                delivered(
                    result, None if out is None else arrays.checked_out(out, result, result.dtype)
                )
        return arrays.as_kind_of(image, result) if out is None else out

    def halo(self, shape: Sequence[int], dtype: DTypeLike = np.float32) -> tuple[int, ...]:
        """How far the chain reaches from a pixel, along each axis of an array of this shape."""
        plans = plans_of(self, tuple(shape), np.dtype(dtype), "auto")
        if plans is None:
            raise ValueError(
                "the halo is unknown, because a step is not one of gpufilter's filters"
            )
        for plan in plans:
            if not plan.is_local:
                raise ValueError(f"{plan.name} has no halo: each pixel depends on all before it")
        return total_halo(plans, len(shape))

    def _in_turn(self, image: Array, backend: str) -> Array:
        with _backends.preferring(backend):
            return functools.reduce(lambda result, step: step(result), self.filters, image)


def plans_of(
    function: Filter, shape: tuple[int, ...], dtype: np.dtype, backend: str
) -> tuple[Plan, ...] | None:
    """What a callable would do to such an array, or None unless it is made of our own filters."""
    if not _is_ours(function):
        return None
    with _backends.preferring(backend):
        return function(Probe(shape, dtype)).plans


def _is_ours(function: Any) -> bool:
    if isinstance(function, Chain):
        return all(map(_is_ours, function.filters))
    if isinstance(function, functools.partial):
        return not function.args and _is_ours(function.func)
    return any(function is entry.function for entry in CATALOGUE.values())
