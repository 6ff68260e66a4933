"""Spares a repeated call its checks, which on a small image take longer than the kernel."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _backends
from .._work import Array
from . import arrays
from .call import Probe
from .execute import execute
from .plan import Plan

_IMMUTABLE = frozenset({int, float, str, type, type(None)})


def remembering_plans(function: Callable[..., Array]) -> Callable[..., Array]:
    @functools.lru_cache(maxsize=128, typed=True)
    def plans_for(probe: Probe, preference: str, /, *args: Any, **kwargs: Any) -> tuple[Plan, ...]:
        return function(probe, *args, **kwargs).plans

    @functools.wraps(function)
    def call(image: Array, *args: Any, out: Array = None, **kwargs: Any) -> Array:
        is_plain = type(image) is np.ndarray or arrays.on_gpu(image)
        if not (is_plain and all(map(_is_immutable, (*args, *kwargs.values())))):
            return function(image, *args, out=out, **kwargs)
        plans = plans_for(
            Probe(image.shape, image.dtype), _backends.preferred("auto"), *args, **kwargs
        )
        if out is None:
            return execute(plans, image)
        execute(plans, image, arrays.checked_out(out, image, plans[0].result))
        return out

    return call


def _is_immutable(value: Any) -> bool:
    """A tuple must hold ints, since (3.0, 3) would pass for (3, 3) in the cache."""
    return type(value) in _IMMUTABLE or (type(value) is tuple and {*map(type, value)} == {int})
