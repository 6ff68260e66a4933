"""Launches window reductions: `reduce_tile` wherever a window fits it, else `reduce_axis`."""

from __future__ import annotations

import functools
import math
from typing import Any

import cupy as cp
import numpy as np

from ..._integers import ceil_div
from ..._work import MODES, Job
from .. import Prepared
from ..formulas import Formula, formula_for, parity_of
from ..passes import Pass, passes
from . import launch
from .launch import NULL, SHARED_BYTES, WARP, Target, struct
from .source import Identifier, assemble

AXIS = np.dtype(
    [(name, np.int64) for name in ("length", "inner", "elements", "image_elements", "threads")]
    + [(name, np.int32) for name in ("size", "before", "mode")],
    align=True,
)
_LAYOUT = np.dtype([(name, np.int32) for name in ("tile_length", "pitch", "bands")])
_BAND = 8
_MOST_THREADS = 256
_LONGEST_DIRECT = 31  # beyond this side, totals of bands or runs count fewer instructions
_TALLEST_FUSED = 1024
_WEIGHT_BYTES = 3584  # of the 4 KB that a kernel's parameters may take


def prepare_reduction(
    job: Job, source: cp.ndarray, result: cp.ndarray, *values: cp.ndarray
) -> Prepared:
    *leading, last = _steps(job, source.shape, launch.target_of(source, result))
    if not leading and not values:
        return last.__call__

    def run(source: cp.ndarray, result: cp.ndarray, image_values: Any = None) -> None:
        values = NULL if image_values is None else image_values.astype(last.accumulator)
        current = source
        for step in leading:
            states = step.new_states()
            step(current, states, source, values)
            current = states
        last(current, result, source, values)

    return run


@functools.lru_cache(maxsize=256)
def _steps(job: Job, shape: tuple[int, ...], target: Target) -> list[_Step]:
    formula = formula_for(job)
    tiling = _Tiling(job, shape, formula)
    found = passes(job, formula, shape, fused=tiling.fits)
    if not tiling.fits:
        return [_AxisStep(formula, step, shape) for step in found]
    steps: list[_Step] = []
    for step in found:
        own = _Tiling(step.job, step.shape, formula)
        # A leading axis is the rows of an image whose columns are whole planes.
        is_tiled = step is found[-1] or (own.fits and step.shape[-2] >= WARP)
        steps.append(
            _TileStep(formula, step, own, target) if is_tiled else _AxisStep(formula, step, shape)
        )
    return steps


