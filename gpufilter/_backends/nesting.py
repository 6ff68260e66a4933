"""Footprints whose runs along the rows lie within one another, as in a disc, a diamond or a ball.

Each column of such a footprint holds the samples of the column further out, and perhaps more. So
one state serves all columns: it takes the rows from the longest to the shortest, and on the way it
is the state of each column in turn. A window then costs a step for each row and for each column,
and no sample counts twice.
"""

from __future__ import annotations

import numpy as np

from .ranks import sliding_changes

# Once the state has the sample of this layer and row, it serves the next `lefts` columns from the
# left, up to the spine, and the next `rights` from the right.
NESTED_ROW = np.dtype([(name, np.int32) for name in ("layer", "row", "lefts", "rights")])


def nested_rows(footprint: np.ndarray, spine: int) -> np.ndarray | None:
    """The longest first. None unless each run lies within the last, and has the column `spine`."""
    ends, starts = sliding_changes(footprint, 2)
    order = np.argsort(starts[:, 2] - ends[:, 2], kind="stable")
    rows = np.empty(len(order), NESTED_ROW)
    rows["layer"], rows["row"] = starts[order, :2].T
    rows["lefts"] = np.diff(starts[order, 2], append=spine + 1)
    rows["rights"] = -np.diff(ends[order, 2], append=spine + 1)
    if not len(rows) or min(rows["lefts"].min(), rows["rights"].min()) < 0:
        return None
    return rows if rows["lefts"][-1] else None
