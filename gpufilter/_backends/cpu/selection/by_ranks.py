"""Large windows of any shape and sample type, after Suomela's mf2d.

A tile is sorted once (`ranked_tile`), and the window snakes over it as a set of ranks
(`rank_windows`).
"""

from __future__ import annotations

from typing import NamedTuple

from ...._work import Job, Selection
from ...ranks import ranks_of
from ..emitting.code import Code
from ..emitting.tiles import Frame
from ..launch import TiledLaunch, frame_of
from .rank_windows import Window
from .ranked_tile import RankedTile, layout_of, sorting_cost, words_walked
from .running_sum import RunningSum
from .snaking import tile_for
from .statistic import GENERAL_COST, Statistic, statistic_of

# A footprint with fewer samples for each one on its rim is summed afresh more quickly. Both ways
# took as long for a disc of radius 31, as in `bench/specialising.py`.
_LEAST_DEPTH_FOR_A_SUM = 48


class Specification(NamedTuple):
    statistic: Statistic
    frame: Frame
    keeps_sum: bool


def launch(job: Job[Selection], shape: tuple[int, ...], *, is_general: bool) -> TiledLaunch:
    frame = frame_of(job, shape)
    tile = tile_for(job, shape)
    statistic, tables = statistic_of(job)
    tables |= layout_of(job, tile)
    rim = tables["across_count"]
    keeps_sum = job.operation.sums and ranks_of(job).sum_type.kind != "f"
    keeps_sum &= job.window.samples > _LEAST_DEPTH_FOR_A_SUM * rim
    compiled_frame = frame.of_any_depth() if is_general else frame
    specification = Specification(statistic, compiled_frame, keeps_sum)
    cost = _cost(job, tile, rim, keeps_sum) * (GENERAL_COST if is_general else 1)
    return TiledLaunch(
        _emit, specification, job, shape, tables, tile=tile, cost=cost, column_multiple=1
    )


def _cost(job: Job[Selection], tile: tuple[int, int], rim: int, keeps_sum: bool) -> float:
    """Sorting, moving the window, and summing it. Timed by `bench/specialising.py`."""
    moving = 15 * (rim + words_walked(job, tile, rim))
    summing = moving if job.operation.averages else 0  # for the second cursor
    if job.operation.sums:
        summing += 200 + (moving if keeps_sum else 0.7 * job.window.samples)
    return 90 + sorting_cost(job, tile) + moving + summing


def _emit(code: Code, specification: Specification) -> None:
    statistic, frame, keeps_sum = specification
    ranked = RankedTile(code, statistic, frame.resolved(code))
    between = RunningSum(code, ranked) if keeps_sum else None
    Window(code, ranked, between).write_tiles()
