"""Tall, narrow boxes, on a transposed copy. Bit planes pay for each row, but little for width."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cupy as cp

from ...._work import Job, Selection
from ..launch import Target

# Modelled: the two copies are repaid from so many rows, and so many more for each column.
# A trimmed mean, which costs twice as much, repays them sooner.
_LEAST_ROWS, _LEAST_SUMMED_ROWS, _LEAST_ROWS_A_COLUMN = 32, 14, 3


@dataclass(frozen=True)
class Transposed:
    """Runs like a launch."""

    launch: Any
    shape: tuple[int, ...]

    @property
    def description(self) -> str:
        return f"{self.launch.description}, transposed"

    def __call__(self, source: cp.ndarray, result: cp.ndarray) -> None:
        turned = source.reshape(self.shape).swapaxes(-3, -2).copy()
        selected = cp.empty(turned.shape, result.dtype)
        self.launch(turned, selected)
        result.reshape(self.shape)[...] = selected.swapaxes(-3, -2)


def by_transposing(
    job: Job[Selection],
    shape: tuple[int, ...],
    target: Target,
    launch_for: Callable[[Job[Selection], tuple[int, ...], Target], Any],
) -> Transposed | None:
    *layers, rows, columns = job.window.sizes
    least_rows = _LEAST_SUMMED_ROWS if job.operation.sums else _LEAST_ROWS
    is_tall = rows >= least_rows + _LEAST_ROWS_A_COLUMN * columns
    if not is_tall or job.window.mask is not None:
        return None
    turned = job.along((*range(len(layers)), len(layers) + 1, len(layers)))
    *outer, height, width, channels = shape
    launch = launch_for(turned, (*outer, width, height, channels), target)
    return Transposed(launch, shape) if launch else None
