"""Where samples beyond an image's edge come from."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._work import SHRINK, Array, Job, Operation, Stencil, layered

OUTSIDE = -1  # in place of an index: the sample is `cval`, or missing


def source_indices(start: int, stop: int, length: int, mode: str, xp: Any = np) -> np.ndarray:
    """The index that each position in range(start, stop) reads, on an axis of `length`."""
    at = xp.arange(start, stop, dtype=np.int64)
    if mode in ("constant", SHRINK):
        return np.where((at >= 0) & (at < length), at, OUTSIDE)
    if mode == "nearest":
        return at.clip(0, length - 1)
    if mode == "wrap":
        return at % length
    if mode == "reflect":
        at %= 2 * length
        return np.minimum(at, 2 * length - 1 - at)
    at %= max(2 * length - 2, 1)
    return np.minimum(at, 2 * length - 2 - at)


def fill_margins(lines: Array, before: int, length: int, mode: str, cval: Any, xp: Any) -> None:
    """Along the first axis, around the `length` samples that start at `before`."""
    for start, stop in (-before, 0), (length, len(lines) - before):
        margin = lines[before + start : before + stop]
        if mode == "constant":
            margin.fill(cval)
        else:
            margin[...] = lines[before + source_indices(start, stop, length, mode, xp)]


def layer_table(job: Job[Operation], extents: tuple[int, ...]) -> np.ndarray:
    """For windows of over two axes: the plane of its volume that each plane's layers read.

    `extents` are the filtered axes before the last two. With this table, of shape
    (planes, layers), an engine sees any window as a stack of two-dimensional layers.
    """
    table = np.zeros((1, 1), np.int64)
    window = job.window
    for length, size, before, mode in zip(
        extents, window.sizes, window.before, job.modes, strict=False
    ):
        line = source_indices(-before, length + size - 1 - before, length, mode)
        inner = np.lib.stride_tricks.sliding_window_view(line, size)[None, :, None, :]
        outer = table[:, None, :, None]
        table = np.where((outer == OUTSIDE) | (inner == OUTSIDE), OUTSIDE, outer * length + inner)
        table = table.reshape(len(outer) * length, -1)
    return table


def layered_sizes(job: Job[Operation]) -> tuple[int, int, int]:
    """The window as (layers, rows, columns)."""
    return layered(job.window.sizes)


def layered_taps(job: Job[Stencil]) -> np.ndarray:
    """True wherever the window, as (layers, rows, columns), has a tap."""
    is_tap = np.zeros(layered_sizes(job), bool)
    is_tap[tuple(job.operation.points.T)] = True
    return is_tap


def centre_point(job: Job[Operation]) -> tuple[int, int, int]:
    """The pixel's own place in its window, as (layer, row, column)."""
    window = job.window
    layer = np.ravel_multi_index((0, *window.before[:-2]), (1, *window.sizes[:-2]))
    return int(layer), window.before[-2], window.before[-1]
