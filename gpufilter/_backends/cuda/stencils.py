"""Launches stencils."""

from __future__ import annotations

from typing import Any, NamedTuple

import cupy as cp
import numpy as np

from ... import _kept
from ..._integers import round_up
from ..._work import Job, Stencil, Window
from .. import Prepared, algorithms
from ..borders import centre_point, layered_sizes
from ..dense import is_dense
from ..stencil_formulas import STRETCH, Majority, StencilFormula, stencil_formula_for
from . import launch
from .dense import dense_launch
from .launch import MOST_UNROLLED, NULL, SHARED_BYTES, Launch, Target, Tile, record, struct
from .majority import InPasses, majority_launch
from .source import Identifier, assemble

_THREADS, _WIDTH = 256, 64
_THREAD_ROWS = _THREADS // _WIDTH
# Modelled. Taller tiles stage less halo, and more pixels at once share more of their reads.
_HEIGHTS = (32, 16, 8, 4)
_PIXELS_AT_ONCE = (8, 4, 2, 1)
_MOST_WEIGHT_BYTES = 3584  # of the 4 KB that a kernel's parameters may take
_MOST_DENSE_UNROLLED = 121  # beyond it, the loops of correlate.cu are as fast
_LEAST_MEAN_RUN = 12  # modelled: a run costs as much as looking up so many taps' offsets
_LEAST_LINEAR_PIXELS = 4  # modelled: with fewer at once, correlate.cu shares more of its reads
_MOST_HELD_TAPS = 121  # a hungry compiler keeps them and their weights for the next pixel
_SCRATCH_HEIGHT = 16  # modelled: 32 rows stage less halo, but leave a launch's last wave emptier
_CACHE_LINE = 128
_MOST_STAGED_BYTES = 2**31 - 1  # so that offsets in a tile have 32 bits
_BOX_CLASS = 4  # fewer kernels, against a few more staged rows


def prepare_stencil(
    job: Job[Stencil], source: cp.ndarray, result: cp.ndarray, *others: Any
) -> Prepared:
    prepared = _launch(job, source.shape, launch.target_of(source, *others))
    algorithms.note(prepared.description)
    if not others:
        return prepared.__call__  # an array is passed just as a struct of its address is

    def run(source: cp.ndarray, result: cp.ndarray, *others: cp.ndarray) -> None:
        addresses = np.array([array.data.ptr for array in (source, *others)], np.uint64)
        prepared(launch.by_value(addresses), result)

    return run


def _in_rounded_box(job: Job[Stencil]) -> Job[Stencil]:
    """The same taps in a larger box, which similar windows share."""
    window, taps = job.window, job.operation
    before, after = (
        np.array([round_up(reach, _BOX_CLASS) for reach in side[-2:]])
        for side in (window.before, window.after)
    )
    points = taps.points + np.array([0, *(before - window.before[-2:])])
    box = Window(
        (*window.sizes[:-2], *(before + after + 1).tolist()),
        (*window.before[:-2], *before.tolist()),
    )
    return job._replace(window=box, operation=taps._replace(point_bytes=points.tobytes()))


class _StencilTile(NamedTuple):
    height: int
    pixels_at_once: int = 1
    is_unrolled: bool = False
    scratch_bytes: int = 0  # if it lies in global memory


def _staged_type(formula: StencilFormula) -> np.dtype:
    return formula.source if formula.stages_source_type else launch.widened(formula.work)


def _cost(job: Job[Stencil], formula: StencilFormula) -> float:
    """About the instructions for a result, at most."""
    instruction = max(launch.cost_of(formula.work), launch.cost_of(formula.parameter_type))
    tap = formula.tap_instructions * instruction
    return sum(job.operation.groups) * formula.most_rounds(job) * tap


def _brief_heights(job: Job[Stencil], formula: StencilFormula) -> list[int]:
    """From the tallest. The lowest is always among them."""
    row_cost = _WIDTH * _cost(job, formula)
    return [own for own in _HEIGHTS if own == _THREAD_ROWS or launch.is_brief(own * row_cost)]


def _staged_bytes(
    job: Job[Stencil], channels: int, formula: StencilFormula, height: int, planes: int
) -> int:
    layers, rows, _ = layered_sizes(job)
    pitch = launch.staged_pitch(job, channels, _WIDTH * formula.recipe.channels)
    row_offset_bytes = 8
    row_bytes = pitch * _staged_type(formula).itemsize * planes + row_offset_bytes
    return layers * (height + rows - 1) * row_bytes


def _shared_height(
    job: Job[Stencil], channels: int, formula: StencilFormula, *, derives: bool = False
) -> int:
    """0 if no tile fits in shared memory."""
    alignment = 64
    for height in _brief_heights(job, formula):
        # The tallest tile is worth its memory only while several blocks stay resident.
        budget = SHARED_BYTES // 3 if height == _HEIGHTS[0] else SHARED_BYTES - alignment
        if _staged_bytes(job, channels, formula, height, formula.sources + derives) <= budget:
            return height
    return 0


def _listed_tile(job: Job[Stencil], channels: int, formula: StencilFormula) -> _StencilTile:
    if height := _shared_height(job, channels, formula):
        return _StencilTile(height)
    height = min(_brief_heights(job, formula)[0], _SCRATCH_HEIGHT)
    size = round_up(_staged_bytes(job, channels, formula, height, formula.sources), _CACHE_LINE)
    if size > _MOST_STAGED_BYTES:
        raise ValueError(
            f"the window is too large for a GPU, where a tile with its halo would take {size:,} "
            f"bytes, and at most {_MOST_STAGED_BYTES:,} are possible; use backend='cpu'"
        )
    return _StencilTile(height, scratch_bytes=size)


