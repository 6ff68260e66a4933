"""Means over a window, at a cost that does not depend on its size."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

from numpy.typing import DTypeLike

from .. import _checks
from .._backends.samples import float_type
from .._plan.call import Call, Common, Size, storage_type
from .._procedures.integral import wide_type
from .._work import Array, Procedure, Reduction
from .catalogue import catalogued
from .footprints import begin_with_footprint


@catalogued(nature="average")
def mean(
    image: Array, size: Size = 3, *, footprint: Array | None = None, **common: Unpack[Common]
) -> Array:
    """The arithmetic mean of each window; exact on integers of up to 32 bits.

    Parameters
    ----------
    size : int or sequence of int
        The window's extent, for all filtered axes or for each.
    footprint : array of bool, optional
        The window's shape, in place of `size`.

    Examples
    --------
    >>> gf.mean(np.array([0.0, 3.0, 6.0]))
    array([1., 3., 5.])
    """
    call, window = begin_with_footprint("mean", image, size, footprint, common)
    return call.run(Reduction("Mean"), window)


@catalogued()
def variance(
    image: Array, size: Size = 3, *, footprint: Array | None = None, **common: Unpack[Common]
) -> Array:
    """The variance of each window, accurate also where the mean dwarfs it.

    The result is float32 by default, or float64 if float32 cannot hold the samples.

    Examples
    --------
    >>> gf.variance(np.array([1e6, 1e6, 1e6 + 3]))
    array([0., 2., 2.])
    """
    call, window = begin_with_footprint(
        "variance", image, size, footprint, common, result_for=float_type
    )
    return call.run(Reduction("Variance"), window)


@catalogued()
def geometric_mean(image: Array, size: Size = 3, **common: Unpack[Common]) -> Array:
    """The nth root of the product of each window; 0 if it holds a 0.

    A negative float counts as NaN. A negative integer is a ValueError, and on a GPU the check
    for one waits for the stream.

    Examples
    --------
    >>> gf.geometric_mean(np.array([1, 4, 16], np.uint8))
    array([ 2,  4, 10], dtype=uint8)
    """
    call = Call("geometric_mean", image, size, common)
    return call.run(Reduction("GeometricMean"), call.window(size), refuses_negatives=True)


@catalogued()
def harmonic_mean(image: Array, size: Size = 3, **common: Unpack[Common]) -> Array:
    """The reciprocal of the mean of the reciprocals; it removes salt, and spreads pepper.

    Zeros and negative samples are treated as by `geometric_mean`.

    Examples
    --------
    >>> gf.harmonic_mean(np.array([10, 255, 10], np.uint8))
    array([15, 15, 15], dtype=uint8)
    """
    call = Call("harmonic_mean", image, size, common)
    return call.run(Reduction("HarmonicMean"), call.window(size), refuses_negatives=True)


@catalogued()
def contraharmonic_mean(
    image: Array, size: Size = 3, *, order: float = 1.5, **common: Unpack[Common]
) -> Array:
    """Σv^(order+1) / Σv^order; a positive order removes pepper, and a negative one salt.

    Negative samples are treated as by `geometric_mean`.

    Parameters
    ----------
    order : float
        0 gives `mean`, and −1 `harmonic_mean`.

    Examples
    --------
    >>> gf.contraharmonic_mean(np.array([90, 0, 90], np.uint8))
    array([90, 90, 90], dtype=uint8)
    """
    call = Call("contraharmonic_mean", image, size, common)
    operation = Reduction("ContraharmonicMean", (_checks.finite("order", order, -1e6, 1e6),))
    if order == -1 or (order == 0 and call.source.kind != "f"):
        operation = Reduction("HarmonicMean" if order else "Mean")
    return call.run(operation, call.window(size), refuses_negatives=True)


@catalogued()
def mmse(
    image: Array, size: Size = 5, *, noise_variance: float | None = None, **common: Unpack[Common]
) -> Array:
    """The adaptive Wiener filter: smooths where the variance is no more than the noise's.

    Parameters
    ----------
    noise_variance : float, optional
        By default the mean of the windows' finite variances, for each image and channel.

    Examples
    --------
    >>> gf.mmse(np.array([0.0, 0.0, 3.0, 0.0]), 3, noise_variance=1)
    array([0. , 0.5, 2. , 0.5])
    """
    call = Call("mmse", image, size, common)
    if noise_variance is None:
        return call.run(Reduction("EstimatedMmse", (0,)), call.window(size))
    noise = _checks.finite("noise_variance", noise_variance, 0)
    return call.run(Reduction("Mmse", (noise,)), call.window(size))


@catalogued(low=1, high=254)
def conditional_range_mean(
    image: Array,
    size: Size = 3,
    *,
    low: float,
    high: float,
    replace: str = "outliers",
    **common: Unpack[Common],
) -> Array:
    """The mean of the samples from `low` to `high`; the pixel itself if there are none.

    Parameters
    ----------
    low, high : float
        The range of trusted samples, both ends included.
    replace : {"outliers", "all"}
        Whether only the pixels outside the range change, or all.

    Examples
    --------
    >>> gf.conditional_range_mean(np.array([10, 255, 20]), low=1, high=254)
    array([10, 15, 20])
    """
    call = Call("conditional_range_mean", image, size, common)
    replace = _checks.choice("replace", replace, ("outliers", "all"))
    bounds = _checks.sample_range(low, high, storage_type(call.source))
    return call.run(
        Reduction("RangeMean" if replace == "all" else "OutlierRangeMean", bounds),
        call.window(size),
    )


@catalogued()
def integral_image(
    image: Array,
    *,
    axes: int | Sequence[int] | None = None,
    channel_axis: int | None = None,
    dtype: DTypeLike | None = None,
    out: Array | None = None,
    backend: str = "auto",
) -> Array:
    """Inclusive prefix sums over the axes, in uint64, int64 or float64 by default.

    The arguments are as for `mean`. Sums are formed in 64 bits, and then converted to `dtype`.

    Examples
    --------
    >>> gf.integral_image(np.ones((2, 3), np.int8))
    array([[1, 2, 3],
           [2, 4, 6]])
    """
    common = Common(axes=axes, channel_axis=channel_axis, dtype=dtype, backend=backend)
    call = Call("integral_image", image, None, common, takes_bool=True, result_for=wide_type)
    return call.run(Procedure("integral_image"), call.window(1))
