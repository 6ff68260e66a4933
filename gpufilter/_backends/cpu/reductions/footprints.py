"""Reductions under a footprint: by its rows if they are nested, by its runs, or by its rims.

The extremes under a small one have a network for their special kernel.
"""

from __future__ import annotations

import numpy as np

from ...._work import Job, Reduction, Selection
from ... import Prepared
from ...borders import layered_sizes
from ...formulas import Formula, formula_for
from ...nesting import nested_rows
from ..launch import TiledLaunch, frame_of
from ..selection import by_network, network_costs
from ..specialising import Choice
from . import by_nesting, by_rims, by_runs
from .byte_means import cheapest_formula
from .grouping import in_groups
from .narrow_trims import with_narrow_ends
from .rows import Specification, Way

# Timed on discs: a network saves up to half of the time at 5 samples, and about a quarter here.
_MOST_NETWORK_SAMPLES = 49
# Timed on ellipses. Runs seldom beat nested rows in a rounder one, or by a smaller estimated gain.
_LEAST_OBLONG, _LEAST_GAIN = 1.5, 1.1
_ROWS_A_BEND = 12  # timed on diamonds, whose outline has one; a disc's bends in every other row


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
    way = _cheapest_way(job, formula, shape)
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


def _cheapest_way(job: Job[Reduction], formula: Formula, shape: tuple[int, ...]) -> Way:
    """Only exact sums go by rims, so the shape has no say where the order of a sum shows."""
    way = by_nesting.way(job, formula, shape[-1])
    if way is None or not _is_round(job):
        runs = by_runs.way(job, formula, shape[-1])
        if way is None or _LEAST_GAIN * _cost(runs, formula) <= _cost(way, formula):
            way = runs
    rims = by_rims.way(job, formula, shape)
    return rims if rims and _cost(rims, formula) < _cost(way, formula) else way


def _is_round(job: Job[Reduction]) -> bool:
    """Its rows are nested, and it is neither oblong nor has straight sides, as a diamond has."""
    _, rows, columns = sides = layered_sizes(job)
    footprint = job.window.footprint.reshape(sides)
    is_oblong = max(rows, columns) >= _LEAST_OBLONG * min(rows, columns)
    is_polygon = rows > _ROWS_A_BEND * np.count_nonzero(np.diff(footprint.sum(axis=-1), 2))
    is_nested = nested_rows(footprint, job.window.before[-1]) is not None
    return is_nested and not (is_oblong or is_polygon)


def _cost(way: Way, formula: Formula) -> float:
    return (
        way.steps * len(formula.empty) * (way.column_type or formula.accumulator).itemsize / 12 + 1
    )
