"""Launches `reduce_axis.cu`, `reduce_long.cu` and `weigh_long.cu`."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import cupy as cp
import numpy as np

from ..._integers import ceil_div
from ..._work import MAX_CHANNELS, MODES
from ..formulas import Formula, parity_of
from ..passes import Pass
from . import launch
from .launch import NULL, WARP, Grid, record, struct
from .pass_launch import PassLaunch, given_weight
from .source import assemble

_AXIS = record(
    length=np.int64,
    inner=np.int64,
    elements=np.int64,
    image_elements=np.int64,
    size=np.int32,
    before=np.int32,
    mode=np.int32,
)
_SHARE = record(
    first_element=np.int64,  # where its first line starts
    abreast=np.int64,
    places=np.int64,  # of a line
    threads=np.int64,
    first_thread=np.int64,  # of this launch
)
_LAYOUT = record(
    elements=np.int64,  # of each part
    runs=np.int64,  # of a line
    span=np.int32,  # in runs
    middle_spans=np.int32,
    middle_runs=np.int32,  # that the spans leave over
)
_THREADS = 256  # as in lines.cuh
# Both divide every `sum_period`. A longer run shares more, but its states must fit in registers.
_LONG_RUN, _SHORT_RUN = 8, 4
_MOST_STATE_BYTES_OF_A_LONG_RUN = 48  # `tests/test_machine_code.py` finds spills at 72
_READING_COST = 16  # instructions
LEAST_LONG_WEIGHTS = 32  # modelled: with fewer, a tile is as fast
# Warps and their runs, by the words that a place takes in the rings. The longest that fit.
_STRETCHES = {1: (8, 16), 2: (8, 16), 4: (4, 8)}
_MOST_WEIGHED_A_BLOCK = WARP * max(map(math.prod, _STRETCHES.values()))


class Lines(NamedTuple):
    """Some of an array's, as `lines.cuh` describes."""

    first_element: int
    groups: int
    abreast: int

    def grids(self, places: int, cost: float, a_block: int = _THREADS) -> list[Grid]:
        """The blocks and the share of each launch, if a place takes so many instructions."""
        threads = self.groups * self.abreast * places
        at_once = a_block * launch.blocks_at_once(cost * a_block)
        return [
            Grid(
                (ceil_div(min(at_once, threads - first), a_block),),
                struct(_SHARE, self.first_element, self.abreast, places, threads, first),
            )
            for first in range(0, threads, at_once)
        ]


def axis_launch(formula: Formula, this_pass: Pass, whole: tuple[int, ...]) -> PassLaunch:
    size = this_pass.job.window.sizes[0]
    if this_pass.weights is None and size >= 2 * _LONG_RUN:
        return _LongLaunch(formula, this_pass, whole)
    is_brief = launch.is_brief(_MOST_WEIGHED_A_BLOCK * _weighing_cost(formula, size))
    if this_pass.weights is not None and size >= LEAST_LONG_WEIGHTS and is_brief:
        return _WeighingLaunch(formula, this_pass, whole)
    return _DirectLaunch(formula, this_pass, whole)


def _weighing_cost(formula: Formula, size: int) -> int:
    """About the instructions for a result."""
    return 2 * len(formula.empty) * launch.cost_of(formula.accumulator) * size


class _LinesLaunch(PassLaunch):
    def __init__(self, formula: Formula, this_pass: Pass, whole: tuple[int, ...]) -> None:
        super().__init__(formula, this_pass, launch.widened(formula.accumulator))
        job, (_, length, inner, _) = this_pass.job, this_pass.shape
        window = job.window.sizes[0], job.window.before[0], MODES.index(job.modes[0])
        self.axis = struct(_AXIS, length, inner, math.prod(whole), math.prod(whole[1:]), *window)
        self.joining_cost = len(formula.empty) * (
            _READING_COST + 2 * launch.cost_of(self.accumulator)
        )
        self.constants |= {
            "Mode": launch.MODE,
            "Axis": _AXIS,
            "Share": _SHARE,
            "Index": launch.index_type(length),
            "WEIGHT": given_weight(formula),
        }


class _OneKernelLaunch(_LinesLaunch):
    kernel: cp.RawKernel
    grids: list[Grid]
    threads = _THREADS
    weights: Any = NULL

    def __call__(
        self, source: Any, result: Any, centres: Any = None, image_values: Any = NULL
    ) -> None:
        arrays = source, result, source if centres is None else centres, image_values
        for blocks, share in self.grids:
            given = self.axis, share, self.values, self.weights
            self.kernel(blocks, (self.threads,), arrays + given)


