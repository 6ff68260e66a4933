"""The commonest value of a window. `kernels/stencil_votes.cuh` holds its twin."""

from __future__ import annotations

import numpy as np

from ..._work import Job, Stencil
from .. import samples
from ..formulas import State
from .base import Around, StencilFormula, Tap


class Counting(StencilFormula):
    """The base of formulas that compare samples and count them."""

    stages_source_type = True

    @classmethod
    def work_type(cls, job: Job[Stencil]) -> np.dtype:
        """Of the counts. None is narrower than a sample, so that their vectors match."""
        return np.dtype(f"u{job.source.itemsize}")

    @classmethod
    def total_type(cls, job: Job[Stencil], work: np.dtype) -> np.dtype:
        return np.promote_types(work, np.min_scalar_type(job.window.samples))


class Majority(Counting):
    """Goes through a window's values from the least, and counts each while it finds the next.

    It stops once too few samples are left to win, so a class map takes only a few rounds.
    """

    reads_centre = False
    tap_instructions = 4

    @classmethod
    def most_rounds(cls, job: Job[Stencil]) -> int:
        return min(job.window.samples, 256**job.source.itemsize)

    def evaluate(self, around: Around) -> State:
        least, greatest = samples.limits(self.source)
        blank = np.zeros_like(around.centre.at())
        none = blank.astype(self.recipe.total)

        def count_a_value(state: State) -> State:
            best, best_count, uncounted, value = state

            def look(found: State, tap: Tap) -> State:
                sample = tap.at()
                following = np.minimum(found[1], np.where(sample > value, sample, greatest))
                return found[0] + (sample == value).astype(self.work), following

            count, following = self.added(around, (none,), (blank + greatest,), look)
            count = np.minimum(count, uncounted)  # a neighbour may take more rounds
            wins = count > best_count
            if self.recipe.has_nodata:
                wins &= ~self.is_missing(value)
            best, best_count = np.where(wins, value, best), np.where(wins, count, best_count)
            return best, best_count, uncounted - count, following

        start = blank, none, none + around.size_of(0), blank + least
        return around.repeat(start, lambda state: state[2] > state[1], count_a_value)[:1]
