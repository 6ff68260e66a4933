"""Reductions under a footprint: by its rows if they are nested, or by its runs.

The extremes under a small one have a network for their special kernel.
"""

from __future__ import annotations

import numpy as np

from ...._work import Job, Reduction, Selection
from ... import Prepared
from ...formulas import Formula, formula_for
from ..launch import TiledLaunch, frame_of
from ..selection import by_network, network_costs
from ..specialising import Choice
from . import by_nesting, by_runs
from .byte_means import cheapest_formula
from .grouping import in_groups
from .narrow_trims import with_narrow_ends
from .rows import Specification, Way

# Timed on discs: a network saves up to half of the time at 5 samples, and about a quarter here.
_MOST_NETWORK_SAMPLES = 49
# Timed on ellipses. Runs seldom beat nested rows in a rounder one, or by a smaller estimated gain.
_LEAST_OBLONG, _LEAST_GAIN = 1.5, 1.1


def prepared(job: Job[Reduction], shape: tuple[int, ...]) -> Prepared:
    selecting = _as_selection(job)
    if selecting is None:
        return launch(job, shape)
    network = by_network.launch(selecting, shape)
    return Choice(launch(job, shape), network, network_costs.compile_seconds(selecting))


def _as_selection(job: Job[Reduction]) -> Job[Selection] | None:
    """Where a network is the faster."""
    percentile = job.operation.formula.percentile
    if percentile is None or job.has_gaps or job.window.samples > _MOST_NETWORK_SAMPLES:
        return None
    selecting = job.doing(Selection("percentile", percentile))
    return selecting if network_costs.suits(selecting) else None


def launch(job: Job[Reduction], shape: tuple[int, ...]) -> TiledLaunch:
    job = in_groups(with_narrow_ends(job))
    formula, frame = formula_for(job), frame_of(job, shape)
    way = _cheapest_way(job, formula, frame.channels)
    weight = 1 if formula.picks else formula.weight
    tables = way.tables | {
        "parameters": np.array(formula.parameters),
        "weight": np.array([weight, formula.headroom]).astype(formula.accumulator),
    }
    recipe = formula.recipe._replace(weight=1 if formula.picks else None)
    specification = Specification(
        cheapest_formula(formula.recipe),
        recipe,
        frame.of_any_depth(),
        adds_in_groups=job.operation.adds_in_groups,
        column_type=way.column_type,
        stands_for_network=_as_selection(job) is not None,
    )
    tile, cost = (shape[-3], way.width), _cost(way, formula)
    return TiledLaunch(way.emitter, specification, job, shape, tables, tile=tile, cost=cost)


def _cheapest_way(job: Job[Reduction], formula: Formula, channels: int) -> Way:
    nested, sides = by_nesting.way(job, formula, channels), job.window.sizes[-2:]
    if nested and max(sides) < _LEAST_OBLONG * min(sides):
        return nested
    runs = by_runs.way(job, formula, channels)
    if nested and _cost(nested, formula) < _LEAST_GAIN * _cost(runs, formula):
        return nested
    return runs


def _cost(way: Way, formula: Formula) -> float:
    return (
        way.steps * len(formula.empty) * (way.column_type or formula.accumulator).itemsize / 12 + 1
    )
