"""Order statistics: picks among networks, counting, gathering, histograms and ranks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .... import _forking, _kept
from ...._arithmetic import Program
from ...._work import Job, Selection
from ... import Prepared
from ...ranks import ranks_of
from ..arithmetic import as_words
from ..launch import Launch
from ..specialising import Choice
from . import by_counting, by_histograms, by_network, network_costs, statistic

# For a sum in floats: from this many elements, a network serves up to this many gates. It compiles
# at the first call, for about one second and three.
_FIXED_CHOICES = ((2**12, 1500), (2**20, 4100))
# Histograms have one kernel for every box of bytes, and gathering and snaking one for every shape.
# A call that is over this soon on those would not repay a tenth of another compile.
_BRIEF_SECONDS = 0.02


def prepare_selection(job: Job[Selection], source: np.ndarray, result: np.ndarray) -> Prepared:
    return _prepared(job, source.shape)


def prepare_masked_selection(
    job: Job[Selection],
    source: np.ndarray,
    result: np.ndarray,
    mask: np.ndarray,
    otherwise: Prepared,
) -> Prepared:
    if all(map(_reads_mask, _sliding(job, source.shape))):
        launch = _prepared(job, source.shape)
        return lambda source, result, mask: launch(source, result, None, mask)
    choice, is_fixed = _with_network(job, source.shape, None), _is_fixed(job)

    def select(source: np.ndarray, result: np.ndarray, mask: np.ndarray) -> None:
        if choice and (is_fixed or choice.prefers_special()):
            choice.run_special(source, result, None, mask)
        else:
            otherwise(source, result, mask)

    return select


def prepare_decision(
    job: Job[Selection],
    program: Program,
    numbers: Sequence[np.generic],
    source: np.ndarray,
    result: np.ndarray,
    otherwise: Prepared,
) -> Prepared:
    choice, words = _with_network(job, source.shape, program), as_words(numbers)

    def decide(source: np.ndarray, result: np.ndarray) -> None:
        if choice and choice.prefers_special():
            choice.run_special(source, result, None, words)
        else:
            otherwise(source, result)

    return decide


@_kept.cache(128)
def _prepared(job: Job[Selection], shape: tuple[int, ...]) -> Prepared:
    if choice := _with_network(job, shape, None):
        return choice.run_special if _is_fixed(job) else choice
    general, special = _sliding(job, shape)
    may_find_ends = job.operation.averages and _has_network(job, network_costs.MOST_GATES)
    if may_find_ends and (network := _any_window().network_for_ends(job, shape, special)):
        return Choice(general, network, network_costs.compile_seconds(job))
    return Choice(general, special, statistic.COMPILE_SECONDS)


@_kept.cache(8)
def _sliding(job: Job[Selection], shape: tuple[int, ...]) -> tuple[Launch, Launch]:
    """The general kernel and the special one. Both are of one algorithm, if that matters."""
    if by_histograms.suits(job):
        general = by_histograms.launch(job, shape, is_general=True)
        pairs, shared = [(general, by_histograms.launch(job, shape, is_general=False))], [general]
    else:
        pairs, shared = _any_window().candidates(job, shape)
    if by_counting.suits(job):
        counting = by_counting.launch(job, shape)
        pairs.append((counting, counting))
    general, special = min(pairs, key=lambda pair: pair[1].seconds)
    if not _is_fixed(job):
        general = next((own for own in shared if own.seconds < _BRIEF_SECONDS), general)
    return general, special


def _reads_mask(launch: Launch) -> bool:
    return getattr(launch.design.specification, "has_mask", False)


def _any_window() -> Any:
    return _forking.imported(".any_window", __package__)


@_kept.cache(128)
def _with_network(
    job: Job[Selection], shape: tuple[int, ...], finish: Program | None
) -> Choice | None:
    most_gates = network_costs.MOST_GATES
    if _is_fixed(job):
        size = math.prod(shape)
        most_gates = max((most for least, most in _FIXED_CHOICES if size >= least), default=0)
    if not _has_network(job, most_gates):
        return None
    network, (general, special) = by_network.launch(job, shape, finish), _sliding(job, shape)
    if network.seconds > special.seconds:
        return None
    return Choice(general, network, network_costs.compile_seconds(job))


def _has_network(job: Job[Selection], most_gates: int) -> bool:
    return network_costs.suits(job) and network_costs.gates(job) <= most_gates


def _is_fixed(job: Job[Selection]) -> bool:
    """Most algorithms add floats in their own way, so every call must take the same."""
    is_mean_of_two = job.has_gaps and not job.operation.sums  # which all form alike
    return job.operation.averages and ranks_of(job).sum_type.kind == "f" and not is_mean_of_two
