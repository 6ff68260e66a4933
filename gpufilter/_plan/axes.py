"""Which axes a call filters."""

from __future__ import annotations

from typing import Any

from .. import _checks
from .._work import MAX_CHANNELS


def axis_index(name: str, value: Any, ndim: int) -> int:
    axis = _checks.integer(name, value)
    if not -ndim <= axis < ndim:
        raise ValueError(f"{name} {axis} is out of range for an array of {ndim} dimensions")
    return axis % ndim


def numbered(name: str, value: Any, dims: tuple[Any, ...]) -> Any:
    """An axis or several, with the names among them replaced by their numbers."""
    if _checks.entries(value) is not None:
        return tuple(numbered(name, axis, dims) for axis in value)
    if not isinstance(value, str) or not dims:
        return value
    if value not in dims:
        raise ValueError(f"{name} names {value!r}, but the image's dimensions are {dims}")
    return dims.index(value)


def filtered_axes(
    shape: tuple[int, ...], axes: Any, channel: int | None, entries: int | None
) -> tuple[int, ...]:
    """The axes to filter, for a window that names `entries` axes, or None for any number."""
    ndim = len(shape)
    if axes is not None:
        listed = (axes,) if _checks.entries(axes) is None else axes
        chosen = tuple(axis_index("axes", axis, ndim) for axis in listed)
        if not chosen or len(set(chosen)) < len(chosen):
            raise ValueError(f"axes must name at least one axis, and none twice, not {axes!r}")
        if channel in chosen:
            raise ValueError(f"channel_axis {channel} is never filtered, but axes names it")
        return chosen
    if channel is None and ndim >= 3 and shape[-1] <= MAX_CHANNELS and entries != ndim:
        raise ValueError(
            f"the last axis of shape {shape} looks like colour channels: pass channel_axis=-1, "
            f"or name the axes to filter with axes="
        )
    free = tuple([axis for axis in range(ndim) if axis != channel])
    if not free:
        raise ValueError(f"an array of shape {shape} has no axis to filter")
    if entries is None:
        return free[-2:]
    if not 0 < entries <= len(free):
        raise ValueError(
            f"the window (size, sigma, footprint or weights) has {entries} axes, "
            f"but shape {shape} has {len(free)} to filter"
        )
    return free[-entries:]
