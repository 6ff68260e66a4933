"""Launches window reductions: in bands of rows wherever a window fits a block, else by axes."""

from __future__ import annotations

from typing import Any

import cupy as cp
import numpy as np

from ... import _kept
from ..._work import Job, Reduction, Selection
from .. import Prepared, algorithms
from ..formulas import Formula, Mean, formula_for
from ..formulas.pooled import with_pooled_variance
from ..passes import Pass, passes
from . import bands, by_planes, launch
from .along_axis import LEAST_LONG_WEIGHTS, axis_launch
from .by_nesting import by_nesting
from .by_runs import ByRuns
from .fixed_point import fixed_point
from .launch import NULL, WARP, Launch, Target, Tile, record, struct
from .packed_mean import PackedByteMean, with_packed_count
from .pass_launch import PassLaunch, given_weight
from .selection.by_network import by_network
from .source import Identifier, assemble
from .split_sums import LOW_BITS, with_split_sums

_MOST_NETWORK_SAMPLES = 81  # modelled: up to here, comparing every sample beats spans
_LAYOUT = record(rows=np.int32, length=np.int32, pitch=np.int32)


def prepare_reduction(
    job: Job[Reduction], source: cp.ndarray, result: cp.ndarray, *values: cp.ndarray
) -> Prepared:
    target = launch.target_of(source, result)
    if source.shape[-1] > 1 and not values and _suits_planes(job, source.shape, target):
        return by_planes.prepare(prepare_reduction, job, source.shape)
    if job.window.mask is not None:
        prepared = footprint_launch(job, source.shape, target)
        algorithms.note(prepared.description)
        return prepared
    *leading, last = _launch(job, source.shape, target)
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


@_kept.cache(256)
def _suits_planes(job: Job[Reduction], shape: tuple[int, ...], target: Target) -> bool:
    job = job if job.window.mask is not None else _cheapest(job)
    return by_planes.suits(job, shape, formula_for(job), target)


def prepare_masked_reduction(
    job: Job[Reduction],
    source: cp.ndarray,
    result: cp.ndarray,
    mask: cp.ndarray,
    otherwise: Prepared,
) -> Prepared:
    one_pass = _masked_launch(job, source.shape, launch.target_of(source, result, mask))
    if not one_pass:
        return otherwise
    algorithms.note(one_pass.description)
    return lambda source, result, mask: one_pass(source, result, source, NULL, mask)


@_kept.cache(256)
def _masked_launch(
    job: Job[Reduction], shape: tuple[int, ...], target: Target
) -> _BandLaunch | None:
    has_passes = any(map(job.window.changes, range(len(job.window.sizes) - 2)))
    if has_passes or job.window.mask is not None:
        return None
    formula = formula_for(job := _cheapest(job))
    tile = bands.tile_for(job, shape, formula, target)
    return tile and _BandLaunch(formula, passes(job, formula, shape)[0], tile, target)


@_kept.cache(256)
def _launch(job: Job[Reduction], shape: tuple[int, ...], target: Target) -> list[PassLaunch]:
    formula = formula_for(job := _cheapest(job))
    is_fused = bands.tile_for(job, shape, formula, target) is not None
    found: list[PassLaunch] = []
    for this_pass in passes(job, formula, shape, fused=is_fused):
        split = with_split_sums(formula, this_pass) if is_fused else None
        tile = bands.tile_for(this_pass.job, this_pass.shape, split or formula, target)
        if tile and _suits_bands(formula, this_pass, is_fused=is_fused):
            found.append(_BandLaunch(split or formula, this_pass, tile, target, bool(split)))
        else:
            found.append(axis_launch(formula, this_pass, shape))
    return found


def _suits_bands(formula: Formula, this_pass: Pass, *, is_fused: bool) -> bool:
    if not this_pass.writes_states:
        return is_fused
    rows = this_pass.job.window.sizes[0]
    # Modelled: `reduce_long` is the faster for tall columns of floats, and `weigh_long` as fast.
    is_slow = rows > bands.TALLEST_SHORT_START and formula.accumulator.kind == "f"
    is_slow |= this_pass.weights is not None and rows >= LEAST_LONG_WEIGHTS
    # A leading axis is the rows of an image whose columns are whole planes, perhaps tiny ones.
    return this_pass.shape[-2] >= WARP and (is_fused or not is_slow)


@_kept.cache(256)
def footprint_launch(job: Job[Reduction], shape: tuple[int, ...], target: Target) -> Launch:
    percentile = job.operation.formula.percentile
    if percentile is not None and job.window.samples <= _MOST_NETWORK_SAMPLES:
        selecting = job.doing(Selection("percentile", percentile))
        if network := by_network(selecting, shape, target):
            return network
    for attempt in in_groups(job), job:  # the second takes float64, where groups are not enough
        formula = formula_for(attempt := with_pooled_variance(attempt))
        ways = ByRuns(attempt, shape[-1], formula, target), by_nesting(attempt, shape[-1], formula)
        if accurate := [way for way in ways if way and way.terms_in_turn <= formula.most_terms]:
            break
    this_pass = Pass(attempt, shape, None, np.array([job.cval]), False, False)
    common = PassLaunch(formula, this_pass, launch.widened(formula.accumulator))
    constants = common.constants | {"WEIGHT": given_weight(formula)}
    # For floats only the window and the types decide, so that all tiles of an image add alike.
    is_exact = formula.accumulator.kind != "f"
    best = min(accurate, key=lambda way: way.cost_in(shape) if is_exact else way.cost)
    return best.launch(shape, target, constants, common.values)


def in_groups(job: Job[Reduction]) -> Job[Reduction]:
    return job.doing(job.operation._replace(adds_in_groups=True))


def _cheapest(job: Job[Reduction]) -> Job[Reduction]:
    return with_packed_count(with_pooled_variance(in_groups(job)))


class _BandLaunch(PassLaunch):
    def __init__(
        self, formula: Formula, this_pass: Pass, tile: Tile, target: Target, is_split: bool = False
    ) -> None:
        job, shape, in_units = this_pass.job, this_pass.shape, fixed_point(formula, this_pass)
        accumulator = np.dtype(np.uint32) if in_units else launch.widened(formula.accumulator)
        super().__init__(formula, this_pass, accumulator)
        band, grid = (
            bands.band_for(job, shape, formula, target),
            launch.grid_of(job, shape, tile),
        )
        constants = launch.tile_constants(job, shape, target) | self.constants
        constants |= {
            "BAND": band.rows,
            "PACK": band.pack,
            "RUN": band.run,
            "HAS_RUN_TOTALS": band.has_run_totals,
            "IS_FIXED_POINT": in_units is not None,
            "LIFTS_WORDS": isinstance(formula, PackedByteMean) and not this_pass.reads_states,
            "LOW_BITS": LOW_BITS if is_split else 0,
            "RESIDENT_THREADS": bands.launch_bound(band, tile, shape, target),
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
        "SPANS_IMAGE": tile.across(this_pass.shape) == 1,
    }
    if band.has_run_totals:  # then the window is taken at run time, at a modelled cost under 10%
        columns = bands.WIDEST_DIRECT + 1 + job.window.sizes[-1] % bands.RUN
        own |= launch.window_class(1, columns, job.window.before[-1] % band.pack)
        own["WEIGHT"] = given_weight(formula)
    return own
