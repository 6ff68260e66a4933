"""Cuts a footprint into pieces whose lengths are powers of two (Urbach and Wilkinson, 2008).

An engine keeps the state of every span of 1, 2, 4… samples, each made of two of the level below. A
window is then a few lookups for each of its runs, however long they are.
"""

from __future__ import annotations

import numpy as np

from .ranks import sliding_changes


def pieces_of(footprint: np.ndarray, axis: int, *, may_overlap: bool) -> np.ndarray:
    """A row for each: where it starts on each axis, and its level. Pieces lie along `axis`."""
    ends, starts = sliding_changes(np.moveaxis(footprint, axis, -1), footprint.ndim - 1)
    runs, offsets, levels = cut(ends[:, -1] - starts[:, -1], may_overlap=may_overlap)
    along = starts[runs, -1] + offsets
    places = np.insert(starts[runs, :-1], axis % footprint.ndim, along, axis=1)
    return np.column_stack([places, levels])


def cut(lengths: np.ndarray, *, may_overlap: bool) -> np.ndarray:
    """Three rows, with a column for each piece: its run, its offset in that, and its level."""
    found = [np.empty((3, 0), np.int64)]
    for level in range(int(lengths.max(initial=0)).bit_length()):
        span = 1 << level
        if may_overlap:  # one piece from either end
            fits = lengths >> level == 1
            choices = [(fits, 0 * lengths), (fits & (lengths > span), lengths - span)]
        else:  # one for each bit of the length
            choices = [(lengths & span != 0, lengths % span)]
        for is_chosen, offsets in choices:
            runs = np.flatnonzero(is_chosen)
            found.append(np.stack([runs, offsets[runs], np.full(len(runs), level)]))
    return np.concatenate(found, axis=1)
