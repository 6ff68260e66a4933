"""What the histogram and rank kernels are compiled for, apart from the window's box."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...._work import Holes, Job, Selection
from ... import samples
from ...ranks import first_rank_table, ranks_of
from ..emitting.code import Code, Pointer
from ..emitting.vector import Value, where

# A kernel that takes its box at run time costs this many times as much, as it lacks registers.
GENERAL_COST, COMPILE_SECONDS = 1.1, 0.15
_FLOAT32_TERMS = 2048


class Statistic(NamedTuple):
    source: np.dtype
    result: np.dtype
    has_nodata: bool
    holes: Holes
    sum_type: np.dtype | None  # of a trimmed mean

    @property
    def averages(self) -> bool:
        return self.sum_type is not None


def statistic_of(
    job: Job[Selection], *, adds_in_turn: bool = False
) -> tuple[Statistic, dict[str, Any]]:
    """With the arguments that complete it. Most kernels share a sum among a vector's lanes."""
    ranks = ranks_of(job)
    sum_type = ranks.sum_type
    most_terms = samples.FLOAT32_TERMS if adds_in_turn else _FLOAT32_TERMS
    if sum_type.kind == "f" and ranks.samples > most_terms:
        sum_type = np.dtype(np.float64)
    statistic = Statistic(
        job.source, job.result, job.has_nodata, job.holes, sum_type if ranks.averages else None
    )
    return statistic, {
        "samples": ranks.samples,
        "first_rank": ranks.first,
        "first_ranks": first_rank_table(job),
        "headroom": np.array([ranks.headroom], sum_type),
    }


def headroom_of(code: Code, statistic: Statistic) -> Value | int:
    """What scales each term of a sum."""
    is_scaled = statistic.averages and statistic.source.kind == "f"
    return code.array("headroom", statistic.sum_type)[0] if is_scaled else 1


def first_ranks_of(code: Code, present: Value, room: Pointer) -> Value:
    """For each lane's count of present samples. `room` holds one such vector."""
    room[0] = present
    for lane in code.range(0, present.lanes):
        room[lane] = code.array("first_ranks", np.int32)[room[lane]].astype(room.dtype)
    return room.load(0, present.lanes)


def mean_of_two(low: Value, high: Value, sum_type: np.dtype, result: np.dtype) -> Value:
    """Every algorithm forms it here, so that they all give the same bits."""
    headroom = samples.headroom(low.dtype, 2)
    first, second = ((end.astype(sum_type) * headroom).rounded() for end in (low, high))
    mean = samples.quotient(first + second, 2 * headroom, result)
    return where(low == high, samples.convert(low, result), mean)
