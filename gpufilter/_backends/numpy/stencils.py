"""Stencils, as sums of shifted blocks."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._work import Job, Stencil
from .. import Prepared
from ..borders import centre_point
from ..formulas import State
from ..stencil_formulas import STRETCH, Fold, Majority, Tap, stencil_formula_for
from .blocks import Region, extended, extended_blocks, in_shape
from .selection import prepare_majority

_LEAST_SORTED_VOTES = 64  # with fewer, a round for each class is faster on a class map


class _Tap(NamedTuple):
    around: _Around
    point: Sequence[int]
    weight: Any

    def at(self, down: int = 0, right: int = 0, source: int = 0, channel: int = 0) -> np.ndarray:
        around, (layer, row, column) = self.around, self.point
        corner = (
            *np.unravel_index(layer, (1, *around.job.window.sizes[:-2])),
            row + down,
            column + right,
        )
        cuts = (
            slice(at, at + cut.stop - cut.start)
            for at, cut in zip(corner, around.region, strict=False)
        )
        return around.blocks[source][*cuts, slice(channel, None, around.channels)]


class _Around:
    def __init__(
        self,
        job: Job[Stencil],
        region: Region,
        blocks: list[np.ndarray],
        work: np.dtype,
        channels: int,
    ) -> None:
        self.job, self.region, self.blocks, self.channels = job, region, blocks, channels
        self.centre: Any = _Tap(self, centre_point(job), 1)
        self._starts = [0, *itertools.accumulate(job.operation.groups)]
        self._points = job.operation.points
        self._weights = job.operation.weights.astype(work)

    def first(self, group: int) -> Any:
        return self._tap(self._starts[group])

    def fold(self, state: State, step: Callable[[State, Tap], State], group: int = 0) -> State:
        return self._fold_over(range(*self._starts[group : group + 2]))(state, step)

    def fold_stretches(
        self, state: State, step: Callable[[State, Fold], State], group: int = 0
    ) -> State:
        taps = range(*self._starts[group : group + 2])
        folds = (self._fold_over(taps[i : i + STRETCH]) for i in range(0, len(taps), STRETCH))
        return functools.reduce(step, folds, state)

    def _fold_over(self, taps: range) -> Fold:
        return lambda state, step: functools.reduce(step, map(self._tap, taps), state)

    def repeat(
        self, state: State, is_open: Callable[[State], Any], step: Callable[[State], State]
    ) -> State:
        while is_open(state).any():
            state = step(state)
        return state

    def size_of(self, group: int) -> int:
        return self.job.operation.groups[group]

    def fold_groups(
        self,
        state: State,
        step: Callable[[State, int], State],
        is_open: Callable[[State], Any] | None = None,
    ) -> State:
        for group in range(len(self.job.operation.groups)):
            if is_open and not is_open(state).any():
                break
            state = step(state, group)
        return state

    def _tap(self, index: int) -> Any:
        return _Tap(self, self._points[index], self._weights[index])


def prepare_stencil(job: Job[Stencil], source: np.ndarray, *_: np.ndarray) -> Prepared:
    if job.operation.formula is Majority and job.window.samples >= _LEAST_SORTED_VOTES:
        return prepare_majority(job, source)
    return in_shape(source.shape, functools.partial(_stencil, job))


@np.errstate(all="ignore")
def _stencil(
    job: Job[Stencil], source: np.ndarray, result: np.ndarray, *others: np.ndarray
) -> None:
    formula = stencil_formula_for(job, result.shape[-1])
    channels = formula.recipe.channels
    for region, first in extended_blocks(job, source):
        blocks = [first, *(extended(job, other.reshape(source.shape), region) for other in others)]
        staged = [block.astype(formula.staged, copy=False) for block in blocks]
        for channel, values in enumerate(
            formula.results(_Around(job, region, staged, formula.work, channels))
        ):
            result[region][..., channel::channels] = values
