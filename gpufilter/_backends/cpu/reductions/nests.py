"""Cuts a footprint into a few nests: parts whose rows lie within one another (see `nesting.py`).

A disc is one nest. In other footprints, the runs that meet some column are cut there, and then
their left parts are nested, and so are their right parts. Equal columns count as one, so the two
sides of a symmetric footprint share their nests. A broad annulus has three or four.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...nesting import nested_rows
from ...ranks import sliding_changes

_MOST_CUTS = 8  # a guess: a footprint that needs more is scattered, and goes faster by its runs


class Nest(NamedTuple):
    """One state takes up the rows in turn, and on the way it serves each of the columns."""

    layers: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    taken: np.ndarray  # for each column, how many of the rows it holds


def nests_of(footprint: np.ndarray, spine: int) -> list[Nest] | None:
    """The footprint has layers, rows and columns. `spine` is the pixel's column."""
    nested = nested_rows(footprint, spine)
    if nested is None:
        return cut_into_nests(footprint)
    columns = np.flatnonzero(footprint.any(axis=(0, 1)))
    return [Nest(nested["layer"], nested["row"], columns, footprint.sum(axis=(0, 1))[columns])]


def cut_into_nests(footprint: np.ndarray) -> list[Nest] | None:
    flat = footprint.reshape(-1, footprint.shape[-1])
    columns = np.flatnonzero(flat.any(axis=0))
    numbers: dict[bytes, int] = {}
    kinds = np.array([numbers.setdefault(flat[:, own].tobytes(), len(numbers)) for own in columns])
    distinct = flat[:, columns[np.unique(kinds, return_index=True)[1]]]
    ends, beginnings = sliding_changes(distinct, 1)
    runs = np.column_stack([beginnings, ends[:, 1]])
    nests = []
    for _ in range(_MOST_CUTS):
        rows, starts, stops = runs.T
        cut = _best_cut(starts, stops)
        meets = (starts <= cut) & (cut <= stops)
        for lengths, distances in (cut - starts, cut - kinds), (stops - cut, kinds + 1 - cut):
            if (chosen := meets & (lengths > 0)).any():
                places = np.column_stack(np.divmod(rows[chosen], footprint.shape[1]))
                nests.append(_nest(places, lengths[chosen], columns, distances))
        runs = runs[~meets]
        if not len(runs):
            return nests
    return None


def _best_cut(starts: np.ndarray, stops: np.ndarray) -> int:
    """It meets many runs, and best at their ends, where it leaves them whole."""
    begin, end = (np.bincount(own, minlength=stops.max() + 1) for own in (starts, stops))
    split = np.cumsum(begin - end) - begin
    return int(np.argmax(split + 2 * (begin + end)))


def _nest(
    places: np.ndarray, lengths: np.ndarray, columns: np.ndarray, distances: np.ndarray
) -> Nest:
    """A row holds the columns whose distance from the cut is between 1 and its length."""
    order = np.argsort(-lengths, kind="stable")
    is_held = (distances > 0) & (distances <= lengths.max())
    taken = np.searchsorted(-lengths[order], -distances[is_held], side="right")
    return Nest(places[order, 0], places[order, 1], columns[is_held], taken)
