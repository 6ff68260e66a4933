"""Notes a procedure's launches on its first call, so that later calls need only repeat them.

Preparing a launch takes the host longer than a GPU takes to run most of them.
"""

from __future__ import annotations

import weakref
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._backends import Prepared
from .._work import Array


class _Spare(NamedTuple):
    """An array between two launches."""

    number: int
    shape: tuple[int, ...]
    dtype: np.dtype


class _Step(NamedTuple):
    launch: Prepared
    numbers: tuple[int, ...]  # of its arrays
    new: list[_Spare]  # those that no earlier step has
    spent: list[int]  # and those that no later one has


class Recording:
    """Arrays are numbered: the given ones, and then the spare ones. It keeps none of them alive."""

    def __init__(self, given: Sequence[Array]) -> None:
        self._given = len(given)
        self._spares: list[_Spare] = []
        self._steps: list[_Step] = []
        self._known = {id(own): (number, weakref.ref(own)) for number, own in enumerate(given)}

    def add_spare(self, array: Array) -> None:
        number = self._given + len(self._spares)
        self._spares.append(_Spare(number, array.shape, array.dtype))
        self._known[id(array)] = number, weakref.ref(array)

    def add_launch(self, launch: Prepared, arrays: Sequence[Array]) -> None:
        self._steps.append(_Step(launch, tuple(map(self._number_of, arrays)), [], []))

    def _number_of(self, array: Array) -> int:
        number, known = self._known[id(array)]
        assert known() is array, "a recorded launch takes no view of an array"
        return number

    def finished(self, new_array: Callable[..., Array]) -> Prepared:
        steps, unmade = self._steps, (None,) * len(self._spares)
        if len(steps) == 1 and steps[0].numbers == tuple(range(self._given)):
            return steps[0].launch
        for spare in self._spares:
            users = [step for step in steps if spare.number in step.numbers]
            users[0].new.append(spare)
            users[-1].spent.append(spare.number)

        def repeat(*given: Array) -> None:
            arrays = [*given, *unmade]
            for launch, numbers, new, spent in steps:
                for number, shape, dtype in new:
                    arrays[number] = new_array(shape, dtype)
                launch(*map(arrays.__getitem__, numbers))
                for number in spent:
                    arrays[number] = None

        return repeat
