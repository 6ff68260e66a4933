"""Canny's edge detector, for the edge metrics."""

from __future__ import annotations

import math

import numpy as np

from ._filters.linear import correlate
from ._work import MAX_CHANNELS

_WEAK, _STRONG = 50, 150
_SOBEL = np.outer([1, 2, 1], [-1, 0, 1])
_TAN_22_5 = math.tan(math.pi / 8)


@np.errstate(invalid="ignore")
def edges(levels: np.ndarray) -> np.ndarray:
    """The edges of images on a scale of 0 to 255. With channels, the strongest gradient counts."""
    has_channels = levels.ndim > 2 and levels.shape[-1] <= MAX_CHANNELS
    levels = levels if has_channels else levels[..., None]
    across, down = (
        correlate(levels, w, channel_axis=-1, mode="nearest") for w in (_SOBEL, _SOBEL.T)
    )
    strongest = (abs(across) + abs(down)).argmax(axis=-1, keepdims=True)
    across, down = (np.take_along_axis(part, strongest, -1)[..., 0] for part in (across, down))
    margins = [(0, 0)] * (across.ndim - 2) + [(1, 1)] * 2
    magnitude = abs(across) + abs(down)
    padded, (height, width) = np.pad(magnitude, margins), magnitude.shape[-2:]

    def near(y: int, x: int) -> np.ndarray:
        return padded[..., 1 + y : 1 + y + height, 1 + x : 1 + x + width]

    is_ridge = np.select(
        [
            abs(down) < _TAN_22_5 * abs(across),
            _TAN_22_5 * abs(down) > abs(across),
            across * down > 0,
        ],
        [
            (magnitude > near(0, -1)) & (magnitude >= near(0, 1)),
            (magnitude > near(-1, 0)) & (magnitude >= near(1, 0)),
            (magnitude > near(-1, -1)) & (magnitude > near(1, 1)),
        ],
        (magnitude > near(-1, 1)) & (magnitude > near(1, -1)),
    )
    weak, strong = (np.pad(is_ridge & (magnitude > least), margins) for least in (_WEAK, _STRONG))
    return _connected(weak, strong)[..., 1:-1, 1:-1]


def _connected(weak: np.ndarray, strong: np.ndarray) -> np.ndarray:
    """The weak pixels that reach a strong one. Both arrays have an empty border."""
    offsets = np.array([y * weak.shape[-1] + x for y in (-1, 0, 1) for x in (-1, 0, 1)])
    unreached, front = (weak & ~strong).reshape(-1), np.flatnonzero(strong)
    while len(front):
        neighbours = (front[:, None] + offsets).ravel()
        front = np.unique(neighbours[unreached[neighbours]])
        unreached[front] = False
    return weak & ~unreached.reshape(weak.shape)


def overlap(wanted: np.ndarray, found: np.ndarray) -> float:
    union = np.count_nonzero(wanted | found)
    return float(np.count_nonzero(wanted & found) / union) if union else 1.0


def count_ratio(wanted: np.ndarray, found: np.ndarray) -> float:
    return float(found.sum() / wanted.sum()) if wanted.any() else math.inf if found.any() else 1.0
