"""What all the selection kernels are told."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...._integers import next_power_of_two
from ...._work import Job, Selection
from ...ranks import first_rank_table, ranks_of, sliding_changes
from .. import launch
from ..launch import NULL, Target, record

_RANKS = record(samples=np.int32, first=np.int32)
_RUN = record(line=np.int32, first_column=np.int32, end_column=np.int32)


def selection_constants(
    job: Job[Selection], shape: tuple[int, ...], target: Target
) -> dict[str, Any]:
    ranks = ranks_of(job)
    return launch.tile_constants(job, shape, target) | {
        "Sum": launch.widened(ranks.sum_type),
        "SAMPLES": ranks.samples,
        "AVERAGES": ranks.averages,
        "SUMS": job.operation.sums,
        "Ranks": _RANKS,
        "Run": _RUN,
    }


def for_any_window(job: Job[Selection], most_rows: int, most_columns: int) -> dict[str, Any]:
    """Only a sum of floats needs the samples' number, and only its next power of two."""
    is_scaled = job.operation.averages and job.source.kind == "f"
    most = next_power_of_two(job.window.samples) if is_scaled else 1
    return launch.window_class(most_rows, most_columns) | {"SAMPLES": most}


def rank_arguments(job: Job[Selection]) -> tuple[Any, Any]:
    """The ranks of a full window, and the first for each number of samples present."""
    ranks = ranks_of(job)
    full = launch.struct(_RANKS, ranks.samples, ranks.first)
    return full, launch.table(first_rank_table(job)) if job.has_nodata else NULL


def runs_of(footprint: np.ndarray, layer_rows: int, *, are_single: bool = False) -> np.ndarray:
    """Each run along a row, or each single sample, in a tile whose layers have so many rows."""
    ends, starts = sliding_changes(footprint, 2)
    if are_single:
        starts = np.argwhere(footprint)
        ends = starts + 1
    runs = np.empty(len(starts), _RUN)
    runs["line"] = starts[:, 0] * layer_rows + starts[:, 1]
    runs["first_column"], runs["end_column"] = starts[:, 2], ends[:, 2]
    return runs
