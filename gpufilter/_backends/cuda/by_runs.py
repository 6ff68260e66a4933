"""Launches `reduce_runs.cu`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..._integers import round_up
from ..._work import Job, Reduction
from ..borders import layered_sizes
from ..formulas import Formula, run_count, runs_along
from ..runs import pieces_of
from . import launch
from .launch import Launch, Target, Tile
from .patches import PATCH, Patch, patching_for
from .source import assemble

# By the bytes of a state. Each has four threads to a row, and leaves room for a patch of 24 rows.
_TILES = {4: Tile(64, 64, 256), 8: Tile(64, 32, 256), 16: Tile(64, 16, 256), 40: Tile(32, 16, 128)}
_FIRST_PAIRING_ARCHITECTURE = 80
_PAIRED_SHARE = 0.6  # of the time; modelled


def _groups(
    footprint: np.ndarray, patches: Iterable[Patch], most_runs: float
) -> Iterator[tuple[Patch, np.ndarray]]:
    """Each patch with its part of the footprint. One with too many runs for a sum in float32 comes
    several times, with some of its columns each: staging it again costs far less than float64."""
    for patch in patches:
        left = footprint[patch.layer, patch.rows, patch.columns]
        while left.any():
            fits = runs_along(left, 0).cumsum() <= most_runs
            yield patch, left & fits
            left = left & ~fits


class ByRuns:
    def __init__(
        self, job: Job[Reduction], channels: int, formula: Formula, target: Target
    ) -> None:
        itemsize, parts = launch.widened(formula.accumulator).itemsize, len(formula.empty)
        state_bytes, quad = itemsize * parts, 16 // itemsize
        tile = next(tile for most, tile in _TILES.items() if state_bytes <= most)
        patching = patching_for(job, channels, tile, state_bytes, quad)
        footprint = job.window.footprint.reshape(layered_sizes(job))
        patches, bounds, starts, runs = [], [0], [], []
        for patch, own in _groups(footprint, patching.patches(job, channels), formula.most_terms):
            rows, columns, levels = pieces_of(own, 0, may_overlap=formula.idempotent).T
            runs.append(int(runs_along(own, 0).sum()))
            quads, shifts = np.divmod(rows * patching.pitch + patch.offsets[columns], quad)
            groups = levels * quad + shifts
            starts.append(quads[np.argsort(groups, kind="stable")])
            first, counts = (
                len(bounds) - 1,
                np.bincount(groups, minlength=(levels.max() + 1) * quad),
            )
            bounds += (bounds[-1] + np.cumsum(counts)).tolist()
            patches.append((patch.layer, patch.rows.start, patch.element, first, len(bounds) - 1))
        self._job, self._tile, self._patching = job, tile, patching
        self._patches, self._bounds, self._starts = patches, bounds, starts
        self._adds_in_groups = run_count(footprint) > formula.most_terms
        self.terms_in_turn = max(len(runs), *runs) if self._adds_in_groups else 0
        self._is_paired = (
            formula.idempotent
            and parts == job.source.itemsize == 1
            and not job.has_nodata
            and target.architecture >= _FIRST_PAIRING_ARCHITECTURE
        )
        # About the instructions for a result.
        self.cost: float = parts * (3 * bounds[-1] + 100 * len(patches))
        self.cost *= launch.cost_of(formula.accumulator) * (_PAIRED_SHARE if self._is_paired else 1)

    @property
    def _results(self) -> Tile:
        return self._tile._replace(rows=2 * self._tile.rows) if self._is_paired else self._tile

    def cost_in(self, shape: tuple[int, ...]) -> float:
        """With the parts of the tiles that overhang."""
        tile, height, length = self._results, shape[-3], shape[-2] * shape[-1]
        covered = round_up(height, tile.rows) * round_up(length, tile.length)
        return self.cost * covered / (height * length)

    def launch(
        self, shape: tuple[int, ...], target: Target, constants: dict[str, Any], values: Any
    ) -> Launch:
        """`constants` and `values` are those of `reduction.cuh`."""
        job, tile = self._job, self._tile
        constants = self._patching.constants(job, shape, target, tile) | constants
        constants |= {
            "RUN": tile.length // 4,
            "IS_PAIRED": self._is_paired,
            "ADDS_IN_GROUPS": self._adds_in_groups,
        }
        return Launch.over_tiles(
            "reduce_runs",
            assemble("reduce_runs.cu", constants),
            job,
            shape,
            self._results,
            values,
            launch.table(np.array(self._patches, PATCH)),
            launch.by_value(np.array(len(self._patches), np.int32)),
            launch.table(np.array(self._bounds, np.int32)),
            launch.table(np.concatenate(self._starts).astype(np.int32)),
            cost=self.cost,
        )
