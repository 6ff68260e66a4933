"""Local statistics, from each window's mean and variance."""

from __future__ import annotations

from typing import Literal, Unpack

import numpy as np

from .. import _checks
from .._backends.samples import float_type, limits
from .._plan.call import Common, Image, Size
from .._plan.composing import composed, in_floats
from .._work import Array
from .catalogue import catalogued
from .means import mean, variance


@catalogued()
@composed(result_for=float_type)
def std(
    image: Image, size: Size = 3, *, footprint: Array | None = None, **common: Unpack[Common]
) -> Image:
    """Measure the standard deviation of each pixel's window.

    It shows texture and noise, in the image's own units.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of integers or floats. The last two axes are filtered,
        and the others are a batch. For colour, pass ``channel_axis=-1``.
    size : int or sequence of int, default 3
        The side of the window, or one length for each filtered axis.
    footprint : array of bool, optional
        The shape of the window, in place of `size`. `disc` makes a round one.

    Returns
    -------
    array
        Of the image's kind and shape, on its device. The dtype is float32, or float64 if float32
        cannot hold the samples.

    See Also
    --------
    variance : Its square.

    Notes
    -----
    The squared deviations are divided by the window's count n, and not by n − 1. The result stays
    accurate where the mean is far greater than the spread.

    Examples
    --------
    Only the windows across the edge vary:

    >>> image = np.array([[10, 10, 20, 20]] * 2, np.uint8)
    >>> gf.std(image, (1, 2))
    array([[0., 0., 5., 0.],
           [0., 0., 5., 0.]], dtype=float32)
    """
    spread: Array = variance(image, size, footprint=footprint, **common)
    return np.sqrt(spread)


def _half_range(dtype: np.dtype) -> float:
    black, white = (0, 1) if dtype.kind == "f" else limits(dtype)
    return (white - black) / 2


@catalogued()
@composed(result_for=float_type)
def threshold_sauvola(
    image: Image,
    size: Size = 15,
    *,
    k: float = 0.2,
    r: float | None = None,
    **common: Unpack[Common],
) -> Image:
    """Compute a threshold for each pixel that tells ink from unevenly lit paper.

    The pixels above their threshold are the background.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of integers or floats. The last two axes are filtered,
        and the others are a batch. For colour, pass ``channel_axis=-1``.
    size : int or sequence of int, default 15
        The side of the window, or one length for each filtered axis.
    k : float, default 0.2
        How far below the mean the threshold lies in a flat region, as a share of the mean.
    r : float, optional
        The standard deviation at which the threshold equals the mean. By default it is half the
        range of the integer type, or 0.5 for floats.

    Returns
    -------
    array
        Of the image's kind and shape, on its device. The dtype is float32, or float64 if float32
        cannot hold the samples.

    See Also
    --------
    black_tophat : Takes the uneven background away.

    Notes
    -----
    The value is μ·(1 + k·(σ/r − 1)), for the window's mean μ and standard deviation σ [1]_. With
    ``mode="mirror"`` it is scikit-image's.

    References
    ----------
    .. [1] J. Sauvola and M. Pietikäinen, "Adaptive document image binarization", Pattern
       Recognition, 2000.

    Examples
    --------
    The dark pixel is found:

    >>> image = np.array([[90, 90, 90, 90],
    ...                   [90, 0, 90, 90],
    ...                   [90, 90, 90, 90]], np.uint8)
    >>> image > gf.threshold_sauvola(image, 3)
    array([[ True,  True,  True,  True],
           [ True, False,  True,  True],
           [ True,  True,  True,  True]])
    """
    if r is None:
        r = _half_range(image.dtype)
    k, r = _checks.finite("k", k), _checks.positive("r", r)
    level, spread = (
        in_floats(mean, image, size, **common),
        in_floats(variance, image, size, **common),
    )
    return level * (1 + k * (np.sqrt(spread) / r - 1))


@catalogued(smooths=True, settings=lambda contest: [{"looks": 10}, {"looks": 50}])
@composed()
def lee(
    image: Image,
    size: Size = 7,
    *,
    looks: float = 1,
    variant: Literal["lee", "kuan"] = "lee",
    **common: Unpack[Common],
) -> Image:
    """Smooth the speckle of a radar or ultrasound image.

    Speckle grows with the signal, so the filter smooths where a window varies no more than speckle
    would at its level.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of integers or floats. The last two axes are filtered,
        and the others are a batch. For colour, pass ``channel_axis=-1``.
    size : int or sequence of int, default 7
        The side of the window, or one length for each filtered axis.
    looks : float, default 1
        The number of looks of an intensity image: its squared mean over its variance, in a flat
        region.
    variant : {"lee", "kuan"}, default "lee"
        Kuan's variant smooths more beside an edge.

    Returns
    -------
    array
        Of the image's kind, shape and dtype, on the image's device.

    See Also
    --------
    mmse : For noise that does not depend on the signal.

    Notes
    -----
    The value is μ + W·(c − μ), for the pixel c and its window's mean μ and variance σ² [1]_. W is
    max(0, 1 − μ²/(looks·σ²)), or 0 where σ is 0. Kuan's variant divides W by 1 + 1/looks [2]_.

    References
    ----------
    .. [1] J.-S. Lee, "Digital image enhancement and noise filtering by use of local statistics",
       IEEE Transactions on Pattern Analysis and Machine Intelligence, 1980.
    .. [2] D. T. Kuan, A. A. Sawchuk, T. C. Strand and P. Chavel, "Adaptive noise smoothing filter
       for images with signal-dependent noise", IEEE Transactions on Pattern Analysis and Machine
       Intelligence, 1985.

    Examples
    --------
    The bright side's grain passes for speckle, and the dark side's does not:

    >>> image = np.array([[10, 16, 90, 96],
    ...                   [16, 10, 96, 90],
    ...                   [10, 16, 90, 96]], np.uint8)
    >>> gf.lee(image, 3, looks=100)
    array([[10, 16, 89, 93],
           [15, 10, 95, 93],
           [10, 16, 89, 93]], dtype=uint8)
    """
    looks = _checks.positive("looks", looks)
    _checks.choice("variant", variant, ("lee", "kuan"))
    level, spread = (
        in_floats(mean, image, size, **common),
        in_floats(variance, image, size, **common),
    )
    weight = np.where(spread > 0, np.maximum(1 - level / spread * level / looks, 0), 0)
    if variant == "kuan":
        weight /= 1 + 1 / looks
    return level + weight * (image - level)
