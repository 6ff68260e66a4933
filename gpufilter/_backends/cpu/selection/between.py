"""A trimmed mean of floats from its two ends.

Every sample is confined to the ends and added, and then those that are trimmed are taken out as
so many ends. So a huge one leaves no trace.

The order of the terms depends on the footprint alone. So kernels that find the ends in different
ways give the same bits, and a call need not wait for the compile of the faster one.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...._work import Job, Selection
from ... import samples
from ...borders import layered_sizes
from ...ranks import ranks_of, sliding_changes
from ..compiling.processors import host
from ..emitting.code import Code, Pointer
from ..emitting.vector import INDEX, Value, maximum, minimum, where
from .statistic import Statistic, statistic_of

_COST_A_REGISTER, _STEPS_A_RUN = 3, 3  # timed by `bench/specialising.py`


def suits(job: Job[Selection]) -> bool:
    return job.operation.sums and job.source.kind == "f" and not job.has_gaps


def cost(job: Job[Selection]) -> float:
    runs = _runs_of(job)
    steps = job.window.samples + _STEPS_A_RUN * len(runs)
    return _COST_A_REGISTER * steps * _sum_type(job, runs).itemsize / host().vector_bytes


def statistic_between(job: Job[Selection]) -> tuple[Statistic, dict[str, Any]]:
    """In place of `statistic_of`."""
    (statistic, tables), runs = statistic_of(job), _runs_of(job)
    real = _sum_type(job, runs)
    tables |= {"runs": runs, "run_count": len(runs), "headroom": tables["headroom"].astype(real)}
    return statistic._replace(sum_type=real), tables


def _sum_type(job: Job[Selection], runs: np.ndarray) -> np.dtype:
    """The fewer samples are kept, the more the rounding of the whole sum weighs on their mean."""
    ranks, terms_in_turn = ranks_of(job), len(runs) + runs[:, -1].max()
    is_accurate = terms_in_turn * ranks.samples <= samples.FLOAT32_TERMS * ranks.kept
    return ranks.sum_type if is_accurate else np.dtype(np.float64)


def _runs_of(job: Job[Selection]) -> np.ndarray:
    """A row for each: its layer, row, first column and length."""
    ends, starts = sliding_changes(job.window.footprint.reshape(layered_sizes(job)), 2)
    return np.column_stack([starts, ends[:, 2] - starts[:, 2]]).astype(INDEX)


def lanes_of(code: Code, statistic: Statistic) -> int:
    """Several registers, so that one is added to while another waits for its last sum."""
    return code.lanes(np.dtype(statistic.sum_type), code.processor.vector_registers // 8)


def mean_between(
    code: Code,
    statistic: Statistic,
    ends: tuple[Value, Value],
    row_at: Callable[[Value, Value], Pointer],
    step: Any = 1,
) -> Value:
    """For a vector of windows. `row_at` gives their first samples in a layer and a row, and `step`
    is the distance between pixels."""
    real, given = np.dtype(statistic.sum_type), code.arguments
    low, high = (end.astype(real) for end in ends)
    headroom = code.array("headroom", real)[0].spread(low.lanes)
    total = code.variable(np.zeros_like(low))
    for run in code.range(0, given["run_count"]):
        layer, row, column, length = (code.array("runs", INDEX)[4 * run + i] for i in range(4))
        line, part = row_at(layer, row), code.variable(np.zeros_like(low))
        for x in code.range(column * step, (column + length) * step, step):
            sample = line.load(x, low.lanes).astype(real)
            part.value += minimum(maximum(sample, low), high) * headroom
        total.value += part.value
    trimmed, kept = given["first_rank"], given["samples"] - 2 * given["first_rank"]
    for end in low, high:
        total.value -= end * (trimmed.astype(real) * headroom)
    mean = minimum(maximum(total.value / (kept.astype(real) * headroom), low), high)
    mean = where((abs(low) < np.inf) & (abs(high) < np.inf), mean, low + high)
    return samples.convert(where(np.isnan(mean), np.nan, mean), statistic.result)
