"""Order statistics. Apart from the means among them, they return input samples bit for bit."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np

from .._plan import arrays, checks
from .._plan.call import DEFAULT_SIZE, Call, Common, Size
from .._work import Array, Reduction, Selection, Window
from .catalogue import catalogued


@catalogued()
def minimum(
    image: Array, size: Size = 3, *, footprint: Array | None = None, **common: Unpack[Common]
) -> Array:
    """The least sample of each window: a grey-level erosion.

    Parameters
    ----------
    size : int or sequence of int
        The window's extent, for all filtered axes or for each.
    footprint : array of bool, optional
        The window's shape, in place of `size`.

    Examples
    --------
    >>> gf.minimum(np.array([4, 2, 7, 9, 8]))
    array([2, 2, 2, 7, 8])
    """
    call, window = _begin("minimum", image, size, footprint, common)
    return run_selection(call, Selection("rank", 0), window)


@catalogued()
def maximum(
    image: Array, size: Size = 3, *, footprint: Array | None = None, **common: Unpack[Common]
) -> Array:
    """The greatest sample of each window: a grey-level dilation.

    `size` and `footprint` are as for `minimum`.

    Examples
    --------
    >>> gf.maximum(np.array([4, 2, 7, 9, 8]))
    array([4, 7, 9, 9, 9])
    """
    call, window = _begin("maximum", image, size, footprint, common)
    return run_selection(call, Selection("percentile", 100), window)


@catalogued()
def median(
    image: Array, size: Size = 3, *, footprint: Array | None = None, **common: Unpack[Common]
) -> Array:
    """The middle sample of each window; of an even count, the upper one.

    `size` and `footprint` are as for `minimum`.

    Examples
    --------
    >>> gf.median(np.array([4, 200, 7, 9, 8]))
    array([4, 7, 9, 8, 8])
    """
    call, window = _begin("median", image, size, footprint, common)
    return run_selection(call, Selection("percentile", 50), window)


def run_selection(call: Call, selection: Selection, window: Window) -> Array:
    """The ends of a rectangular window need no sorting, so they run as reductions."""
    if window.mask is None and not selection.averages:
        top = 100 if selection.rule == "percentile" else window.samples - 1
        if selection.value in (0, top):
            return call.run(Reduction("maximum" if selection.value else "minimum"), window)
    return call.run(selection, window)


def footprint_window(footprint: np.ndarray) -> Window:
    if not footprint.any():
        raise ValueError("footprint selects no sample")
    window = Window.centred(checks.window_sizes(footprint.shape, "footprint"))
    return window if footprint.all() else window._replace(mask=(footprint != 0).tobytes())


def _begin(
    name: str, image: Array, size: Size, footprint: Any, common: Common, takes_bool: bool = True
) -> tuple[Call, Window]:
    if footprint is None:
        call = Call(name, image, size, common, takes_bool=takes_bool)
        return call, call.window(size)
    if size is not None and not np.array_equal(size, DEFAULT_SIZE):
        raise ValueError("give size or footprint, not both")
    footprint = arrays.to_host(footprint)
    if footprint.dtype.kind not in "biuf" or not np.isin(footprint, (0, 1)).all():
        raise ValueError("footprint must be boolean, or hold only 0 and 1")
    call = Call(name, image, footprint.shape, common, takes_bool=takes_bool)
    checks.per_axis("footprint's shape", footprint.shape, len(call.axes))
    return call, footprint_window(footprint)
