"""Stencils on bytes that care only for a sample's value: each level stands for all its taps.

So a large window costs its rim and the 256 levels, and not its area.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...._work import Job, Stencil
from ...borders import centre_point, layered_taps
from ...formulas import State
from ...stencil_formulas import (
    DifferenceMean,
    Hampel,
    InverseDifferenceMean,
    Majority,
    StencilFormula,
    stencil_formula_for,
)
from ..compiling.processors import host
from ..emitting.code import Code
from ..emitting.tiles import tiles
from ..emitting.vector import INDEX, Value, maximum, minimum, where
from ..lane_histograms import BLOCKS, LANES, LEVELS_A_BLOCK, MOST_SAMPLES, Histograms, Rims
from ..launch import TiledLaunch, frame_of
from .staging import Around, Specification, Staged

_USUAL_SHAPE = 1, 1080, 1920, 1
_TAP_COST_WITHOUT_AVX512 = 1.5  # times as much, timed with AVX2


class _Levels:
    """The windows of a strip. A formula takes it in place of an `Around`."""

    def __init__(self, code: Code, histograms: Histograms, around: Around) -> None:
        self._code, self._histograms, self.centre = code, histograms, around.centre
        self.no_counts = np.zeros_like(histograms.present.value)

    def fold(
        self,
        state: State,
        step: Callable[[State, Value, Value], State],
        ends: tuple[Value, Value] | None = None,
    ) -> State:
        """Runs step(state, sample, counts) from the least sample up.

        It may leave out those that no window holds, and those beyond the `ends` of every lane.
        """
        code, least = self._code, self._histograms.least_key
        source, variables = self.centre.at().dtype, [code.variable(part) for part in state]
        first, last = code.index(0), code.index(BLOCKS - 1)
        if ends:
            outermost = ends[0].extreme(minimum), ends[1].extreme(maximum)
            low, high = ((code.index(end) - least) // LEVELS_A_BLOCK for end in outermost)
            first, last = maximum(low, first), minimum(high, last)
        for block in code.range(first, last + 1):
            is_held = functools.reduce(operator.or_, self._histograms.counts_in(block)) != 0
            with code.when(is_held.any()):
                for level in code.range(block * LEVELS_A_BLOCK, (block + 1) * LEVELS_A_BLOCK):
                    sample = (level + least).astype(source).spread(LANES)
                    counts = self._histograms.counts_at(level)
                    stepped = step(tuple(own.value for own in variables), sample, counts)
                    for variable, part in zip(variables, stepped, strict=True):
                        variable.value = part
        return tuple(own.value for own in variables)


def _present(formula: StencilFormula, sample: Value, counts: Value) -> Value:
    return where(formula.is_missing(sample), 0, counts) if formula.recipe.has_nodata else counts


class _DifferenceMean(DifferenceMean):
    stages_source_type = True

    def evaluate(self, levels: Any) -> State:
        centre, (threshold,) = levels.centre.at().astype(self.work), self.parameters

        def add(state: State, sample: Value, counts: Value) -> State:
            value = sample.astype(self.work)
            kept = where(abs(value - centre) < threshold, _present(self, sample, counts), 0)
            return state[0] + kept.astype(np.int32) * value.astype(np.int32), state[1] + kept

        zeros = levels.no_counts.astype(np.int32), levels.no_counts
        total, count = levels.fold(zeros, add, (centre - threshold, centre + threshold))
        total, count = total.astype(self.recipe.total), count.astype(self.recipe.total)
        return (self.quotient(total, maximum(count, 1)),)


class _InverseDifferenceMean(InverseDifferenceMean):
    stages_source_type = True

    def evaluate(self, levels: Any) -> State:
        centre = levels.centre.at().astype(self.work)

        def add(state: State, sample: Value, counts: Value) -> State:
            value, taps = sample.astype(self.work), _present(self, sample, counts)
            weight = self.weight_across(value - centre) * taps.astype(self.work)
            return state[0] + weight, state[1] + weight * value

        weight, total = levels.fold((np.zeros_like(centre),) * 2, add)
        return (centre * 0.5 + self.mean_of(total, weight) * 0.5,)


class _Hampel(Hampel):
    def counts_of(self, levels: Any, is_near: Callable[[Value], Value]) -> State:
        def add(state: State, sample: Value, counts: Value) -> State:
            taps = _present(self, sample, counts)
            return state[0] + where(is_near(sample), taps, 0), state[1] + taps

        return levels.fold((levels.no_counts,) * 2, add)


class _Majority(Majority):
    def evaluate(self, levels: Any) -> State:
        def keep_the_commoner(state: State, sample: Value, counts: Value) -> State:
            (best, most), taps = state, _present(self, sample, counts)
            return where(taps > most, sample, best), maximum(taps, most)

        blank = np.zeros_like(levels.centre.at())
        return levels.fold((blank, levels.no_counts), keep_the_commoner)[:1]


class _Twin(NamedTuple):
    """The costs are timed with those of `lane_histograms`."""

    formula: type[StencilFormula]
    cost: float  # to form a result from its histogram
    tap_cost: float  # of the stencil that it replaces
    has_the_same_bits: bool = True


_TWINS: dict[type[StencilFormula], _Twin] = {
    DifferenceMean: _Twin(_DifferenceMean, 35, 0.12),
    InverseDifferenceMean: _Twin(_InverseDifferenceMean, 70, 0.37, has_the_same_bits=False),
    Hampel: _Twin(_Hampel, 20, 0.055),
    Majority: _Twin(_Majority, 20, math.nan),  # `by_votes` estimates that from the image
}


def suits(job: Job[Stencil]) -> bool:
    counts_fit = job.operation.groups[0] <= MOST_SAMPLES
    return job.operation.formula in _TWINS and job.source.itemsize == 1 and counts_fit


def is_faster(job: Job[Stencil], shape: tuple[int, ...]) -> bool:
    twin = _TWINS[job.operation.formula]
    by_taps = twin.tap_cost * job.operation.groups[0]
    if host().vector_bytes < 64:
        by_taps *= _TAP_COST_WITHOUT_AVX512
    if not twin.has_the_same_bits:
        shape = _USUAL_SHAPE  # so that a part of an image takes the same route as the whole
    return twin.cost < by_taps and Rims(layered_taps(job), shape).cost(twin.cost) < by_taps


def launch(job: Job[Stencil], shape: tuple[int, ...]) -> TiledLaunch:
    formula, twin = stencil_formula_for(job, shape[-1]), _TWINS[job.operation.formula]
    rims = Rims(layered_taps(job), shape)
    tables = rims.tables | {
        "points": 0,  # no tap is visited
        "tap_count": 0,
        "group_starts": 0,
        "centre": np.array(centre_point(job), INDEX),
        "parameters": np.array(formula.parameters),
    }
    recipe = formula.recipe._replace(formula=twin.formula)
    count_type = np.dtype(np.uint16 if job.operation.groups[0] < 2**16 else np.int32)
    return TiledLaunch(
        _emit,
        (Specification(recipe, frame_of(job, shape).of_any_depth()), count_type),
        job,
        shape,
        tables,
        tile=rims.tile,
        cost=rims.cost(twin.cost),
        column_multiple=LANES,
    )


def _emit(code: Code, specification: tuple[Specification, np.dtype]) -> None:
    stencil, count_type = specification
    staged = Staged(code, stencil)
    formula = staged.formula
    histograms = Histograms(code, count_type, staged.plane(0, 0), staged.line_at)
    result, found = code.array("result", formula.result), code.scratch(LANES, formula.result)
    for tile in tiles(code, staged.frame):
        staged.load(tile)
        for x in code.range(0, tile.length, LANES):
            for row in histograms.go_down(x, tile.height):
                levels: Any = _Levels(code, histograms, staged.around(row, x, LANES))
                (found[0],) = formula.results(levels)
                (tile.row_of(result, row) + x).copy_from(found, minimum(tile.length - x, LANES))
