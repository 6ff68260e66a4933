"""How a loop over taps reads for several results, which lie `spacing` apart, and taps `step`."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...formulas import State
from ..emitting.code import Code
from ..emitting.vector import Value

Read = Callable[[Any], State]  # from a position
Reads = Callable[[Any], list[State]]  # from a tap, for each result

# For a weight, loads and moves. Timed with AVX2: with 3, some sums spill and take twice as long.
_SPARE_REGISTERS = 4


def loading(read: Read, count: int, spacing: int, step: int) -> Reads:
    return lambda tap: [read(tap * step + result * spacing) for result in range(count)]


def sliding(code: Code, read: Read, count: int, spacing: int, step: int) -> Reads:
    """For taps that mostly follow each other at whole spacings.

    The first results then need what later ones had for the tap before. That stays in registers,
    since a load that straddles two cache lines takes twice as long as its product.
    """
    shift, model = step // math.gcd(step, spacing), read(0)
    free = (code.processor.vector_registers - _SPARE_REGISTERS) // len(model) - count
    kept = min(count - shift, free)
    if kept <= 0:
        return loading(read, count, spacing, step)
    held = [[code.variable(np.zeros_like(part)) for part in model] for _ in range(kept)]
    expected = code.variable(-1)

    def hold(states: list[State]) -> None:
        for variables, state in zip(held, states, strict=True):
            for variable, part in zip(variables, state, strict=True):
                variable.value = part

    def states_at(tap: Value) -> list[State]:
        position = tap * step
        with code.when(position != expected.value):
            hold([read(position + result * spacing) for result in range(kept)])
        states = [tuple(variable.value for variable in variables) for variables in held]
        states += [read(position + result * spacing) for result in range(kept, count)]
        hold(states[shift : shift + kept])
        expected.value = position + shift * spacing
        return states

    return states_at
