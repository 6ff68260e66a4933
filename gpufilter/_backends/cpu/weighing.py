"""Weighted sums of taps: in the accumulator's own type, or in 16-bit fixed point for uint8."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..formulas import Formula, Mean, Recipe, State
from ..passes import Pass
from ..samples import Lanes
from .code import Code
from .vector import Value

_UNROLLED_TAPS = 9
_FIXED_POINT_ERROR = 0.15  # grey levels; with the final rounding, the promised 0.65
_U16 = np.dtype(np.uint16)


class Weigher:
    def __init__(self, code: Code, argument: str, size: int, dtype: np.dtype) -> None:
        self.code, self.size, self.weights = code, size, code.array(argument, dtype)

    def total(self, tap: Callable[[Any], State]) -> State:
        def add(total: State, i: Any) -> State:
            return tuple(t + part * self.weights[i] for t, part in zip(total, tap(i), strict=True))

        last = self.size - 1
        return self._fold(last, tuple(part * self.weights[last] for part in tap(last)), add)

    def handed_on(self, state: State) -> State:
        """A row's total, as the columns' taps expect it."""
        return state

    def _fold(self, count: int, state: State, step: Callable[[State, Any], State]) -> State:
        if count >= _UNROLLED_TAPS:
            return self.code.fold(count, state, step)
        for i in range(count):
            state = step(state, i)
        return state


class FixedPointWeigher(Weigher):
    """Taps have 7 fraction bits, so that a symmetric pair fits 16 bits; totals have 8."""

    def total(self, tap: Callable[[Any], State]) -> State:
        pairs = self.size // 2

        def term(first: Any, second: Any) -> Value:
            pair = (tap(first)[0] + tap(second)[0]).astype(np.uint32)
            weight = self.weights[first].spread(pair.lanes).astype(np.uint32)
            return (pair * weight >> 16).astype(_U16)

        # Each product is truncated, which loses half a unit on average.
        centre = term(pairs, pairs) + (pairs + 1) // 2
        return self._fold(
            pairs, (centre,), lambda total, i: (total[0] + term(i, self.size - 1 - i),)
        )

    def handed_on(self, state: State) -> State:
        return (state[0] >> 1,)


class FixedPointMean(Mean):
    def __init__(self, recipe: Recipe) -> None:
        super().__init__(recipe._replace(accumulator=_U16))

    def terms_of(self, values: Lanes) -> State:
        return (values.astype(_U16) << 7,)

    def value_of(self, state: State, centre: Lanes) -> Lanes:
        return (state[0] + 128 >> 8).astype(np.uint8)


KINDS = {"plain": Weigher, "fixed": FixedPointWeigher}


def tables(formula: Formula, step: Pass) -> tuple[str, dict[str, Any]]:
    """The kind of weighing that a pass needs, and its weights."""
    if step.weights is None:
        return "", {}
    names = ("column_weights", "row_weights")
    bytes_only = formula.source == formula.result == np.uint8 and formula.accumulator.kind == "f"
    is_whole = not (step.reads_states or step.writes_states or formula.counts)
    if type(formula) is Mean and bytes_only and is_whole:
        fixed, errors = zip(*map(_fixed_point, step.weights), strict=True)
        if sum(errors) <= _FIXED_POINT_ERROR:
            return "fixed", dict(zip(names, fixed, strict=True))
    return "plain", dict(zip(names, step.weights, strict=True))


def _fixed_point(weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Weights for the pairs and the centre, and a bound on the error that an axis adds."""
    pairs = len(weights) // 2
    if len(weights) % 2 == 0 or not np.array_equal(weights, weights[::-1]):
        return weights, np.inf
    exact = np.append(2 * weights[:pairs], weights[pairs]).astype(float) * 2**16
    fixed = np.minimum(np.rint(exact), 2**16 - 1)
    slips = (fixed - exact) / 2**16
    rounding = 255 * max(slips[slips > 0].sum(), -slips[slips < 0].sum())
    return fixed.astype(_U16), rounding + ((pairs + 1) / 2 + 1.5) / 256
