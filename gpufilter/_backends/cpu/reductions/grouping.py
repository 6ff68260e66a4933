"""Combines many states, in groups where float32 would not stay accurate otherwise."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...._work import Job, Reduction
from ...borders import layered_sizes
from ...formulas import Formula, State, formula_for, run_count
from ...formulas.pooled import with_pooled_variance
from ...samples import FLOAT32_TERMS
from ..emitting.code import Code
from ..emitting.vector import minimum
from .stacks import stacked_cut

_GROUP = 128  # half of FLOAT32_TERMS, since the groups' own sum rounds too; counted, not timed
_MOST_RUNS = 64 * _GROUP  # each has a few pieces, whose groups are then combined in turn


def in_groups(job: Job[Reduction]) -> Job[Reduction]:
    """A job under a footprint, where that spares it float64."""
    grouped = job.doing(job.operation._replace(adds_in_groups=True))
    grouped = with_pooled_variance(grouped)
    if formula_for(grouped).accumulator == formula_for(job).accumulator:
        return job
    # Nested rows are taken up in turn, once for each of their lengths.
    lengths = np.unique(job.window.footprint.sum(axis=-1))
    return grouped if len(lengths) <= FLOAT32_TERMS and _has_few_pieces(job) else job


def _has_few_pieces(job: Job[Reduction]) -> bool:
    """A fine grid has many runs, but they stack."""
    footprint = job.window.footprint.reshape(layered_sizes(job))
    if run_count(footprint) <= _MOST_RUNS:
        return True
    return len(stacked_cut(footprint, may_overlap=False).pieces) <= _MOST_RUNS


def combined(
    code: Code, formula: Formula, count: Any, state_at: Callable[[Any], State], *, in_groups: bool
) -> State:
    """Of at least one state."""

    def in_turn(first: Any, number: Any) -> State:
        def join(state: State, i: Any) -> State:
            return formula.combine(state, state_at(first + i + 1))

        return code.fold(number - 1, state_at(first), join)

    def join_group(state: State, i: Any) -> State:
        first = (i + 1) * _GROUP
        return formula.combine(state, in_turn(first, minimum(count - first, _GROUP)))

    if not in_groups:
        return in_turn(0, count)
    return code.fold((count - 1) // _GROUP, in_turn(0, minimum(count, _GROUP)), join_group)