def _unrolled_tile(
    job: Job[Stencil], channels: int, formula: StencilFormula, target: Target
) -> _StencilTile | None:
    derives, taps = bool(formula.derived_tap_instructions), sum(job.operation.groups)
    height = _shared_height(job, channels, formula, derives=derives)
    words = launch.widened(formula.work).itemsize // 4
    a_tap = formula.derived_tap_instructions or formula.tap_instructions
    instructions = taps * a_tap * formula.recipe.channels * words
    if not formula.unrolls or 4 * words * taps > _MOST_WEIGHT_BYTES:
        return None
    is_hungry = derives and target.architecture >= launch.HUNGRY_ARCHITECTURE
    for pixels in (1,) if is_hungry and taps * words > _MOST_HELD_TAPS else _PIXELS_AT_ONCE:
        if pixels * _THREAD_ROWS <= height and pixels * instructions <= MOST_UNROLLED:
            return _StencilTile(height, pixels, True)
    return None


def _run_stops(
    job: Job[Stencil], formula: StencilFormula, listed: np.ndarray, channels: int
) -> np.ndarray | None:
    """Where each tap's run ends. None where runs were modelled to be slower than single taps."""
    stops = np.append(np.flatnonzero(np.diff(listed["offset"]) != channels) + 1, len(listed))
    is_plain = (listed["weight"] == 1).all() and formula.most_rounds(job) == 1
    if not is_plain or len(listed) < _LEAST_MEAN_RUN * len(stops):
        return None
    return stops.repeat(np.diff(stops, prepend=0)).astype(np.int32)


@_kept.cache(256)
def _launch(job: Job[Stencil], shape: tuple[int, ...], target: Target) -> Launch | InPasses:
    channels, formula = shape[-1], stencil_formula_for(job, shape[-1])
    if isinstance(formula, Majority) and (counting := majority_launch(job, shape, target)):
        return counting
    is_large = job.window.samples > _MOST_DENSE_UNROLLED or formula.repairs
    tile = None if is_dense(job) and is_large else _unrolled_tile(job, channels, formula, target)
    if formula.is_linear and (tile is None or tile.pixels_at_once < _LEAST_LINEAR_PIXELS):
        return dense_launch(job, shape, target)
    if tile is None:
        job = _in_rounded_box(job)
        tile = _listed_tile(job, channels, formula)
    if launch.is_signal(job, shape) and not tile.scratch_bytes:
        tile = tile._replace(height=_THREAD_ROWS, pixels_at_once=1)
    taps, work = job.operation, launch.widened(formula.work)
    length = _WIDTH * formula.recipe.channels
    pitch = launch.staged_pitch(job, channels, length)
    layer_pitch = (tile.height + job.window.sizes[-2] - 1) * pitch
    listed = np.zeros(len(taps.points), record(weight=work, offset=np.int32))
    listed["weight"], listed["offset"] = taps.weights, taps.points @ [layer_pitch, pitch, channels]
    group_starts = np.cumsum([0, *taps.groups], dtype=np.int32)
    run_stops = None if tile.is_unrolled else _run_stops(job, formula, listed, channels)
    compiled_in = listed if tile.is_unrolled else np.zeros_like(listed[:1])
    parameters = record(
        values=(launch.widened(formula.parameter_type), max(formula.parameter_count, 1)),
        weights=(work, len(compiled_in)),
    )
    constants = launch.tile_constants(job, shape, target) | {
        "FORMULA": Identifier(type(formula).__name__),
        "Work": work,
        "GrandTotal": launch.widened(formula.recipe.total),
        "STRETCH": STRETCH,
        "HEADROOM": formula.headroom,
        "Staged": _staged_type(formula),
        "SOURCES": formula.sources,
        "DERIVES": tile.is_unrolled and bool(formula.derived_tap_instructions),
        "Sources": record(addresses=(np.uint64, formula.sources)),
        "JOINED": formula.recipe.channels,
        "GROUPS": len(taps.groups),
        "LIMB_BITS": 1,
        "LIMBS": 1,
        "GROUPS_DIFFER": False,
        "CENTRE_LAYER": centre_point(job)[0],
        "THREADS": _THREADS,
        "HEIGHT": tile.height,
        "WIDTH": _WIDTH,
        "SCRATCH_BYTES": tile.scratch_bytes,
        "IS_UNROLLED": tile.is_unrolled,
        "IS_IN_RUNS": run_stops is not None,
        "PIXELS_AT_ONCE": tile.pixels_at_once,
        "OFFSETS": compiled_in["offset"],
        "GROUP_STARTS": group_starts if tile.is_unrolled else np.zeros_like(group_starts),
        "LONGEST_GROUP": max(taps.groups) if tile.is_unrolled else 1,
        "Parameters": parameters,
        "ListedTap": listed.dtype,
    }
    tables = (
        struct(parameters, formula.parameters or 0, compiled_in["weight"]),
        NULL if tile.is_unrolled else launch.table(listed),
        NULL if tile.is_unrolled else launch.table(group_starts),
        NULL if run_stops is None else launch.table(run_stops),
        *([] if tile.scratch_bytes else [NULL]),  # or the launch adds the scratch
    )
    source = assemble("stencil.cu", constants | formula.constants)
    results = Tile(tile.height, length, _THREADS)
    cost = _cost(job, formula)
    prepared = Launch.over_tiles(
        "stencil", source, job, shape, results, *tables, cost=cost, scratch_bytes=tile.scratch_bytes
    )
    how = f"unrolled for {tile.pixels_at_once} pixels" if tile.is_unrolled else "by a table"
    prepared.description += f", {how}{'' if run_stops is None else ' of runs'}"
    prepared.description += ", staged in global memory" if tile.scratch_bytes else ""
    return prepared
