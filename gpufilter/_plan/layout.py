"""The canonical layout: C-contiguous (batch, *filtered axes, channels), with two or more axes."""

from __future__ import annotations

import math
from typing import NamedTuple

from .._work import MAX_CHANNELS, Array, Job, Operation, Window

_LEAST_ROW = 64  # shorter rows leave most of a vector or a warp idle
# Timed and modelled: a table with fewer repays two transposed copies. So does one with up to twice
# as many, for a filter that has several parts or taps.
_LEAST_COLUMNS = 16
# Timed on the CPU, where a row takes 25 to 80 ns to start. Such rows repay two transposed copies,
# and so many of them the longer way that a call with copies takes.
_LONGEST_SHORT_ROW, _MOST_SHORT_ROW_BYTES, _LEAST_SHORT_ROWS = 16, 32, 4096


class Layout(NamedTuple):
    order: tuple[int, ...]  # the transposition; most arrays need none
    shape: tuple[int, ...]
    positions: tuple[int | None, ...]  # each canonical axis among the window's, if it is there

    def arrange(self, array: Array) -> Array:
        return array.transpose(self.order)


def active_axes(axes: tuple[int, ...], window: Window) -> dict[int, int]:
    """Those that the window changes, in rising order, with their positions among its own."""
    positions = [*filter(window.changes, range(len(axes)))] or [len(axes) - 1]
    return dict(sorted((axes[at], at) for at in positions))


def compact_layout(
    shape: tuple[int, ...], active: dict[int, int], *, suits_slabs: bool, has_parts: bool
) -> Layout:
    """The layout that moves the least data, for work that treats all other axes alike.

    With `suits_slabs`, the work is as fast when other axes lie between or after the filtered ones.
    """
    axes = tuple(active)
    if len(axes) == 1:
        return _line_layout(shape, axes[0], active[axes[0]], has_parts=has_parts)
    channels = trailing_channels(shape, axes)
    spanned = tuple(range(axes[0], len(shape) - len(channels)))
    if suits_slabs and shape[spanned[-1]] >= _LEAST_ROW:
        axes = spanned
    return layout_of(shape, axes, channels, tuple(map(active.get, axes)))


def has_short_rows(shape: tuple[int, ...], axes: tuple[int, ...], job: Job[Operation]) -> bool:
    """Whether the window runs along many such rows, and `turned_layout` would have long ones."""
    *others, last = active_axes(axes, job.window)
    longest = min(_LONGEST_SHORT_ROW, _MOST_SHORT_ROW_BYTES // job.source.itemsize)
    if math.prod(shape[last + 1 :]) > 1 or shape[last] > longest:
        return False
    has_long_ones = not others or shape[others[-1]] >= _LEAST_ROW
    return has_long_ones and math.prod(shape[:last]) >= _LEAST_SHORT_ROWS


def turned_layout(shape: tuple[int, ...], active: dict[int, int]) -> Layout:
    """With the last of the filtered axes before the others."""
    *others, last = active
    if others:
        axes = last, *others
        return layout_of(shape, axes, (), tuple(map(active.get, axes)))
    rest = tuple(axis for axis in range(len(shape)) if axis != last)
    return Layout((last, *rest), (1, shape[last], _count(shape, rest), 1), (active[last], None))


def _line_layout(shape: tuple[int, ...], axis: int, position: int, *, has_parts: bool) -> Layout:
    """For one axis. Its neighbour stands in as the second, so that rows stay long and many."""
    outer, length, inner = math.prod(shape[:axis]), shape[axis], math.prod(shape[axis + 1 :])
    order = tuple(range(len(shape)))
    if inner <= MAX_CHANNELS:
        return Layout(order, (1, outer, length, inner), (None, position))
    if length >= _LEAST_ROW and inner < _LEAST_COLUMNS * (1 + has_parts):
        last = (*order[:axis], *order[axis + 1 :], axis)
        return Layout(last, (1, outer * inner, length, 1), (None, position))
    return Layout(order, (outer, length, inner, 1), (position, None))


def apart_layout(shape: tuple[int, ...], axes: tuple[int, ...], window: Window) -> Layout:
    """With one entry of the batch for each image, whose idle last axes become channels."""
    kept = tuple(range(max(active_axes(axes, window).values()) + 1))
    filtered, idle = axes[: len(kept)], axes[len(kept) :]
    if idle and _count(shape, idle) <= MAX_CHANNELS:
        return layout_of(shape, filtered, idle, kept)
    return layout_of(shape, axes, (), tuple(range(len(axes))))


def trailing_channels(shape: tuple[int, ...], axes: tuple[int, ...]) -> tuple[int, ...]:
    """The axes after the filtered ones, if they are few enough to stay interleaved."""
    trailing = tuple(range(max(axes) + 1, len(shape)))
    return trailing if _count(shape, trailing) <= MAX_CHANNELS else ()


def layout_of(
    shape: tuple[int, ...],
    axes: tuple[int, ...],
    channels: tuple[int, ...],
    positions: tuple[int | None, ...],
) -> Layout:
    """The layout with `channels` innermost, and each image apart along the batch axis."""
    batch = tuple(axis for axis in range(len(shape)) if axis not in axes + channels)
    extents = tuple(shape[axis] for axis in axes)
    if len(axes) == 1:
        extents, positions = (1, *extents), (None, *positions)
    canonical = (_count(shape, batch), *extents, _count(shape, channels))
    return Layout(batch + axes + channels, canonical, positions)


def _count(shape: tuple[int, ...], axes: tuple[int, ...]) -> int:
    return math.prod(shape[axis] for axis in axes)
