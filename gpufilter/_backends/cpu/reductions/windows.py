"""Window reductions: plans the passes, and emits the kernel that fuses the last two axes.

Each row is fetched with its borders, lifted, and reduced along itself (`along_rows`); a ring of
such rows is reduced downwards (`down_columns`) and finished. Any further axes take a pass each
beforehand, which leaves states in a temporary array.
"""

from __future__ import annotations

import functools

import numpy as np

from .... import _forking, _kept
from ...._work import Job, Reduction
from ... import Prepared
from ...dense import LEAST_TRANSFORMED
from ...formulas import Formula, Variance, formula_for
from ...formulas.pooled import with_pooled_variance
from ...passes import Pass, passes
from ..emitting.code import Code
from ..emitting.tiles import tiles
from ..launch import TiledLaunch, frame_of
from ..specialising import Choice
from . import along_rows, byte_boxes, down_columns, weighing
from .byte_means import FixedPointMean, cheapest_formula, with_exact_doubles
from .exact_variance import with_exact_variance
from .narrow_trims import with_narrow_ends
from .rows import Fetching, Sink, Source, Specification, formula_in

_LINE_BYTES = 2**14
# Narrower tiles would fit the L2 cache, but lose more to their halos. A ring of weighed rows is
# read whole for every few result rows, and so has to fit.
_RING_BYTES, _WEIGHED_RING_BYTES = 2**20, 2**18
# In pixels. Narrower tiles lose more in starting their rows. But a far larger ring than this would
# be mapped afresh in each call, which took up to 100 times as long as its sums.
_LEAST_WIDTH, _LEAST_TALL_WIDTH, _MOST_RING_BYTES = 256, 64, 2**23
# In elements. A special kernel fetches short rows ahead, and takes steps that overrun them less.
# Timed on a Zen 5, that saves up to half of the time at 64, but costs long rows up to a tenth.
_SHORT_ROW, _SHORT_STEP = 1024, 64
# Timed by `bench/specialising.py`.
_GENERAL_COST, _GENERAL_SHARE = 0.8, 0.25  # beyond a special kernel's, and in proportion to it
_COMPILE_SECONDS, _COMPILE_SECONDS_A_TAP = 0.1, 0.004


def prepare_reduction(job: Job[Reduction], source: np.ndarray, *_: np.ndarray) -> Prepared:
    return _prepared(job, source.shape)


def prepare_masked_reduction(
    job: Job[Reduction],
    source: np.ndarray,
    result: np.ndarray,
    mask: np.ndarray,
    otherwise: Prepared,
) -> Prepared:
    leading_axes = range(len(job.window.sizes) - 2)
    if job.window.mask is None and any(map(job.window.changes, leading_axes)):
        return otherwise
    launch = _prepared(job, source.shape)
    return lambda source, result, mask: launch(source, result, None, mask)


@_kept.cache(128)
def _prepared(job: Job[Reduction], shape: tuple[int, ...]) -> Prepared:
    if job.window.weights and max(job.window.sizes) >= LEAST_TRANSFORMED:
        lines = _forking.imported(".long_lines", __package__)  # late, as they are rare
        if launch := lines.prepared(job, shape, _tap_by_tap):
            return launch
    return _tap_by_tap(job, shape)


def _tap_by_tap(job: Job[Reduction], shape: tuple[int, ...]) -> Prepared:
    job = with_exact_doubles(with_exact_variance(job))
    if job.operation.formula is Variance:  # `mmse` gains from float64's range, unlike this result
        job = with_pooled_variance(job)
    if job.window.mask is not None:  # imported late, as most scripts have only boxes
        return _forking.imported(".footprints", __package__).prepared(job, shape)
    job = with_narrow_ends(job)
    job = job.doing(job.operation._replace(adds_in_groups=job.window.weights is not None))
    formula = formula_for(job)
    *leading, last = (_choice(formula, this_pass) for this_pass in passes(job, formula, shape))
    if not leading and not formula.reads_image_value:
        return last

    def run(source: np.ndarray, result: np.ndarray, image_values: np.ndarray | None = None) -> None:
        if image_values is not None:
            image_values = image_values.astype(formula.parameter_type)
        current = source
        for launch in leading:
            states = np.empty((len(formula.empty), *shape), formula.accumulator)
            launch(current, states)
            current = states
        last(current, result, source, image_values)

    return run


def _choice(formula: Formula, this_pass: Pass) -> Choice:
    general, special = (_launch(formula, this_pass, is_general) for is_general in (True, False))
    taps = 0 if this_pass.weights is None else weighing.unrolled_taps(this_pass.weights)
    seconds = (_COMPILE_SECONDS + _COMPILE_SECONDS_A_TAP * taps) * len(formula.empty)
    return Choice(general, special, seconds)


