"""Weighted sums of taps: in the accumulator's own type, or in 16-bit fixed point for uint8.

A weigher sums for several results at once, which lie `spacing` apart while taps lie `step` apart.
`read(position)` loads a state. The results then share loads, and hide each other's latency.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ...formulas import Formula, Mean, State
from ...passes import Pass
from ..emitting.code import Code
from ..emitting.vector import Value

Read = Callable[[Any], State]

_UNROLLED_TAPS = 101
_FIXED_POINT_ERROR = 0.15  # grey levels; with the final rounding, the promised 0.65
_U16 = np.dtype(np.uint16)


class Weigher:
    def __init__(self, code: Code, argument: str, size: int, dtype: np.dtype) -> None:
        self.code, self.size, self.weights = code, size, code.array(argument, dtype)

    def totals(self, read: Read, count: int, spacing: int, step: int) -> list[State]:
        if self.size > _UNROLLED_TAPS:
            return self._looped(read, count, spacing, step)
        uses: dict[int, list[tuple[int, int]]] = {}
        for result in range(count):
            for tap in range(self.size):
                uses.setdefault(result * spacing + tap * step, []).append((result, tap))
        totals: list[State] = [()] * count
        weights: dict[int, Value] = {}
        # In this order, a weight is needed by a few loads in a row, and then never again.
        for position in sorted(uses, key=lambda position: (position % spacing, position)):
            state = read(position)
            for result, tap in uses[position]:
                if tap not in weights:
                    weights[tap] = self.weights[tap].spread(state[0].lanes)
                totals[result] = _plus_weighed(totals[result], state, weights[tap])
        return totals

    def down_totals(self, read: Read, count: int) -> list[State]:
        return self.totals(read, count, 1, 1)

    def handed_on(self, state: State) -> State:
        """A row's total, as the columns' taps expect it."""
        return state

    def _looped(self, read: Read, count: int, spacing: int, step: int) -> list[State]:
        def add(totals: State, tap: Any) -> State:
            parts = tuple(part for i in range(count) for part in read(tap * step + i * spacing))
            return _plus_weighed(totals, parts, self.weights[tap])

        flat = self.code.fold(self.size - 1, add((), self.size - 1), add)
        parts = len(flat) // count
        return [flat[i * parts : (i + 1) * parts] for i in range(count)]


class SymmetricWeigher(Weigher):
    """Down the columns, adds each pair of taps before it weighs them. The rows' weights are halved
    and the columns' doubled, so that a pair cannot overflow."""

    def down_totals(self, read: Read, count: int) -> list[State]:
        if self.size > _UNROLLED_TAPS:
            return super().down_totals(read, count)
        read, last = functools.cache(read), self.size - 1
        totals: list[State] = [()] * count
        for tap in range(last // 2 + 1):
            weight = self.weights[tap]
            for i in range(count):
                pair = (
                    read(i + tap) if 2 * tap == last else _plus(read(i + tap), read(i + last - tap))
                )
                totals[i] = _plus_weighed(totals[i], pair, weight)
        return totals


class FixedPointWeigher(Weigher):
    """Taps have 7 fraction bits, so that a symmetric pair fits 16 bits; totals have 8."""

    def totals(self, read: Read, count: int, spacing: int, step: int) -> list[State]:
        read, pairs = functools.cache(read), self.size // 2
        # Each product is truncated, which loses half a unit on average.
        totals: list[Any] = [(pairs + 1) // 2] * count
        for tap in range(pairs + 1):
            weight = self.weights[tap]
            for i in range(count):
                (first,), (second,) = (read(i * spacing + t * step) for t in (tap, 2 * pairs - tap))
                wide = weight.spread(first.lanes).astype(np.uint32)
                totals[i] += ((first + second).astype(np.uint32) * wide >> 16).astype(_U16)
        return [(total,) for total in totals]

    def handed_on(self, state: State) -> State:
        return (state[0] >> 1,)


def _plus(first: State, second: State) -> State:
    return tuple(a + b for a, b in zip(first, second, strict=True))


def _plus_weighed(total: State, state: State, weight: Value) -> State:
    terms = tuple(part * weight for part in state)
    return _plus(terms, total) if total else terms


KINDS = {"plain": Weigher, "symmetric": SymmetricWeigher, "fixed": FixedPointWeigher}


def tables(formula: Formula, step: Pass) -> tuple[str, dict[str, Any]]:
    """The kind of weighing that a pass needs, and its weights."""
    if step.weights is None:
        return "", {}
    (down, across), kind = step.weights, "plain"
    if (
        isinstance(formula, Mean)
        and formula.accumulator.kind == "f"
        and np.array_equal(down, down[::-1])
    ):
        is_whole = type(formula) is Mean and not (
            step.reads_states or step.writes_states or formula.counts
        )
        (fixed_down, first), (fixed_across, second) = map(_fixed_point, step.weights)
        if (
            is_whole
            and formula.source == formula.result == np.uint8
            and first + second <= _FIXED_POINT_ERROR
        ):
            down, across, kind = fixed_down, fixed_across, "fixed"
        else:
            down, across, kind = 2 * down, across / 2, "symmetric"
    return kind, {"column_weights": down, "row_weights": across}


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
