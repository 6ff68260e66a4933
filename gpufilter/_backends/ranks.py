"""What the compiled selection engines need to know of a job's ranks."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._work import Job, Reduction, Selection
from . import samples
from .borders import layered_sizes
from .formulas import TRIMMED_MEANS
from .network import Request


class Ranks(NamedTuple):
    """The ranks `first` to `last` of a full window are kept; several are averaged."""

    source: np.dtype
    result: np.dtype
    samples: int
    first: int
    last: int
    averages: bool
    has_nodata: bool

    @property
    def kept(self) -> int:
        return self.last - self.first + 1

    @property
    def share_of_gates(self) -> float:
        """Of the largest network, as counted. It is less outside the middle half."""
        from_an_end = min(self.first + 1, self.samples - self.last)
        return min(math.sqrt(4 * from_an_end / self.samples), 1)

    @property
    def trims_little(self) -> bool:
        """Whether a network has so few ends to sort that it suits a larger window."""
        return self.averages and self.first <= max(TRIMMED_MEANS)

    @property
    def sum_type(self) -> np.dtype:
        exact = samples.sum_type(self.source, self.samples)
        return exact or samples.float_type(self.source, self.result)

    @property
    def headroom(self) -> float:
        return samples.headroom(self.source, self.samples)


def ranks_of(job: Job[Selection]) -> Ranks:
    count, selection = job.window.samples, job.operation
    first = int(selection.first_rank(count, count))
    last = count - 1 - first if selection.averages else first
    return Ranks(job.source, job.result, count, first, last, selection.averages, job.has_nodata)


def trimming_by_runs(job: Job[Selection]) -> Job[Reduction] | None:
    """A light trim under a footprint as a reduction, for where no network serves it."""
    formula = TRIMMED_MEANS.get(int(job.operation.value))
    if not (formula and job.operation.sums) or job.has_gaps or job.window.mask is None:
        return None
    return job.doing(Reduction(formula))


def first_rank_table(job: Job[Selection]) -> np.ndarray:
    """The first rank for each number of samples present; without gaps, only for all of them."""
    count = job.window.samples
    present = np.arange(count + 1) if job.has_gaps else np.array([count])
    return job.operation.first_rank(present, count).astype(np.int32)


def rank_steps(job: Job[Selection]) -> tuple[tuple[int, ...], ...]:
    """For each of the one or two ranks that are taken: how many present samples raise it to 1, to
    2, and so on."""
    present = np.arange(1, job.window.samples + 1)
    first = job.operation.first_rank(present, job.window.samples)
    taken = (first, present - 1 - first) if job.operation.averages else (first,)
    return tuple(
        tuple(present[np.searchsorted(ranks, np.arange(1, ranks[-1] + 1))].tolist())
        for ranks in taken
    )


def network_request(job: Job[Selection], group: tuple[int, int], *, with_top: bool) -> Request:
    ranks, window = ranks_of(job), (layered_sizes(job), job.window.mask, group)
    if job.has_gaps:
        return Request(*window, 0, ranks.last, with_top=False, has_gaps=True)
    return Request(*window, ranks.first, ranks.last, with_top)


def sliding_changes(footprint: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """The points that enter and that leave when a window moves one step along an axis.

    Both are counted from the corner of the window before it moves.
    """
    widths = [(int(a == axis),) * 2 for a in range(footprint.ndim)]
    change = np.diff(np.pad(footprint, widths).astype(np.int8), axis=axis)
    return np.argwhere(change < 0), np.argwhere(change > 0)
