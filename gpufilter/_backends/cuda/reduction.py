"""Launches window reductions: in bands of rows wherever a window fits a block, else by axes."""

from __future__ import annotations

import functools
import math
from typing import Any

import cupy as cp
import numpy as np

from ..._integers import ceil_div
from ..._work import MODES, Job, Reduction, Selection
from .. import Prepared, algorithms
from ..formulas import Formula, Mean, formula_for, parity_of
from ..passes import Pass, passes
from . import bands, launch
from .by_runs import by_runs
from .fixed_point import fixed_point
from .launch import NULL, WARP, Grid, Launch, Target, Tile, record, struct
from .packed_mean import with_packed_count
from .pooled_variance import with_pooled_variance
from .selection.by_network import by_network
from .source import Identifier, assemble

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
_MOST_NETWORK_SAMPLES = 81  # modelled: up to here, comparing every sample beats spans
_TAP_COST = 16  # instructions that read a tap
_AXIS_THREADS = 256
_LAYOUT = record(rows=np.int32, length=np.int32, pitch=np.int32)


def prepare_reduction(
    job: Job[Reduction], source: cp.ndarray, result: cp.ndarray, *values: cp.ndarray
) -> Prepared:
    if job.window.mask is not None:
        prepared = footprint_launch(job, source.shape, launch.target_of(source, result))
        algorithms.note(prepared.description)
        return prepared
    *leading, last = _launch(job, source.shape, launch.target_of(source, result))
    for each in *leading, last:
        algorithms.note(each.description)
    if not leading and not values:
        return last.__call__

    def run(source: cp.ndarray, result: cp.ndarray, image_values: Any = None) -> None:
        values = NULL if image_values is None else image_values.astype(last.accumulator)
        current = source
        for each in leading:
            states = each.new_states()
            each(current, states, source, values)
            current = states
        last(current, result, source, values)

    return run


def reduce_masked(
    job: Job[Reduction], source: cp.ndarray, result: cp.ndarray, mask: cp.ndarray
) -> bool:
    one_pass = _masked_launch(job, source.shape, launch.target_of(source, result, mask))
    if one_pass:
        algorithms.note(one_pass.description)
        one_pass(source, result, mask=mask)
    return bool(one_pass)


@functools.lru_cache(maxsize=256)
def _masked_launch(
    job: Job[Reduction], shape: tuple[int, ...], target: Target
) -> _BandLaunch | None:
    has_passes = any(map(job.window.changes, range(len(job.window.sizes) - 2)))
    if has_passes or job.window.mask is not None or job.operation.formula.reads_image_value:
        return None
    formula = formula_for(job := _cheapest(job))
    tile = bands.tile_for(job, shape, formula, target)
    return tile and _BandLaunch(formula, passes(job, formula, shape)[0], tile, target)


@functools.lru_cache(maxsize=256)
def _launch(job: Job[Reduction], shape: tuple[int, ...], target: Target) -> list[_PassLaunch]:
    formula = formula_for(job := _cheapest(job))
    is_fused = bands.tile_for(job, shape, formula, target) is not None
    found: list[_PassLaunch] = []
    for this_pass in passes(job, formula, shape, fused=is_fused):
        tile = bands.tile_for(this_pass.job, this_pass.shape, formula, target)
        # A leading axis is the rows of an image whose columns are whole planes, perhaps tiny ones.
        if is_fused and tile and (not this_pass.writes_states or this_pass.shape[-2] >= WARP):
            found.append(_BandLaunch(formula, this_pass, tile, target))
        else:
            found.append(_AxisLaunch(formula, this_pass, shape))
    return found


@functools.lru_cache(maxsize=256)
def footprint_launch(job: Job[Reduction], shape: tuple[int, ...], target: Target) -> Launch:
    formula = formula_for(job := with_pooled_variance(job))
    if formula.percentile is not None and job.window.samples <= _MOST_NETWORK_SAMPLES:
        selecting = job.doing(Selection("percentile", formula.percentile))
        if network := by_network(selecting, shape, target):
            return network
    this_pass = Pass(job, shape, None, np.array([job.cval]), False, False)
    common = _PassLaunch(formula, this_pass, launch.widened(formula.accumulator))
    constants = common.constants | {"WEIGHT": _given_weight(formula)}
    return by_runs(job, shape, target, formula, constants, common.values)


def _cheapest(job: Job[Reduction]) -> Job[Reduction]:
    return with_packed_count(with_pooled_variance(job))


