"""Windows that are given by a size or by a footprint."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _checks
from .._arrays import containers
from .._plan.call import DEFAULT_SIZE, Call, Common, Size
from .._work import Array, Window

_MOST_AXES = 32


def disc(radius: float, ndim: int = 2) -> np.ndarray:
    """The footprint of all offsets within a radius: a disc, or in three dimensions a ball.

    Parameters
    ----------
    radius : float
        In pixels. The footprint holds the offsets whose squares sum to at most its square.
    ndim : int, default 2
        The number of axes.

    Returns
    -------
    numpy.ndarray of bool
        With a side of ``2 * int(radius) + 1`` on each axis.

    Examples
    --------
    >>> gf.disc(1).astype(int)
    array([[0, 1, 0],
           [1, 1, 1],
           [0, 1, 0]])
    """
    radius, ndim = _checks.finite("radius", radius, 0), _checks.integer("ndim", ndim, 1)
    if ndim > _MOST_AXES:
        raise ValueError(f"ndim must be at most {_MOST_AXES}, not {ndim}")
    sizes = _checks.window_sizes((2 * int(radius) + 1,) * ndim, "radius")
    squares = sum((offsets - int(radius)) ** 2 for offsets in np.indices(sizes, sparse=True))
    return np.asarray(squares <= radius**2)


def footprint_window(footprint: np.ndarray) -> Window:
    if not footprint.any():
        raise ValueError("footprint selects no sample")
    window = Window.centred(_checks.window_sizes(footprint.shape, "footprint"))
    return window if footprint.all() else window._replace(mask=footprint.tobytes())


def begin_with_footprint(
    name: str, image: Array, size: Size, footprint: Any, common: Common, **options: Any
) -> tuple[Call, Window]:
    if footprint is None:
        call = Call(name, image, size, common, **options)
        return call, call.window(size)
    if size is not None and not np.array_equal(size, DEFAULT_SIZE):
        raise ValueError("give size or footprint, not both")
    footprint = _checks.boolean_array("footprint", containers.to_host(footprint))
    call = Call(name, image, footprint.shape, common, **options)
    _checks.per_axis("footprint's shape", footprint.shape, len(call.axes))
    return call, footprint_window(footprint)
