"""The canonical layout: C-contiguous (batch, *filtered axes, channels), with two or more axes."""

from __future__ import annotations

import math
from typing import NamedTuple

from .._work import MAX_CHANNELS, Array, Window

_LEAST_ROW = 64  # shorter rows leave most of a vector or a warp idle


class Layout(NamedTuple):
    order: tuple[int, ...]  # the transposition; most arrays need none
    shape: tuple[int, ...]
    positions: tuple[int | None, ...]  # each canonical axis among the window's, if it is there

    def arrange(self, array: Array) -> Array:
        return array.transpose(self.order)


def compact_layout(
    shape: tuple[int, ...], axes: tuple[int, ...], window: Window, *, suits_slabs: bool
) -> Layout:
    """The layout that moves the least data, for work that treats all other axes alike.

    The `axes` are in rising order. With `suits_slabs`, the work is as fast when other axes lie
    between or after the filtered ones.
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
    inner = math.prod(shape[active[0] + 1 :])
    # One axis: its neighbour stands in as the second, so that rows stay long and many.
    order = tuple(range(len(shape)))
    outer = math.prod(shape[: active[0]])
    length = shape[active[0]]
    if inner > MAX_CHANNELS:
        return Layout(order, (outer, length, inner, 1), (kept[0], None))
    return Layout(order, (1, outer, length, inner), (None, kept[0]))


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
