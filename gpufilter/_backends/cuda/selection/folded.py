"""Very long windows along a row, on a copy in which they are about as tall as wide.

Each row of the copy starts `step` samples after the one above, and has 2 · step − 1 of them. So a
stretch of the line that starts in the left half is a box of `step` columns, and part of a last row:

    a B C D e      the window from b to h, with a step of 3
    d E F G h
    g H i j k
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cupy as cp
import numpy as np

from ...._integers import ceil_div, round_up
from ...._work import Job, Selection, Window
from ...borders import fill_margins
from ..launch import Target

_STEP_MULTIPLE = 64  # the side of a sorted tile
_MOST_LINES_A_WINDOW = 8  # in length; the copy of a shorter line would be nearly all border


@dataclass(frozen=True)
class Folded:
    """Runs like a launch."""

    launch: Any
    job: Job[Selection]
    shape: tuple[int, ...]
    rows: int  # of each line's copy
    step: int

    @property
    def description(self) -> str:
        return f"{self.launch.description}, folded"

    def __call__(self, source: cp.ndarray, result: cp.ndarray) -> None:
        length, channels = self.shape[-2:]
        folded = self._folded(source.reshape(-1, length, channels))
        selected = cp.empty(folded.shape, result.dtype)
        self.launch(folded, selected)
        top, left = divmod(self.job.window.before[-1], self.step)
        unfolded = selected[:, top:, left : left + self.step].reshape(len(folded), -1, channels)
        result.reshape(-1, length, channels)[...] = unfolded[:, :length]

    def _folded(self, lines: cp.ndarray) -> cp.ndarray:
        (count, length, channels), job, step = lines.shape, self.job, self.step
        before = job.window.before[-1]
        padded = cp.empty((count, (self.rows + 1) * step, channels), lines.dtype)
        padded[:, before : before + length] = lines
        fill_margins(padded.swapaxes(0, 1), before, length, job.modes[-1], job.cval, cp)
        steps = padded.reshape(count, -1, step, channels)
        folded = cp.empty((count, self.rows, 2 * step - 1, channels), lines.dtype)
        folded[:, :, :step], folded[:, :, step:] = steps[:, :-1], steps[:, 1:, :-1]
        return folded


def by_folding(
    job: Job[Selection],
    shape: tuple[int, ...],
    target: Target,
    launch_for: Callable[[Job[Selection], tuple[int, ...], Target], Any],
) -> Folded | None:
    """For a box of one row."""
    size, (length, channels) = job.window.sizes[-1], shape[-2:]
    step = round_up(math.isqrt(size), _STEP_MULTIPLE)
    if size <= step or size > _MOST_LINES_A_WINDOW * length:
        return None
    footprint = np.arange(round_up(size, step)).reshape(-1, step) < size
    mask = None if footprint.all() else footprint.tobytes()
    window = Window(footprint.shape, divmod(job.window.before[-1], step), mask)
    rows = ceil_div(length, step) + len(footprint) - 1
    folded_shape = math.prod(shape[:-2]), rows, 2 * step - 1, channels
    folded_job = job._replace(window=window, modes=("nearest", "nearest"))
    return Folded(launch_for(folded_job, folded_shape, target), job, shape, rows, step)
