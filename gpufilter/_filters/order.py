"""Order statistics. Apart from the means among them, they return input samples bit for bit."""

from __future__ import annotations

from typing import Unpack

from .. import _checks
from .._plan.call import Common, Size
from .._work import Array, Operation, Reduction, Selection, Window
from .catalogue import catalogued
from .footprints import begin_with_footprint


@catalogued(nature="pick")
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
    call, window = begin_with_footprint("minimum", image, size, footprint, common, takes_bool=True)
    return call.run(*selecting(Selection("rank", 0), window))


@catalogued(nature="pick")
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
    call, window = begin_with_footprint("maximum", image, size, footprint, common, takes_bool=True)
    return call.run(*selecting(Selection("percentile", 100), window))


@catalogued(nature="pick")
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
    call, window = begin_with_footprint("median", image, size, footprint, common, takes_bool=True)
    return call.run(*selecting(Selection("percentile", 50), window))


@catalogued(nature="pick", rank=1)
def rank(
    image: Array,
    size: Size = 3,
    *,
    rank: int,
    footprint: Array | None = None,
    **common: Unpack[Common],
) -> Array:
    """The sample at a position of the sorted window.

    Parameters
    ----------
    rank : int
        0 is the minimum; a negative rank counts from the top. With `nodata`, it is scaled to the
        samples that are left.

    Examples
    --------
    >>> gf.rank(np.array([4, 2, 7, 9, 8]), 5, rank=-2)
    array([4, 7, 8, 8, 9])
    """
    call, window = begin_with_footprint("rank", image, size, footprint, common, takes_bool=True)
    position, count = _checks.integer("rank", rank), window.samples
    if not -count <= position < count:
        raise ValueError(f"rank {position} is out of range for a window of {count} samples")
    return call.run(*selecting(Selection("rank", position % count), window))


@catalogued(nature="pick", q=40)
def percentile(
    image: Array,
    size: Size = 3,
    *,
    q: float,
    footprint: Array | None = None,
    **common: Unpack[Common],
) -> Array:
    """The sample with q percent of the window below it.

    Parameters
    ----------
    q : float
        From 0 to 100. Of n sorted samples, it picks number min(n − 1, int(n·q/100)).

    Examples
    --------
    >>> gf.percentile(np.array([4, 2, 7, 9, 8]), 5, q=25)
    array([2, 4, 4, 7, 8])
    """
    call, window = begin_with_footprint(
        "percentile", image, size, footprint, common, takes_bool=True
    )
    return call.run(*selecting(Selection("percentile", _checks.finite("q", q, 0, 100)), window))


@catalogued(nature="order")
def midpoint(
    image: Array, size: Size = 3, *, footprint: Array | None = None, **common: Unpack[Common]
) -> Array:
    """Halfway between the least and the greatest sample of each window.

    Examples
    --------
    >>> gf.midpoint(np.array([4, 2, 8, 10]))
    array([3, 5, 6, 9])
    """
    call, window = begin_with_footprint("midpoint", image, size, footprint, common, takes_bool=True)
    return call.run(Reduction("Midpoint"), window)


@catalogued(nature="order")
def alpha_trimmed_mean(
    image: Array,
    size: Size = 3,
    *,
    trim: int = 2,
    footprint: Array | None = None,
    **common: Unpack[Common],
) -> Array:
    """The mean of each window without its lowest and highest samples.

    Parameters
    ----------
    trim : int
        How many samples to leave out, half at each end; even, and below the window's count.

    Examples
    --------
    >>> gf.alpha_trimmed_mean(np.array([3, 3, 200, 6, 6]), 5)
    array([3, 4, 5, 6, 6])
    """
    call, window = begin_with_footprint(
        "alpha_trimmed_mean", image, size, footprint, common, takes_bool=True
    )
    dropped = _checks.integer("trim", trim, 0)
    if dropped % 2 or dropped >= window.samples:
        raise ValueError(
            f"trim must be even and below the window's {window.samples} samples, not {dropped}"
        )
    if dropped == 0:
        return call.run(Reduction("Mean"), window)
    is_median = dropped == window.samples - 1 and common.get("nodata") is None
    return call.run(Selection("rank" if is_median else "trim", dropped // 2), window)


def selecting(selection: Selection, window: Window) -> tuple[Operation, Window]:
    """The ends of a window need no sorting, so they run as reductions."""
    if not selection.averages:
        top = 100 if selection.rule == "percentile" else window.samples - 1
        if selection.value in (0, top):
            return Reduction("Maximum" if selection.value else "Minimum"), window
    return selection, window
