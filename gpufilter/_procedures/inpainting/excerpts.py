"""Leaves out the rows and columns that a step does not need.

It serves only the host, which would have to wait for a GPU to look at its arrays.
"""

from __future__ import annotations

import numpy as np

from ..._work import Array

_MOST_SHARE = 0.5  # of the image; a guess at where the copies stop being repaid


class Excerpt:
    """The rows and columns within `reach` of a flagged pixel, moved together.

    A step that reads no further gives the flagged pixels what it gives them in the whole image.
    """

    def __init__(self, is_flagged: Array, reach: int) -> None:
        self._is_flagged = is_flagged
        has_flags = is_flagged.any(axis=(0, 2, 3))
        self._rows = _near(has_flags, reach)
        self._columns = _near(is_flagged[:, has_flags].any(axis=(0, 1, 3)), reach)

    @property
    def is_empty(self) -> bool:
        return not self._rows.size

    @property
    def is_small(self) -> bool:
        return self._rows.size * self._columns.size < _MOST_SHARE * self._is_flagged[0].size

    def of(self, array: np.ndarray) -> np.ndarray:
        """The array may also be a stack."""
        return array.take(self._rows, axis=-3).take(self._columns, axis=-2)

    def paste(self, values: np.ndarray, target: np.ndarray) -> None:
        """Only the flagged pixels."""
        target[self._is_flagged] = values[self.of(self._is_flagged)]


def _near(has_flags: np.ndarray, reach: int) -> np.ndarray:
    """Round the ends, in case the border wraps."""
    offsets = np.arange(-reach, reach + 1)
    is_near = np.zeros_like(has_flags)
    is_near[np.add.outer(np.flatnonzero(has_flags), offsets) % len(has_flags)] = True
    return np.flatnonzero(is_near)
