"""Outliers, found by their distance from the median."""

from __future__ import annotations

from typing import Literal, Unpack

import numpy as np

from .. import _checks
from .._plan.call import Call, Common, Image, Size
from .._plan.composing import composed
from .._procedures import impulses
from .._work import Array, Procedure, Traits
from .catalogue import catalogued
from .differences import differ, exceeds
from .order import median

_SIGMAS_A_DEVIATION = 1.4826  # of Gaussian noise, for each of its median absolute deviations


@catalogued(example={"threshold": 40}, nature="pick", smooths=True, finds_impulses=True)
@composed()
def remove_outliers(
    image: Image,
    size: Size = 3,
    *,
    threshold: float,
    which: Literal["both", "bright", "dark"] = "both",
    footprint: Array | None = None,
    **common: Unpack[Common],
) -> Image:
    """Replace the pixels that are far from their window's median by that median.

    It removes zingers, cosmic rays and dead pixels, and leaves all other pixels as they are.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of integers or floats. The last two axes are filtered,
        and the others are a batch. For colour, pass ``channel_axis=-1``.
    size : int or sequence of int, default 3
        The side of the window, or one length for each filtered axis.
    threshold : float
        A pixel is replaced if it differs from the median by more than this.
    which : {"both", "bright", "dark"}, default "both"
        Whether to replace all outliers, only those above the median, or only those below it.
    footprint : array of bool, optional
        The shape of the window, in place of `size`. `disc` makes a round one.

    Returns
    -------
    array
        Of the image's kind, shape and dtype, on the image's device.

    See Also
    --------
    median : Changes every pixel.

    Notes
    -----
    Differences of integers are exact, and never wrap around. A window that holds a NaN gives NaN.

    Examples
    --------
    The speck goes, and the ramp is untouched:

    >>> image = np.array([[10, 11, 12],
    ...                   [13, 255, 15],
    ...                   [16, 17, 18]], np.uint8)
    >>> gf.remove_outliers(image, threshold=40)
    array([[10, 11, 12],
           [13, 15, 15],
           [16, 17, 18]], dtype=uint8)
    """
    limit = _checks.finite("threshold", threshold, 0)
    _checks.choice("which", which, ("both", "bright", "dark"))
    centre: Array = image
    middle = median(centre, size, footprint=footprint, **common)
    if which == "both":
        is_outlier = differ(centre, middle, limit)
    else:
        high, low = (centre, middle) if which == "bright" else (middle, centre)
        is_outlier = exceeds(high, low, limit)
    if middle.dtype.kind == "f":
        is_outlier |= np.isnan(middle)
    cleaned: Array = np.where(is_outlier, middle, centre)
    return cleaned


@catalogued(nature="pick", smooths=True, finds_impulses=True)
def hampel(image: Image, size: Size = 3, *, k: float = 3, **common: Unpack[Common]) -> Image:
    """Replace the pixels that are far from their median, for the spread of their window.

    It removes outliers without a threshold in the image's units, so it suits noise that varies over
    the image.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of integers or floats. The last two axes are filtered,
        and the others are a batch. For colour, pass ``channel_axis=-1``.
    size : int or sequence of int, default 3
        The side of the window, or one length for each filtered axis.
    k : float, default 3
        How many standard deviations a pixel may lie from the median.

    Returns
    -------
    array
        Of the image's kind, shape and dtype, on the image's device.

    See Also
    --------
    remove_outliers : Takes a fixed threshold, and is faster.

    Notes
    -----
    The pixel c becomes the median m if abs(c − m) > k·1.4826·d, where d is the median of abs(v − m)
    over the window's samples v [1]_. So where most of a window is constant, any other pixel is
    replaced. Of an even count, both medians take the upper middle. A window that holds a NaN gives
    NaN.

    References
    ----------
    .. [1] F. R. Hampel, "The influence curve and its role in robust estimation", Journal of the
       American Statistical Association, 1974.

    Examples
    --------
    The speck goes, and the ramp is untouched:

    >>> image = np.array([[10, 11, 12],
    ...                   [13, 255, 15],
    ...                   [16, 17, 18]], np.uint8)
    >>> gf.hampel(image)
    array([[10, 11, 12],
           [13, 15, 15],
           [16, 17, 18]], dtype=uint8)
    """
    call = Call("hampel", image, size, common)
    scale = _checks.finite("k", k, 0, 1e30) * _SIGMAS_A_DEVIATION
    procedure = Procedure(impulses.hampel, (scale,), Traits(drops_idle_axes=True))
    return call.run(procedure, call.window(size))
