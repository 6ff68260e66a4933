"""Arrays of one shape that lie together, so that one launch filters them all."""

from __future__ import annotations

from typing import Any

from ..._backends import formulas
from ..._work import Array, Reduction, Window, gaussian_window
from ..engines import Engines


def new_stack(engines: Engines, count: int, model: Array, dtype: Any) -> Array:
    return engines.xp.empty((count, *model.shape), dtype)


def filtered(
    engines: Engines, operation: Any, window: Window, stack: Array, **target: Any
) -> Array:
    as_batch = stack.reshape(-1, *stack.shape[2:])
    return engines.run(operation, window, as_batch, **target).reshape(stack.shape)


def blurred(engines: Engines, stack: Array, sigma: float) -> Array:
    return filtered(engines, Reduction(formulas.Mean), gaussian_window((sigma, sigma)), stack)
