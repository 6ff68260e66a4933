"""The canonical layout: C-contiguous (batch, *filtered axes, channels), with two or more axes."""

from __future__ import annotations

import math
from typing import NamedTuple

from .._work import MAX_CHANNELS, Array, Window

_LEAST_ROW = 64  # shorter rows leave most of a vector or a warp idle
# Timed and modelled: a table with fewer repays two transposed copies. So does one with up to twice
# as many, for a filter that has several parts or taps.
_LEAST_COLUMNS = 16


class Layout(NamedTuple):
    order: tuple[int, ...]  # the transposition; most arrays need none
    shape: tuple[int, ...]
    positions: tuple[int | None, ...]  # each canonical axis among the window's, if it is there

    def arrange(self, array: Array) -> Array:
        return array.transpose(self.order)


def compact_layout(
    shape: tuple[int, ...],
    axes: tuple[int, ...],
    window: Window,
    *,
    suits_slabs: bool,
    has_parts: bool,
) -> Layout:
    """The layout that moves the least data, for work that treats all other axes alike.

    Those `axes` that the window changes are in rising order. With `suits_slabs`, the work is as
    fast when other axes lie between or after the filtered ones.
    """
    kept = tuple(filter(window.changes, range(len(axes)))) or (len(axes) - 1,)
    active = tuple(axes[i] for i in kept)
    if len(active) > 1:
        channels = trailing_channels(shape, active)
        spanned = tuple(range(min(active), len(shape) - len(channels)))
        has_long_rows = shape[spanned[-1]] >= _LEAST_ROW
        if suits_slabs and has_long_rows:
            positions = dict(zip(active, kept, strict=True))
            return layout_of(shape, spanned, channels, tuple(map(positions.get, spanned)))
        return layout_of(shape, active, channels, kept)
    return _line_layout(shape, active[0], kept[0], has_parts=has_parts)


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


def apart_layout(shape: tuple[int, ...], axes: tuple[int, ...], active: tuple[int, ...]) -> Layout:
    """With one entry of the batch for each image. `active` numbers the axes that are not idle."""
    kept = tuple(range(max(active, default=0) + 1))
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