def _launch(formula: Formula, this_pass: Pass, is_general: bool) -> TiledLaunch:
    frame, recipe = frame_of(this_pass.job, this_pass.shape), formula.recipe
    weighers, tables = weighing.weighers_for(formula, this_pass, is_general=is_general)
    is_fixed_point = weighers is not None and issubclass(weighers.down, weighing.FixedPointWeigher)
    is_whole = not (weighers or this_pass.reads_states or this_pass.writes_states)
    if is_general and is_whole and formula.subtracts and recipe.accumulator.itemsize == 2:
        # One kernel then serves both small and large windows.
        recipe = recipe._replace(accumulator=np.dtype(f"{recipe.accumulator.kind}4"))
    kind = FixedPointMean if is_fixed_point else cheapest_formula(recipe)
    tables |= along_rows.span_tables(frame.columns, formula) | {
        "fill": this_pass.fill,
        "parameters": np.array(formula.parameters),
        "weight": np.array([formula.weight, formula.headroom], recipe.accumulator)
        if _divides(formula, this_pass)
        else 0,
    }
    if is_general:
        recipe = recipe._replace(weight=None if _divides(formula, this_pass) else 1)
    specification = Specification(
        kind,
        recipe,
        frame.of_any_size() if is_general else frame,
        None if weighers else down_columns.stage_for(frame.rows, formula, is_general=is_general),
        weighers,
        this_pass.reads_states,
        this_pass.writes_states,
        fetching="whole" if is_general else _fetching(this_pass.shape),
    )
    ring_type = (
        recipe.accumulator if weighers or is_general else along_rows.row_type(frame, formula)
    )
    state_bytes = len(formula.empty) * (2 if is_fixed_point else ring_type.itemsize)
    ring_bytes = _WEIGHED_RING_BYTES if weighers else _RING_BYTES
    has_ring = is_general or not byte_boxes.suits(formula, this_pass, frame)
    row_bytes = min(_LINE_BYTES, ring_bytes // frame.rows) if has_ring else _LINE_BYTES
    column_bytes = state_bytes * frame.channels
    is_tall = has_ring and frame.rows * column_bytes * _LEAST_WIDTH > _MOST_RING_BYTES
    least_width = _LEAST_TALL_WIDTH if is_tall else _LEAST_WIDTH
    width = max(row_bytes // column_bytes, 4 * frame.columns, least_width)
    cost = len(formula.empty) * (1 if is_fixed_point else formula.accumulator.itemsize / 2)
    if formula.counts and not has_ring:
        cost /= 2
    if weighers:
        cost *= 1 + (frame.rows + frame.columns) / 8
    return TiledLaunch(
        _emit if has_ring else byte_boxes.emit,
        specification,
        this_pass.job,
        this_pass.shape,
        tables,
        tile=(this_pass.shape[-3], width),
        cost=cost + _GENERAL_COST + cost * _GENERAL_SHARE if is_general else cost,
        # Whole blocks of rows make float sums independent of the number of threads.
        row_multiple=1 if weighers or formula.subtracts else frame.rows,
    )


def _fetching(shape: tuple[int, ...]) -> Fetching:
    """For a special kernel. A general one has to serve every shape."""
    *_, height, width, channels = shape
    return "ahead" if height > 1 and width * channels <= _SHORT_ROW else "ends"


def _divides(formula: Formula, this_pass: Pass) -> bool:
    """Whether the window's weight matters. Weights in floats are scaled beforehand."""
    is_scaled = this_pass.weights is not None and formula.accumulator.kind == "f"
    return not (formula.picks or is_scaled)


def _emit(code: Code, specification: Specification) -> None:
    frame = specification.frame.resolved(code)
    specification = specification._replace(frame=frame)
    formula = formula_in(code, specification)
    if weighers := specification.weighers:
        across: along_rows.Stage = along_rows.Weighted(code, frame, formula, weighers)
        down: down_columns.Stage = down_columns.Weighted(code, frame, formula, weighers)
    else:
        assert specification.down
        across, down = (
            along_rows.stage(code, frame, formula),
            specification.down(code, frame, formula),
        )
    if specification.fetching == "ahead" and not weighers:
        across.step, down.lanes = min(across.step, _SHORT_STEP), min(down.lanes, _SHORT_STEP)
    rows = Source(code, specification, formula)
    sink = Sink(code, specification, formula, down.rows_at_once)
    for tile in tiles(code, frame):
        if formula.reads_image_value:
            image = tile.plane // code.arguments["volume_planes"]
            formula.parameters = (code.array("extra", formula.parameter_type)[image],)
        down.begin(tile)
        for row in code.range(0, tile.height + frame.rows - 1):
            fetched, prefetch = rows.stream(tile, row, max(across.step, down.lanes))
            reader = across.prepare(tile, fetched, rows.is_cheap, prefetch)
            down.consume(tile, row, reader, functools.partial(sink.row, tile), prefetch)
