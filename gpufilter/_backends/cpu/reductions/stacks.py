"""Cuts equal runs that repeat at a regular step, as in a frame, a grid or a turned box.

One span stands for such a run, and the places of the runs are a footprint in their turn. So a
whole stack of them takes a few pieces.
"""

from __future__ import annotations

import numpy as np

from .slants import Cut, common_steps, cut_along, likely_cuts

_LEAST_PIECES = 12  # counted: fewer cannot repay the spans of a stack
# Each search for a step delays the first call by about half a millisecond. Timed on annuli.
_MOST_STACKS = 8


def stacked_cut(footprint: np.ndarray, *, may_overlap: bool) -> Cut:
    """The footprint has layers, rows and columns."""
    likely = likely_cuts(footprint, may_overlap=may_overlap)
    # Along its sides, a diamond has runs of only two lengths, though perhaps of many pieces.
    cheapest, regular = likely[0], min(likely, key=lambda own: len(np.unique(own.runs[:, 3])))
    cuts = [cheapest] if regular is cheapest else [cheapest, regular]
    stacked = (_with_stacks(own, footprint.shape, may_overlap=may_overlap) for own in cuts)
    return min(stacked, key=lambda own: own.cost)


def _with_stacks(cut: Cut, shape: tuple[int, ...], *, may_overlap: bool) -> Cut:
    lengths, pieces = np.unique(cut.runs[cut.owners, 3], return_counts=True)
    costliest = np.argsort(-pieces, kind="stable")[:_MOST_STACKS]
    for length in lengths[costliest[pieces[costliest] >= _LEAST_PIECES]]:
        trial = with_stack(cut, length, shape, may_overlap=may_overlap)
        cut = trial if trial.cost < cut.cost else cut
    return cut


def with_stack(cut: Cut, length: int, shape: tuple[int, ...], *, may_overlap: bool) -> Cut:
    """Of its runs of this length."""
    chosen = np.flatnonzero(cut.runs[:, 3] == length)
    layers, rows_back, columns, _ = cut.runs[chosen].T
    places = np.zeros(shape, bool)
    places[layers, shape[1] - 1 - rows_back, columns] = True
    steps = common_steps(np.argwhere(places))
    stack = cut_along(places, steps[0] if steps else (0, 1), may_overlap=may_overlap)

    spans = cut.spans.tolist()
    pieces_of_one = cut.pieces[cut.owners == chosen[0], 1:] - (rows_back[0], columns[0], 0)
    whole, *others = pieces_of_one.tolist()
    for piece in others:
        spans.append([whole, piece])
        whole = [0, 0, len(spans)]
    # The stack's own levels follow, and its lowest is the whole run.
    levels = np.append(whole[2], len(spans) + np.arange(1, stack.levels))
    for table in stack.spans, stack.pieces:
        table[..., -1] = levels[table[..., -1]]

    is_kept = ~np.isin(cut.owners, chosen)
    return cut._replace(
        spans=np.array(spans + stack.spans.tolist(), int).reshape(-1, 2, 3),
        pieces=np.concatenate([cut.pieces[is_kept], stack.pieces]),
        owners=np.append(cut.owners[is_kept], np.full(len(stack.pieces), chosen[-1])),
    )
