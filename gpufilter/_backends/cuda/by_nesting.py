"""Launches `reduce_nested.cu`. The numbers here were modelled on discs from 5 to 201."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._integers import ceil_div, round_up
from ..._work import Job, Reduction
from ..borders import layered_sizes
from ..formulas import Formula
from ..nesting import NESTED_ROW, nested_rows
from . import launch
from .launch import WARP, Launch, Target, Tile, record
from .source import assemble

_HEIGHT = 4  # more rows share more of the L1 cache, but a block then holds too many registers
# By the most bytes of a state. A longer run has less halo, but four states of each element must
# fit in a thread's registers.
_RUNS = {16: 8, 40: 4}
_SPINE_MULTIPLE = 4  # pixels; it keeps every slab's reads aligned
_COST_A_STEP, _COST_A_SAMPLES_BYTE = 1, 0.6  # beside 1 for each part of a state
_SURCHARGE_AT_AN_EDGE = 0.4  # of a tile that gathers its samples singly
_LAYOUT = record(lead=np.int32, length=np.int32, slabs=np.int32)
_SLAB = record(first=np.int32, stop=np.int32, spine=np.int32)


class _Slab(NamedTuple):
    spine: int  # in pixels from the window's own
    rows: np.ndarray

    @property
    def steps(self) -> int:
        return len(self.rows) + int(self.rows["lefts"].sum() + self.rows["rights"].sum())


class ByNesting(NamedTuple):
    job: Job[Reduction]
    slabs: list[_Slab]
    run: int
    lead: int
    length: int
    cost: float  # in the units of `ByRuns.cost`
    terms_in_turn: int

    def cost_in(self, shape: tuple[int, ...]) -> float:
        """With the part of the last tile that overhangs."""
        length = shape[-2] * shape[-1]
        tiles = ceil_div(length, self.length)
        return self.cost * (tiles + _SURCHARGE_AT_AN_EDGE * min(tiles, 2)) * self.length / length

    def launch(
        self, shape: tuple[int, ...], target: Target, constants: dict[str, Any], values: Any
    ) -> Launch:
        """`constants` and `values` are those of `reduction.cuh`."""
        job, slabs = self.job, np.empty(len(self.slabs), _SLAB)
        counts = [len(slab.rows) for slab in self.slabs]
        slabs["stop"] = np.cumsum(counts)
        slabs["first"] = slabs["stop"] - counts
        slabs["spine"] = [slab.spine * shape[-1] for slab in self.slabs]
        constants = {
            **launch.tile_constants(job, shape, target),
            **launch.window_class(1, 1),
            **constants,
            "HEIGHT": _HEIGHT,
            "RUN": self.run,
            "HAS_FILL": "constant" in job.modes,
            "HAS_SLABS": len(slabs) > 1,
            "NestedRow": NESTED_ROW,
            "Slab": _SLAB,
            "Layout": _LAYOUT,
        }
        return Launch.over_tiles(
            "reduce_nested",
            assemble("reduce_nested.cu", constants),
            job,
            shape,
            Tile(_HEIGHT, self.length, _HEIGHT * WARP),
            values,
            launch.table(np.concatenate([slab.rows for slab in self.slabs])),
            launch.table(slabs),
            launch.struct(_LAYOUT, self.lead, self.length, len(slabs)),
            cost=self.cost,
        )


def by_nesting(job: Job[Reduction], channels: int, formula: Formula) -> ByNesting | None:
    """With the slabs that cost the least. None if the footprint or the state does not suit."""
    footprint, spine = job.window.footprint.reshape(layered_sizes(job)), job.window.before[-1]
    parts = len(formula.empty)
    state_bytes = parts * launch.widened(formula.accumulator).itemsize
    run = next((run for most, run in _RUNS.items() if state_bytes <= most), 0)
    if channels > run or nested_rows(footprint, spine) is None:
        return None
    step_cost = parts + _COST_A_STEP + _COST_A_SAMPLES_BYTE * job.source.itemsize
    step_cost *= launch.cost_of(formula.accumulator)
    elements, choices = WARP * run, []
    # A slab's reach on either side of its spine takes from an eighth of the warp to nearly half.
    for sixteenths in range(2, 8):
        reach = round_up(elements * sixteenths // 16 // channels, _SPINE_MULTIPLE)
        slabs = list(_slabs(footprint, spine, reach, formula.most_terms))
        sides = min(spine, reach - 1), min(job.window.after[-1], reach - 1)
        lead, trail = (round_up(side * channels, run) for side in sides)
        if (length := elements - lead - trail) > 0:
            cost = step_cost * sum(slab.steps for slab in slabs) * elements / length
            choices.append(ByNesting(job, slabs, run, lead, length, cost, len(slabs)))
    return min(choices, key=lambda own: (own.terms_in_turn > formula.most_terms, own.cost))


def _slabs(footprint: np.ndarray, spine: int, reach: int, most_rows: float) -> Iterator[_Slab]:
    """Each has the columns that lie less than `reach` from its spine, and further out than it."""
    for own_spine in range(spine % reach, footprint.shape[2], reach):
        first = own_spine if own_spine > spine else max(own_spine - reach + 1, 0)
        stop = own_spine + 1 if own_spine < spine else own_spine + reach
        if (rows := nested_rows(footprint[..., first:stop], own_spine - first)) is not None:
            for own_rows in _in_groups(rows, max(math.ceil(len(rows) / most_rows), 1)):
                yield _Slab(own_spine - spine, own_rows)


def _in_groups(rows: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """The last row of each also takes the steps that the later ones have, up to the spine."""
    stop = 0
    for group in np.array_split(rows.copy(), count):
        stop += len(group)
        for side in "lefts", "rights":
            group[side][-1] += rows[side][stop:].sum()
        yield group
