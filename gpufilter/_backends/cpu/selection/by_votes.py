"""The commonest value of a large window: a count for each of the values in a sorted tile."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...._work import Job, Stencil
from ... import Prepared, samples
from ..compiling.processors import host
from ..emitting.code import Code
from ..emitting.tiles import WIDEST_STEP, Frame
from ..emitting.vector import Value, maximum, where
from ..launch import SECONDS_A_UNIT, TiledLaunch, frame_of
from .ranked_tile import RANK, RankedTile, layout_of
from .snaking import SnakingWindow, tile_for
from .statistic import Statistic

# Timed, in the units of `by_ranks`, whose sort this kernel shares.
_COST, _COST_A_RIM_SAMPLE = 200, 10
_STENCIL_COST_A_REGISTER = 3.7  # for each tap and round
_SPARE_ROUNDS = 2  # beyond a window's classes, since a vector waits for its slowest lane
_SAMPLED_WINDOWS = 64
_LEAST_SAMPLES = 32  # with fewer, the stencil wins even on photographs


def or_stencil(
    job: Job[Stencil],
    shape: tuple[int, ...],
    counting: Callable[[Job[Stencil], tuple[int, ...]], TiledLaunch],
    stencil: Prepared,
) -> Prepared:
    """The stencil takes a round for each class of a window, so the image decides between them."""
    if job.window.samples < _LEAST_SAMPLES:
        return stencil
    votes, size = counting(job, shape), math.prod(shape)
    registers = size * job.window.samples * job.source.itemsize / host().vector_bytes
    round_seconds = _STENCIL_COST_A_REGISTER * registers * SECONDS_A_UNIT
    most_classes = votes.seconds / round_seconds - _SPARE_ROUNDS
    if not 1 <= most_classes < job.window.samples:
        return votes if most_classes < 1 else stencil
    strides = [math.prod(shape[axis + 1 :]) for axis in range(1, len(shape) - 1)]
    corners = np.random.default_rng(0).integers(size, size=(_SAMPLED_WINDOWS, 1))
    places = (corners + np.argwhere(job.window.footprint) @ strides) % size

    def run(source: np.ndarray, result: np.ndarray) -> None:
        windows = np.sort(source.reshape(-1)[places], kind="stable")
        classes = 1 + np.count_nonzero(np.diff(windows)) / _SAMPLED_WINDOWS
        (stencil if classes <= most_classes else votes)(source, result)

    return run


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
