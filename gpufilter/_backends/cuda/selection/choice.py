"""Chooses between networks, bit planes, gathering, sorting and three kinds of histogram."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import cupy as cp
import numpy as np

from .... import _kept
from ...._arithmetic import Program
from ...._integers import ceil_div
from ...._work import Job, Reduction, Selection, Window
from ... import Prepared, algorithms
from ...borders import layered_sizes
from ...formulas import formula_for
from ...ranks import ranks_of, trimming_by_runs
from .. import launch
from ..by_nesting import by_nesting
from ..launch import WARP, Launch, Target
from ..reduction import footprint_launch, in_groups
from .by_bitplanes import by_bitplanes, by_roomy_bitplanes, by_tall_bitplanes
from .by_columns import by_columns
from .by_gathering import by_gathering, is_thin
from .by_histograms import by_byte_histograms, by_warp_histograms
from .by_network import Finish, by_network
from .by_sorting import by_sorting
from .folded import Folded, by_folding
from .transposed import Transposed, by_transposing

Algorithm = Callable[[Job[Selection], tuple[int, ...], Target], Launch | None]

# Modelled: up to here, bit planes beat histograms at a trimmed mean of bytes.
_MOST_SUMMED_IN_A_BOX, _MOST_SUMMED_IN_A_SHAPE = 21 * 21, 600
_MOST_ROWS_OF_A_FLAT_BOX = 13  # so they do in any box that is no taller, since its rim is long
# Modelled. By the samples that are trimmed at each end: up to so many bytes, runs beat histograms.
# With a greater trim they beat nothing.
_MOST_BYTES_TRIMMED_BY_RUNS = {1: 4000, 2: 1000}
_HISTOGRAM_COST_A_ROW = 60  # of a disc of bytes, in the units of `ByNesting.cost`; modelled
# Modelled on boxes from 1×201 to 201×1: with more words, histograms or sorting beat bit planes.
_MOST_PLANE_WORDS = 68
# Modelled on boxes of bytes in volumes: to so many rows in all, bit planes beat `by_columns`.
_MOST_PLANE_ROWS, _MOST_SUMMED_PLANE_ROWS = 80, 40
_WIDEST_PACKED = 40  # to here rows share their last words, and planes still beat sorting
_LEAST_ROWS_TO_SORT = 8  # modelled: a flatter window is better off with cramped bit planes


def prepare_selection(job: Job[Selection], source: cp.ndarray, result: cp.ndarray) -> Prepared:
    prepared = _launch(job, source.shape, launch.target_of(source, result))
    algorithms.note(prepared.description)
    return prepared


def prepare_masked_selection(
    job: Job[Selection],
    source: cp.ndarray,
    result: cp.ndarray,
    mask: cp.ndarray,
    otherwise: Prepared,
) -> Prepared:
    network = _with_network(job, source.shape, launch.target_of(source, result, mask))
    if network:
        algorithms.note(network.description)
    return network or otherwise


def prepare_decision(
    job: Job[Selection],
    program: Program,
    numbers: Sequence[np.generic],
    source: cp.ndarray,
    result: cp.ndarray,
    otherwise: Prepared,
) -> Prepared:
    finish = Finish(program, tuple(number.tobytes() for number in numbers))
    network = _with_network(job, source.shape, launch.target_of(source, result), finish)
    if network:
        algorithms.note(network.description)
    return network or otherwise


_with_network = _kept.cache(64)(by_network)


@_kept.cache(256)
def _launch(
    job: Job[Selection], shape: tuple[int, ...], target: Target
) -> Launch | Transposed | Folded:
    if network := by_network(job, shape, target):
        return network
    reducing = trimming_by_runs(job)
    if reducing and (_favours_nesting(reducing, shape[-1]) or _favours_runs(job)):
        return footprint_launch(reducing, shape, target)
    target = target._replace(is_aligned=False)  # the others read single samples
    if _is_row(job.window) and (along_row := _for_wide_box(job, shape, target)):
        return along_row
    if transposed := by_transposing(job, shape, target, _for_wide_box):
        return transposed
    for_thin = (by_tall_bitplanes, by_gathering) if is_thin(job) else ()
    order = *for_thin, *_for_volumes(job), *_order_for(job)
    launches = (algorithm(job, shape, target) for algorithm in order)
    return next(filter(None, launches), None) or by_warp_histograms(job, shape, target)


def _for_volumes(job: Job[Selection]) -> tuple[Algorithm, ...]:
    """Those that serve a volume's box of bytes sooner than any in `_order_for`."""
    layers, rows, columns = layered_sizes(job)
    if layers == 1 or job.source.itemsize > 1 or job.window.mask is not None:
        return ()
    if job.operation.sums:
        return (by_columns,) if layers * rows > _MOST_SUMMED_PLANE_ROWS else ()
    if layers * rows > _MOST_PLANE_ROWS:
        return (by_columns,)
    return by_bitplanes if columns > WARP else by_roomy_bitplanes, by_columns


def _order_for(job: Job[Selection]) -> tuple[Algorithm, ...]:
    """The first that can serve the job is the fastest."""
    window, is_volume = job.window, layered_sizes(job)[0] > 1
    # Any other shape costs bit planes no more than its box, but the others twice as much.
    is_large_box = window.mask is None and _plane_words(window) > _MOST_PLANE_WORDS
    if is_large_box and window.sizes[-1] > _WIDEST_PACKED:
        return by_byte_histograms, by_sorting, by_bitplanes
    # The many short rows of a volume slow histograms most, and so do gaps.
    may_sort = window.sizes[-2] >= _LEAST_ROWS_TO_SORT and not job.operation.sums
    if may_sort and (is_volume or job.source.itemsize > 1):
        return by_roomy_bitplanes, by_sorting, by_bitplanes, by_byte_histograms
    most_summed = _MOST_SUMMED_IN_A_BOX if window.mask is None else _MOST_SUMMED_IN_A_SHAPE
    is_flat_box = window.mask is None and window.sizes[-2] <= _MOST_ROWS_OF_A_FLAT_BOX
    if job.operation.sums and window.samples > most_summed and not is_flat_box:
        return by_byte_histograms, by_bitplanes, by_sorting
    if is_large_box and not (job.has_gaps or is_volume):
        return by_roomy_bitplanes, by_byte_histograms, by_bitplanes, by_sorting
    return by_bitplanes, by_byte_histograms, by_sorting


def _is_row(window: Window) -> bool:
    return window.mask is None and window.samples == window.sizes[-1]


def _for_wide_box(
    job: Job[Selection], shape: tuple[int, ...], target: Target
) -> Launch | Folded | None:
    planes = by_bitplanes(job, shape, target)
    return planes or (by_folding(job, shape, target, _launch) if _is_row(job.window) else None)


def _plane_words(box: Window) -> float:
    """About the words of a bit plane that it covers. Rows of up to half a word share theirs."""
    columns = box.sizes[-1]
    row_words = ceil_div(columns, WARP) if columns > WARP // 2 else 0.5
    return box.samples // columns * row_words


def _favours_nesting(job: Job[Reduction], channels: int) -> bool:
    nesting = by_nesting(job, channels, formula_for(in_groups(job)))
    if nesting is None:
        return False
    rows = math.prod(job.window.sizes[:-1])
    return job.source.itemsize > 1 or nesting.cost <= _HISTOGRAM_COST_A_ROW * rows


def _favours_runs(job: Job[Selection]) -> bool:
    most = _MOST_BYTES_TRIMMED_BY_RUNS.get(ranks_of(job).first)
    return most is not None and (job.source.itemsize > 1 or job.window.samples <= most)