class _DirectLaunch(_OneKernelLaunch):
    description = "reduce_axis, 1 a thread"

    def __init__(self, formula: Formula, this_pass: Pass, whole: tuple[int, ...]) -> None:
        super().__init__(formula, this_pass, whole)
        (outer, length, inner, _), size = this_pass.shape, this_pass.job.window.sizes[0]
        self.grids = Lines(0, outer, inner).grids(length, self.joining_cost * size)
        if this_pass.weights:
            self.weights = launch.table(this_pass.weights[0].astype(self.accumulator))
        self.kernel = launch.kernel(assemble("reduce_axis.cu", self.constants), "reduce_axis")


class _WeighingLaunch(_OneKernelLaunch):
    def __init__(self, formula: Formula, this_pass: Pass, whole: tuple[int, ...]) -> None:
        super().__init__(formula, this_pass, whole)
        assert this_pass.weights
        (outer, length, inner, _), weights = this_pass.shape, this_pass.weights[0]
        parts, steps, rings = len(formula.empty), len(weights), 1
        if formula.weighs_in_order:
            rings = 2 if parity_of(weights) else 1
            steps = (len(weights) - 1) // rings
        warps, run = _STRETCHES[rings * parts * self.accumulator.itemsize // 4]
        self.description, self.threads = f"weigh_long, {run} a thread", warps * WARP
        cost = _weighing_cost(formula, len(weights)) * warps * run
        self.grids = Lines(0, outer, inner).grids(ceil_div(length, warps * run), cost, WARP)
        self.weights = launch.table(np.pad(weights, (0, run)).astype(self.accumulator))
        own = {"WARPS": warps, "RUN": run, "REST": steps % run}
        own["ALONG_ROWS"] = inner <= MAX_CHANNELS
        self.kernel = launch.kernel(assemble("weigh_long.cu", self.constants | own), "weigh_long")


class _LongLaunch(_LinesLaunch):
    def __init__(self, formula: Formula, this_pass: Pass, whole: tuple[int, ...]) -> None:
        super().__init__(formula, this_pass, whole)
        parts = len(formula.empty)
        state_bytes = parts * self.accumulator.itemsize
        run = _LONG_RUN if state_bytes <= _MOST_STATE_BYTES_OF_A_LONG_RUN else _SHORT_RUN
        self.description = f"reduce_long, {run} a thread"
        middle = this_pass.job.window.sizes[0] // run - 1
        span, own_runs = math.isqrt(middle), ceil_div(this_pass.shape[1], run)
        runs = own_runs + middle - 1
        most_lines = max(launch.MOST_SCRATCH_BYTES // (2 * runs * state_bytes), 1)
        batches = list(_batches(this_pass.shape, most_lines))
        self.totals_shape = (parts, batches[0].groups * runs * batches[0].abreast)
        self.layout = struct(_LAYOUT, self.totals_shape[1], runs, span, *divmod(middle, span))
        source = assemble("reduce_long.cu", self.constants | {"RUN": run, "Layout": _LAYOUT})
        stages = (  # each with its places a line, and the states that a thread joins at most
            ("total_runs", runs, run),
            ("total_spans", runs - span + 1, span),
            ("reduce_long", own_runs, 2 * span + 4 * run),
        )
        self.kernels = [launch.kernel(source, name) for name, _, _ in stages]
        self.grids = [
            (stage, grid)
            for lines in batches
            for stage, (_, places, joins) in enumerate(stages)
            for grid in lines.grids(places, self.joining_cost * joins)
        ]

    def __call__(
        self, source: Any, result: Any, centres: Any = None, image_values: Any = NULL
    ) -> None:
        runs, spans = (cp.ndarray(self.totals_shape, self.accumulator) for _ in range(2))
        last = source, result, source if centres is None else centres, image_values, runs, spans
        arrays = (source, runs), (runs, spans), last
        for stage, (blocks, share) in self.grids:
            given = self.axis, share, self.values, self.layout
            self.kernels[stage](blocks, (_THREADS,), arrays[stage] + given)


def _batches(shape: tuple[int, ...], most_lines: int) -> Iterator[Lines]:
    """The first is the largest."""
    outer, length, inner, _ = shape
    groups, abreast = max(most_lines // inner, 1), min(most_lines, inner)
    for group in range(0, outer, groups):
        for line in range(0, inner, abreast):
            first_element = group * length * inner + line
            yield Lines(first_element, min(groups, outer - group), min(abreast, inner - line))
