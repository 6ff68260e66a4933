"""Cuts a footprint into runs along whichever step leaves the fewest pieces (see `runs.py`).

A diagonal has a run for each row, but only one along the step (1, 1). A line at any other angle
nearly repeats after a longer step, and so does a dilated footprint.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ... import runs

Step = tuple[int, int]  # down and to the right

_COST_A_LEVEL = 3  # in lookups of a piece: two loads and a store
_FEW_PIECES = 12  # counted: the levels of another step would cost about as much
# A guess. More would find better steps for very long lines, and delay any footprint's first call.
_NEIGHBOURS, _STEPS_TRIED = 16, 4


class Cut(NamedTuple):
    """A span is a sample on level 0, and on any other two spans of lower levels.

    Each is placed by its lowest row, counted back from that of its box, and its first column.
    """

    step: Step
    runs: np.ndarray  # each one's layer, rows back, column and length
    spans: np.ndarray  # from level 1 on: the rows back, column and level of each of its halves
    pieces: np.ndarray  # the spans that make up the footprint: layer, rows back, column and level
    owners: np.ndarray  # each piece's run
    layers: int

    @property
    def levels(self) -> int:
        return len(self.spans) + 1

    @property
    def cost_of_levels(self) -> int:
        return _COST_A_LEVEL * self.levels * self.layers

    @property
    def cost(self) -> int:
        return len(self.pieces) + self.cost_of_levels


def likely_cuts(footprint: np.ndarray, *, may_overlap: bool) -> list[Cut]:
    """The cheapest first. The footprint has layers, rows and columns."""
    cuts = [cut_along(footprint, (0, 1), may_overlap=may_overlap)]
    if len(cuts[0].pieces) > _FEW_PIECES:
        steps = common_steps(_starts(footprint, (0, 1)))
        cuts += [cut_along(footprint, step, may_overlap=may_overlap) for step in steps]
    return sorted(cuts, key=lambda own: own.cost)


def cut_along(footprint: np.ndarray, step: Step, *, may_overlap: bool) -> Cut:
    down, right = step
    starts, ends = (_by_lines(_starts(footprint, own), step) for own in (step, (-down, -right)))
    lengths = _places(ends, step) - _places(starts, step) + 1
    owners, offsets, levels = runs.cut(lengths, may_overlap=may_overlap)

    def placed(points: np.ndarray, first: np.ndarray | int, count: np.ndarray) -> list[np.ndarray]:
        layer, row, column = points.T
        last = first + count - 1
        rows_back = footprint.shape[1] - 1 - (row + down * last)
        return [layer, rows_back, column + np.minimum(right * first, right * last)]

    whole_runs = np.column_stack([*placed(starts, 0, lengths), lengths])
    pieces = np.column_stack([*placed(starts[owners], offsets, 1 << levels), levels])
    spans = _doublings(step, levels.max(initial=0))
    return Cut(step, whole_runs, spans, pieces, owners, len(footprint))


def _doublings(step: Step, count: int) -> np.ndarray:
    """The spans of 2, 4, 8… samples."""
    spans = []
    for level in range(count):
        down, right = (own << level for own in step)
        spans.append([(down, max(-right, 0), level), (0, max(right, 0), level)])
    return np.array(spans, int).reshape(count, 2, 3)


def _starts(footprint: np.ndarray, step: Step) -> np.ndarray:
    """The points that no other leads to by this step."""
    (down, right), is_start = step, footprint.copy()
    is_start[:, _beyond(down), _beyond(right)] &= ~footprint[:, _beyond(-down), _beyond(-right)]
    return np.column_stack(np.unravel_index(np.flatnonzero(is_start), footprint.shape))


def _beyond(step: int) -> slice:
    """The places of an axis that such a step can lead to."""
    return slice(step, None) if step >= 0 else slice(step)


def _places(points: np.ndarray, step: Step) -> np.ndarray:
    """In steps along their lines."""
    return points[:, 1] // step[0] if step[0] else points[:, 2] // step[1]


def _by_lines(points: np.ndarray, step: Step) -> np.ndarray:
    places = _places(points, step)
    lines = points - np.outer(places, (0, *step))
    return points[np.lexsort([places, *lines.T[::-1]])]


def common_steps(points: np.ndarray) -> list[Step]:
    """Those that most often lead from a point to one soon after it, in the same layer."""
    gaps = np.concatenate([points[n:] - points[:-n] for n in range(1, _NEIGHBOURS + 1)])
    _, downs, rights = gaps[gaps[:, 0] == 0].T
    steps, counts = np.unique(downs + 1j * rights, return_counts=True)  # faster than by rows
    commonest = steps[np.argsort(-counts, kind="stable")[:_STEPS_TRIED]]
    return [(int(step.real), int(step.imag)) for step in commonest]