class _PassLaunch:
    description: str

    def __init__(self, formula: Formula, this_pass: Pass, accumulator: np.dtype) -> None:
        self.accumulator = accumulator
        self.states_shape = (len(formula.empty), *this_pass.shape)
        arguments = record(
            weight_reciprocal=np.uint64,  # 2^64 / weight, rounded up
            short_reciprocal=np.uint32,  # 2^(32 + short_shift) / weight, rounded up
            short_shift=np.uint32,
            given_weight=accumulator,
            given_headroom=accumulator,
            parameters=(formula.parameter_type, max(formula.parameter_count, 1)),
            fill=(accumulator if this_pass.reads_states else formula.source, len(this_pass.fill)),
            nodata=formula.source,
        )
        short_shift = max((formula.weight - 1).bit_length() - 1, 0)
        self.values = struct(
            arguments,
            ceil_div(2**64, formula.weight) % 2**64,
            ceil_div(2 ** (32 + short_shift), formula.weight) % 2**32,
            short_shift,
            1 if formula.idempotent else formula.weight,
            formula.headroom,
            formula.parameters or 0,
            this_pass.fill,
            formula.nodata if formula.recipe.has_nodata else 0,
        )
        parities = [0, 0]
        if formula.weighs_in_order and this_pass.weights:
            parities = [parity_of(axis) for axis in this_pass.weights]
        self.constants: dict[str, Any] = {
            "FORMULA": Identifier(type(formula).__name__),
            "Source": formula.source,
            "Result": formula.result,
            "Accumulator": accumulator,
            "Parameter": formula.parameter_type,
            "Arguments": arguments,
            "PARTS": len(formula.empty),
            "WEIGHT": formula.recipe.weight,
            "WEIGHT_IS_ODD": formula.weight % 2 == 1,
            "HAS_SHORT_TOTALS": formula.weight * 256**formula.source.itemsize < 2**31,
            "HAS_NODATA": formula.recipe.has_nodata,
            "HAS_MASK": formula.recipe.has_mask,
            "HAS_GAPS": formula.recipe.has_gaps,
            "PLACES_VALUES": formula.places_values,
            **launch.hole_constants(formula.recipe.has_gaps, formula.recipe.holes),
            "READS_STATES": this_pass.reads_states,
            "WRITES_STATES": this_pass.writes_states,
            "READS_IMAGE_VALUE": formula.reads_image_value,
            "IS_WEIGHTED": this_pass.weights is not None,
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


class _AxisLaunch(_PassLaunch):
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
            "WEIGHT": _given_weight(formula),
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


class _BandLaunch(_PassLaunch):
    def __init__(self, formula: Formula, this_pass: Pass, tile: Tile, target: Target) -> None:
        job, shape, in_units = this_pass.job, this_pass.shape, fixed_point(formula, this_pass)
        accumulator = np.dtype(np.uint32) if in_units else launch.widened(formula.accumulator)
        super().__init__(formula, this_pass, accumulator)
        band, grid = (
            bands.band_for(job, shape[-1], formula, target),
            launch.grid_of(job, shape, tile),
        )
        constants = launch.tile_constants(job, shape, target) | self.constants
        constants |= {
            "BAND": band.rows,
            "PACK": band.pack,
            "RUN": band.run,
            "HAS_RUN_TOTALS": band.has_run_totals,
            "IS_FIXED_POINT": in_units is not None,
            "RESIDENT_THREADS": band.resident_threads,
            "Layout": _LAYOUT,
        }
        if in_units:
            constants |= {"FORMULA": Identifier("FixedPointMean"), "ACROSS_PARITY": 1}
        layout = struct(_LAYOUT, tile.rows, tile.length, band.pitch(tile.threads))
        self.arguments: tuple[Any, ...] = grid.geometry, layout, self.values
        self.shared_bytes = band.bytes(tile.threads)
        if band.is_in_strip:
            name = "reduce_strip"
            constants |= _strip_constants(formula, this_pass, band, tile)
            self.shared_bytes += bands.offset_bytes(job, tile)
        else:
            name = "reduce_tile"
            down, across = in_units or this_pass.weights or (np.ones(1), np.ones(1))
            weights = record(down=(accumulator, down.shape), across=(accumulator, across.shape))
            constants["Weights"] = weights
            self.arguments += (struct(weights, down, across),)
        self.kernel = launch.kernel(assemble(f"{name}.cu", constants), name)
        self.blocks, self.threads = grid.blocks, (tile.threads,)
        self.description = f"{name}{' in fixed point' if in_units else ''}, {tile}"

    def __call__(
        self,
        source: Any,
        result: Any,
        centres: Any = None,
        image_values: Any = NULL,
        mask: Any = NULL,
    ) -> None:
        arrays = source, result, source if centres is None else centres, mask, image_values
        self.kernel(
            self.blocks, self.threads, arrays + self.arguments, shared_mem=self.shared_bytes
        )


def _strip_constants(
    formula: Formula, this_pass: Pass, band: bands.Band, tile: Tile
) -> dict[str, Any]:
    job = this_pass.job
    is_of_bytes = formula.source == np.uint8 and not this_pass.reads_states
    own: dict[str, Any] = {
        "BANDS": 1 if formula.subtracts else tile.rows // band.rows,
        "ADDS_BYTES": is_of_bytes
        and isinstance(formula, Mean)
        and not job.has_gaps
        and formula.subtracts
        and band.pack == 4,
        "READS_AHEAD": formula.source.itemsize < 4 and not (this_pass.reads_states or job.has_mask),
        "HAS_FILL": "constant" in launch.plane_modes(job),
    }
    if band.has_run_totals:  # then the window is taken at run time, at a modelled cost under 10%
        columns = bands.WIDEST_DIRECT + 1 + job.window.sizes[-1] % bands.RUN
        own |= launch.window_class(1, columns, job.window.before[-1] % band.pack)
        own["WEIGHT"] = _given_weight(formula)
    return own


def _given_weight(formula: Formula) -> int:
    """WEIGHT for a kernel that takes its window at run time. A weight of 1 has no reciprocal."""
    return int(formula.weight == 1)