class _Tiling:
    """How `reduce_tile` cuts a row: few threads for occupancy, but enough to dwarf the halo."""

    def __init__(self, job: Job, shape: tuple[int, ...], formula: Formula) -> None:
        (rows, columns), channels = job.window.sizes[-2:], shape[-1]
        self.itemsize = launch.widened(formula.accumulator).itemsize
        self.parts = len(formula.empty)
        state_bytes, is_weighted = self.itemsize * self.parts, job.window.weights is not None
        self.pack = 4 if state_bytes == 4 else 2 if state_bytes == 8 else 1
        if formula.weighs_in_order and rows > _BAND:  # mirrored taps need as many registers again
            self.pack = min(self.pack, 2)
        self.run = 8 if state_bytes * channels <= 16 else 4
        self.has_band_totals = not is_weighted and rows > _LONGEST_DIRECT
        self.has_run_totals = not is_weighted and columns > _LONGEST_DIRECT
        halo = (columns - 1) * channels + -(job.window.before[-1] * channels) % self.pack
        stride, run_length = shape[-2] * channels, self.run * channels
        choices = []
        for threads in range(WARP, _MOST_THREADS + 1, WARP):
            # Tiles of whole 32-byte sectors, unless that wastes much of a narrow block.
            room = threads * self.pack - halo
            whole_sectors = math.lcm(run_length, 32 // job.result.itemsize)
            length = room - room % (whole_sectors if room >= 8 * whole_sectors else run_length)
            # The table of row offsets takes the rest of the shared memory.
            if length > 0 and self.shared_bytes(threads) <= SHARED_BYTES - 8 * (
                min(rows, 896) + _BAND
            ):
                spent = ceil_div(stride, length) * threads
                choices.append((spent * (1 + abs(threads - 128) / 2048), threads, length))
        self.fits = (
            bool(choices) and 4 * choices[-1][2] >= min(halo, 4 * stride) and rows <= _TALLEST_FUSED
        )
        self.fits &= not is_weighted or (rows + columns) * self.itemsize <= _WEIGHT_BYTES
        _, self.threads, self.length = min(choices, default=(0, 0, 0))

    def pitch(self, threads: int) -> int:
        """A shared row: the columns, a quad that reads may overrun into, and the runs' totals."""
        columns = threads * self.pack
        needed = (columns + self.has_run_totals * columns // self.run) * self.itemsize
        return (ceil_div(needed, 128) * 128 + 16) // self.itemsize

    def shared_bytes(self, threads: int) -> int:
        return _BAND * self.parts * self.pitch(threads) * self.itemsize


class _Step:
    def __init__(self, formula: Formula, step: Pass) -> None:
        self.accumulator = launch.widened(formula.accumulator)
        self.states_shape = (len(formula.empty), *step.shape)
        self.values = _values(formula, step, self.accumulator)
        parities = [0, 0]
        if formula.weighs_in_order and step.weights:
            parities = [parity_of(axis) for axis in step.weights]
        self.constants: dict[str, Any] = {
            "FORMULA": Identifier(type(formula).__name__),
            "Source": formula.source,
            "Result": formula.result,
            "Accumulator": self.accumulator,
            "Parameter": formula.parameter_type,
            "PARTS": len(formula.empty),
            "WEIGHT": formula.recipe.weight,
            "HAS_NODATA": formula.recipe.has_nodata,
            "READS_STATES": step.reads_states,
            "WRITES_STATES": step.writes_states,
            "READS_IMAGE_VALUE": formula.reads_image_value,
            "IS_WEIGHTED": step.weights is not None,
            "WEIGHS_IN_ORDER": formula.weighs_in_order,
            "DOWN_PARITY": parities[0],
            "ACROSS_PARITY": parities[1],
        }

    def new_states(self) -> cp.ndarray:
        return cp.ndarray(self.states_shape, self.accumulator)

    def __call__(
        self, source: Any, result: Any, centres: Any = None, image_values: Any = NULL
    ) -> None:
        raise NotImplementedError


class _AxisStep(_Step):
    def __init__(self, formula: Formula, step: Pass, whole: tuple[int, ...]) -> None:
        super().__init__(formula, step)
        (outer, length, inner, _), window = step.shape, step.job.window
        self.step = step
        self.threads = (
            outer * inner * (length if step.weights else ceil_div(length, window.sizes[0]))
        )
        counts = length, inner, math.prod(whole), math.prod(whole[1:]), self.threads
        self.axis = struct(
            AXIS, *counts, window.sizes[0], window.before[0], MODES.index(step.job.modes[0])
        )
        self.weights = (
            launch.table(step.weights[0].astype(self.accumulator)) if step.weights else NULL
        )
        own = {"Index": launch.index_type(length), "WEIGHT": _given_weight(formula)}
        source = assemble("reduce_axis.cu", self.constants | own)
        self.kernel = launch.kernel(source, "reduce_axis")

    def __call__(
        self, source: Any, result: Any, centres: Any = None, image_values: Any = NULL
    ) -> None:
        centres = source if centres is None else centres
        suffixes = result if self.step.writes_states or self.step.weights else self.new_states()
        arguments = (
            source,
            result,
            centres,
            suffixes,
            image_values,
            self.axis,
            self.values,
            self.weights,
        )
        self.kernel((ceil_div(self.threads, 256),), (256,), arguments)


class _TileStep(_Step):
    def __init__(self, formula: Formula, step: Pass, tiling: _Tiling, target: Target) -> None:
        super().__init__(formula, step)
        job, shape, self.tiling = step.job, step.shape, tiling
        height, stride = shape[-3], shape[-2] * shape[-1]
        constants = launch.tile_constants(job, shape, target) | self.constants
        constants |= {
            "PACK": tiling.pack,
            "RUN": tiling.run,
            "MOST_THREADS": _MOST_THREADS,
            "LEAST_BLOCKS": 2 if tiling.itemsize == 4 else 1,
            "HAS_BAND_TOTALS": tiling.has_band_totals,
            "HAS_RUN_TOTALS": tiling.has_run_totals,
        }
        # Modelled, that costs running sums 2%, but scans 12% and more, for their registers.
        if tiling.has_band_totals and tiling.has_run_totals and formula.subtracts:
            rows, columns = (_LONGEST_DIRECT + 1 + size % _BAND for size in job.window.sizes[-2:])
            constants |= launch.window_class(rows, columns, job.window.before[-1] % tiling.pack)
            constants["WEIGHT"] = _given_weight(formula)
        source = assemble("reduce_tile.cu", constants)
        self.kernel, self.band_kernel = (
            launch.kernel(source, name) for name in ("reduce_tile", "total_bands")
        )
        bands = ceil_div(height, _BAND) + job.window.sizes[-2] // _BAND
        self.grid = launch.grid_of(
            job, shape, ceil_div(stride, tiling.length), ceil_div(height, _BAND)
        )
        self.band_threads = min(128, ceil_div(stride, tiling.pack * WARP) * WARP)
        self.band_grid = launch.grid_of(
            job, shape, ceil_div(stride, self.band_threads * tiling.pack), bands
        )
        self.band_bytes = math.prod(shape[:-3]) * tiling.parts * bands * stride * tiling.itemsize
        weights = np.concatenate(step.weights or [np.ones(2)]).astype(self.accumulator)
        self.arguments = (
            self.grid.geometry,
            struct(_LAYOUT, tiling.length, tiling.pitch(tiling.threads), bands),
            self.values,
            launch.by_value(weights),
        )
        self.shared_bytes = tiling.shared_bytes(tiling.threads)

    def __call__(
        self, source: Any, result: Any, centres: Any = None, image_values: Any = NULL
    ) -> None:
        centres, totals = source if centres is None else centres, NULL
        if self.tiling.has_band_totals:
            totals = cp.cuda.alloc(self.band_bytes)  # in half the time of an array
            arguments = source, totals, self.band_grid.geometry, self.values
            self.band_kernel(self.band_grid.blocks, (self.band_threads,), arguments)
        arrays = source, result, centres, totals, image_values
        self.kernel(
            self.grid.blocks,
            (self.tiling.threads,),
            arrays + self.arguments,
            shared_mem=self.shared_bytes,
        )


def _given_weight(formula: Formula) -> int:
    """WEIGHT for a kernel that takes its window at run time. A weight of 1 has no reciprocal."""
    return int(formula.weight == 1)


def _values(formula: Formula, step: Pass, accumulator: np.dtype) -> Any:
    given = [
        ("weight_reciprocal", np.uint64),
        ("weight", accumulator),
        ("headroom", accumulator),
        ("parameters", formula.parameter_type, (2,)),
    ]
    fields = [
        ("given", np.dtype(given, align=True)),
        ("fill", accumulator if step.reads_states else formula.source, (len(step.fill),)),
        ("nodata", formula.source),
    ]
    reciprocal = ceil_div(2**64, formula.weight) % 2**64
    weight = 1 if formula.idempotent else formula.weight
    own = reciprocal, weight, formula.headroom, (*formula.parameters, 0, 0)[:2]
    nodata = formula.nodata if formula.recipe.has_nodata else 0
    return struct(np.dtype(fields, align=True), own, step.fill, nodata)
