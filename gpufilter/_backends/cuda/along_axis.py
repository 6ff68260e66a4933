"""Launches `reduce_axis.cu`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._integers import ceil_div
from ..._work import MODES
from ..formulas import Formula
from ..passes import Pass
from . import launch
from .launch import NULL, Grid, record, struct
from .pass_launch import PassLaunch, given_weight
from .source import assemble

_AXIS = record(
    length=np.int64,
    inner=np.int64,
    elements=np.int64,
    image_elements=np.int64,
    threads=np.int64,
    first_thread=np.int64,  # of this launch
    size=np.int32,
    before=np.int32,
    mode=np.int32,
)
_TAP_COST = 16  # instructions that read a tap
_AXIS_THREADS = 256


class AxisLaunch(PassLaunch):
    def __init__(self, formula: Formula, this_pass: Pass, whole: tuple[int, ...]) -> None:
        super().__init__(formula, this_pass, launch.widened(formula.accumulator))
        (outer, length, inner, _), window = this_pass.shape, this_pass.job.window
        self.this_pass = this_pass
        results_a_thread = 1 if this_pass.weights else window.sizes[0]
        threads = outer * inner * ceil_div(length, results_a_thread)
        cost = (
            (_TAP_COST + 2 * launch.cost_of(self.accumulator)) * window.sizes[0]
            if this_pass.weights
            else 0
        )
        step_threads = _AXIS_THREADS * launch.blocks_at_once(cost * _AXIS_THREADS)
        counts = length, inner, math.prod(whole), math.prod(whole[1:]), threads
        line = window.sizes[0], window.before[0], MODES.index(this_pass.job.modes[0])
        self.slices = [
            Grid(
                (ceil_div(min(step_threads, threads - first), _AXIS_THREADS),),
                struct(_AXIS, *counts, first, *line),
            )
            for first in range(0, threads, step_threads)
        ]
        self.weights = (
            launch.table(this_pass.weights[0].astype(self.accumulator))
            if this_pass.weights
            else NULL
        )
        own = {
            "Mode": launch.MODE,
            "Axis": _AXIS,
            "Index": launch.index_type(length),
            "WEIGHT": given_weight(formula),
        }
        self.kernel = launch.kernel(assemble("reduce_axis.cu", self.constants | own), "reduce_axis")
        self.description = f"reduce_axis, {results_a_thread} a thread"

    def __call__(
        self, source: Any, result: Any, centres: Any = None, image_values: Any = NULL
    ) -> None:
        centres = source if centres is None else centres
        suffixes = (
            result if self.this_pass.writes_states or self.this_pass.weights else self.new_states()
        )
        arrays = source, result, centres, suffixes, image_values
        for blocks, axis in self.slices:
            self.kernel(blocks, (_AXIS_THREADS,), (*arrays, axis, self.values, self.weights))
