"""Cuts a large window into the patches of `patches.cuh`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._integers import ceil_div, next_odd, round_up
from ..._work import Job, Operation
from ..borders import layered_sizes
from . import launch
from .launch import SHARED_BYTES, Target, Tile, record

PATCH = record(layer=np.int32, row=np.int32, element=np.int32, first=np.int32, stop=np.int32)
_SPANS = (4, 8, 16, 24, 32, 48, 64, 96, 128)  # in elements; few, so that similar windows share one
_ROW_MULTIPLE = 8
_BUDGET = SHARED_BYTES - 4096  # the rest is for the rows' offsets


class Patch(NamedTuple):
    layer: int
    rows: slice
    columns: slice
    element: int  # where its staged rows start, from the pixel
    offsets: np.ndarray  # of its columns from there


class Patching(NamedTuple):
    """The largest patch, and the staged rows that it needs."""

    rows: int
    span: int
    staged_rows: int
    pitch: int

    def patches(self, job: Job[Operation], channels: int) -> Iterator[Patch]:
        layers, rows, _ = layered_sizes(job)
        elements = _elements(job, channels)
        for layer in range(layers):
            for row in range(0, rows, self.rows):
                for start in range(elements[0] // 4 * 4, elements[-1] + 1, self.span):
                    columns = slice(*np.searchsorted(elements, [start, start + self.span]))
                    own_rows = slice(row, row + self.rows)
                    yield Patch(layer, own_rows, columns, start, elements[columns] - start)

    def constants(
        self, job: Job[Operation], shape: tuple[int, ...], target: Target, tile: Tile
    ) -> dict[str, Any]:
        return {
            **launch.tile_constants(job, shape, target),
            **launch.window_class(1, 1),
            "THREADS": tile.threads,
            "HEIGHT": tile.rows,
            "WIDTH": tile.length,
            "STAGED_ROWS": self.staged_rows,
            "PITCH": self.pitch,
            "Patch": PATCH,
        }


def _elements(job: Job[Operation], channels: int) -> np.ndarray:
    return (np.arange(job.window.sizes[-1]) - job.window.before[-1]) * channels


def patching_for(
    job: Job[Operation], channels: int, tile: Tile, cell_bytes: int, quad: int
) -> Patching:
    """The one that stages the least in all. Its pitch is an odd number of quads."""
    rows, elements = job.window.sizes[-2], _elements(job, channels)
    length = int(elements[-1] - elements[0] // 4 * 4) + 1
    choices = []
    for span in _SPANS:
        pitch = next_odd((tile.length + span) // quad) * quad
        room = _BUDGET // (pitch * cell_bytes) - (tile.rows - 1)
        if most_rows := max(room - room % _ROW_MULTIPLE, 0):
            down = ceil_div(rows, most_rows)
            own_rows = round_up(ceil_div(rows, down), _ROW_MULTIPLE)
            patching = Patching(own_rows, span, tile.rows + own_rows - 1, pitch)
            choices.append((down * ceil_div(length, span) * patching.staged_rows * pitch, patching))
    return min(choices)[1]
