"""The commonest value of a large window: a count for each of the values in a sorted tile."""

from __future__ import annotations

import numpy as np

from ...._work import Job, Stencil
from ... import samples
from ...stencil_formulas import Majority
from ..emitting.code import Code
from ..emitting.tiles import WIDEST_STEP, Frame
from ..emitting.vector import Value, maximum, where
from ..launch import TiledLaunch, frame_of
from .ranked_tile import RANK, RankedTile, layout_of
from .snaking import SnakingWindow, tile_for
from .statistic import Statistic

# The stencil's time grows with the bytes of a window's counts, times its classes. Timed: from here,
# this kernel takes under twice as long on clean class maps, and a tenth as long on photographs.
_LEAST_BYTES = 800
_COST, _COST_A_RIM_SAMPLE = 200, 10  # in the units of `by_ranks`, whose sort it shares


def suits(job: Job[Stencil]) -> bool:
    if job.operation.formula is not Majority:
        return False
    return job.window.samples * Majority.work_type(job).itemsize >= _LEAST_BYTES


def launch(job: Job[Stencil], shape: tuple[int, ...]) -> TiledLaunch:
    statistic = Statistic(job.source, job.result, job.has_nodata, job.holes, sum_type=None)
    specification = statistic, frame_of(job, shape).of_any_depth()
    tile = tile_for(job, shape)
    tables = layout_of(job, tile)
    cost = _COST + _COST_A_RIM_SAMPLE * tables["across_count"]
    return TiledLaunch(
        _emit, specification, job, shape, tables, tile=tile, cost=cost, column_multiple=1
    )


class _Votes(SnakingWindow):
    """A class is the rank of a value among the different values of the tile."""

    def __init__(self, code: Code, ranked: RankedTile) -> None:
        super().__init__(code, ranked)
        self.counts = code.scratch(ranked.capacity + WIDEST_STEP, RANK)
        self.values = code.scratch(ranked.capacity, self.statistic.source)

    def begin_tile(self) -> None:
        """Puts each sample's class in the place of its rank. Nodata stays above all classes."""
        code, ranked = self.code, self.ranked
        classes = code.variable(0)
        for rank in code.long_range(0, ranked.present):
            value = ranked.value_of(rank)
            with code.when((rank == 0) | (value != self.values[maximum(classes.value - 1, 0)])):
                self.values[classes.value] = value
                classes.value += 1
            ranked.rank_at[ranked.order[rank]] = (classes.value - 1).astype(RANK)
        self.classes = classes.value
        self.counts.clear(self.classes)
        super().begin_tile()

    def _count(self, rank: Value, sign: int) -> None:
        self.counts[rank] += sign

    def value(self) -> Value:
        code, lanes = self.code, self.code.lanes(RANK)
        lane_numbers = code.vector(range(lanes), RANK)
        most = code.variable(code.value(0, RANK, lanes))
        for first in code.range(0, self.classes, lanes):
            is_class = lane_numbers < (self.classes - first).astype(RANK)
            most.value = maximum(most.value, where(is_class, self.counts.load(first, lanes), 0))
        greatest = most.value.extreme(maximum)
        winner = code.variable(0)
        with code.when(greatest > 0):
            with code.repeat_while(
                lambda: ~(self.counts.load(winner.value, lanes) == greatest).any()
            ):
                winner.value += lanes
            ties = (self.counts.load(winner.value, lanes) == greatest).bits()
            winner.value += np.bitwise_count(ties - 1 & ~ties)  # the first, and so the least
        return samples.convert(self.values[winner.value], self.statistic.result)


def _emit(code: Code, specification: tuple[Statistic, Frame]) -> None:
    statistic, frame = specification
    _Votes(code, RankedTile(code, statistic, frame.resolved(code))).write_tiles()
