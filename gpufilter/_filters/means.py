"""Means over a window, at a cost that does not depend on its size."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, Unpack

from numpy.typing import DTypeLike

from .. import _checks
from .._backends import BackendName, formulas
from .._backends.samples import float_type
from .._plan.call import Call, Common, Image, Size, storage_type
from .._procedures import integral
from .._work import Array, Procedure, Reduction, Traits
from .catalogue import catalogued
from .footprints import begin_with_footprint


@catalogued(nature="average", smooths=True)
def mean(
    image: Image, size: Size = 3, *, footprint: Array | None = None, **common: Unpack[Common]
) -> Image:
    """Replace each pixel by the mean of its window.

    This box filter is the fastest way to average noise away, and it blurs edges as much as noise.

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
        Of the image's kind, shape and dtype, on the image's device.

    See Also
    --------
    gaussian : Blurs equally in all directions.
    gpufilter.ndimage.uniform_filter : The same filter with SciPy's signature.

    Notes
    -----
    A larger window costs hardly more. For integers, the filter keeps a sum for each column, and as
    the window moves it adds the sample that enters and subtracts the one that leaves [1]_. On
    integers of up to 32 bits the result is the exact mean, rounded. Floats are never subtracted, so
    a NaN or a huge value affects only the windows that hold it.

    References
    ----------
    .. [1] Nguyễn Hữu Tài, 2019, on computing the mean filter with running sums.

    Examples
    --------
    A bright pixel is spread evenly over its window:

    >>> image = np.zeros((3, 5), np.uint8)
    >>> image[1, 2] = 144
    >>> gf.mean(image)
    array([[ 0, 16, 16, 16,  0],
           [ 0, 16, 16, 16,  0],
           [ 0, 16, 16, 16,  0]], dtype=uint8)
    """
    call, window = begin_with_footprint("mean", image, size, footprint, common)
    return call.run(Reduction(formulas.Mean), window)


@catalogued()
def variance(
    image: Image, size: Size = 3, *, footprint: Array | None = None, **common: Unpack[Common]
) -> Image:
    """Measure the variance of each pixel's window.

    It is high at edges and in texture, and in flat regions it shows the noise.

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
    mmse : Smooths where the variance is low.

    Notes
    -----
    The value is Σ(v − μ)² / n, for the window's n samples v and their mean μ. It stays accurate
    where the mean is far greater than the spread.

    Examples
    --------
    Only the windows across the edge vary:

    >>> image = np.array([[1e6, 1e6, 1e6 + 3, 1e6 + 3]] * 2)
    >>> gf.variance(image)
    array([[0., 2., 2., 0.],
           [0., 2., 2., 0.]])
    """
    call, window = begin_with_footprint(
        "variance", image, size, footprint, common, result_for=float_type
    )
    return call.run(Reduction(formulas.Variance), window)


@catalogued(smooths=True)
def geometric_mean(image: Image, size: Size = 3, **common: Unpack[Common]) -> Image:
    """Replace each pixel by the geometric mean of its window.

    It smooths about as much as the mean, and suits noise that multiplies the signal.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of integers or floats. The last two axes are filtered,
        and the others are a batch. For colour, pass ``channel_axis=-1``.
    size : int or sequence of int, default 3
        The side of the window, or one length for each filtered axis.

    Returns
    -------
    array
        Of the image's kind, shape and dtype, on the image's device.

    See Also
    --------
    harmonic_mean : Leans further towards the dark samples.

    Notes
    -----
    The value is the nth root of the product of the window's n samples [1]_, so a window that holds
    a 0 gives 0. A negative float counts as NaN. A negative integer raises a ValueError, and on a
    GPU the check for one waits for the stream.

    References
    ----------
    .. [1] R. C. Gonzalez and R. E. Woods, *Digital Image Processing*, chapter 5.

    Examples
    --------
    Between 1 and 16 lies 4:

    >>> image = np.array([[1, 4, 16]] * 2, np.uint8)
    >>> gf.geometric_mean(image)
    array([[ 2,  4, 10],
           [ 2,  4, 10]], dtype=uint8)
    """
    call = Call("geometric_mean", image, size, common)
    return call.run(Reduction(formulas.GeometricMean), call.window(size), refuses_negatives=True)


@catalogued(smooths=True)
def harmonic_mean(image: Image, size: Size = 3, **common: Unpack[Common]) -> Image:
    """Replace each pixel by the harmonic mean of its window.

    It removes bright specks, and spreads dark ones.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of integers or floats. The last two axes are filtered,
        and the others are a batch. For colour, pass ``channel_axis=-1``.
    size : int or sequence of int, default 3
        The side of the window, or one length for each filtered axis.

    Returns
    -------
    array
        Of the image's kind, shape and dtype, on the image's device.

    See Also
    --------
    contraharmonic_mean : Removes either kind of speck, by the sign of its order.

    Notes
    -----
    The value is n / Σ(1/v), for the window's n samples v [1]_. A window that holds a 0 gives 0. A
    negative float counts as NaN. A negative integer raises a ValueError, and on a GPU the check for
    one waits for the stream.

    References
    ----------
    .. [1] R. C. Gonzalez and R. E. Woods, *Digital Image Processing*, chapter 5.

    Examples
    --------
    A hot pixel leaves hardly a trace:

    >>> image = np.array([[10, 10, 10, 90, 90],
    ...                   [10, 255, 10, 90, 90],
    ...                   [10, 10, 10, 90, 90]], np.uint8)
    >>> gf.harmonic_mean(image)
    array([[11, 11, 17, 25, 90],
           [11, 11, 17, 25, 90],
           [11, 11, 17, 25, 90]], dtype=uint8)
    """
    call = Call("harmonic_mean", image, size, common)
    return call.run(Reduction(formulas.HarmonicMean), call.window(size), refuses_negatives=True)


@catalogued(smooths=True, settings=lambda contest: [{"order": 1.5}, {"order": -1.5}])
def contraharmonic_mean(
    image: Image, size: Size = 3, *, order: float = 1.5, **common: Unpack[Common]
) -> Image:
    """Replace each pixel by a mean that favours bright or dark samples.

    A positive order removes dark specks, and a negative one bright specks.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of integers or floats. The last two axes are filtered,
        and the others are a batch. For colour, pass ``channel_axis=-1``.
    size : int or sequence of int, default 3
        The side of the window, or one length for each filtered axis.
    order : float, default 1.5
        The power of a sample that is its weight. 0 gives `mean`, and −1 gives `harmonic_mean`.

    Returns
    -------
    array
        Of the image's kind, shape and dtype, on the image's device.

    See Also
    --------
    median : Removes both kinds of speck at once.

    Notes
    -----
    The value is Σv^(order+1) / Σv^order, over the window's samples v [1]_. It is 0 if all samples
    are 0, or if one is and the order is negative. A negative float counts as NaN. A negative
    integer raises a ValueError, and on a GPU the check for one waits for the stream.

    References
    ----------
    .. [1] R. C. Gonzalez and R. E. Woods, *Digital Image Processing*, chapter 5.

    Examples
    --------
    A dead pixel has no weight:

    >>> image = np.array([[90, 90, 90, 90],
    ...                   [90, 0, 90, 90],
    ...                   [90, 90, 90, 90]], np.uint8)
    >>> gf.contraharmonic_mean(image)
    array([[90, 90, 90, 90],
           [90, 90, 90, 90],
           [90, 90, 90, 90]], dtype=uint8)
    """
    call = Call("contraharmonic_mean", image, size, common)
    operation = Reduction(formulas.ContraharmonicMean, (_checks.finite("order", order, -1e6, 1e6),))
    if order == -1 or (order == 0 and call.source.kind != "f"):
        operation = Reduction(formulas.HarmonicMean if order else formulas.Mean)
    return call.run(operation, call.window(size), refuses_negatives=True)


@catalogued(
    smooths=True,
    for_window=lambda size: {"size": size, "mode": "constant"},  # as SciPy's `wiener` has it
)
def mmse(
    image: Image, size: Size = 5, *, noise_variance: float | None = None, **common: Unpack[Common]
) -> Image:
    """Smooth the flat regions, and spare those that vary more than the noise.

    This is the adaptive Wiener filter, which has the minimum mean square error.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of integers or floats. The last two axes are filtered,
        and the others are a batch. For colour, pass ``channel_axis=-1``.
    size : int or sequence of int, default 5
        The side of the window, or one length for each filtered axis.
    noise_variance : float, optional
        The variance of the noise. By default it is estimated for each image and channel, as the
        mean of the windows' finite variances.

    Returns
    -------
    array
        Of the image's kind, shape and dtype, on the image's device.

    See Also
    --------
    bilateral : Also smooths beside an edge, at a higher cost.

    Notes
    -----
    The value is μ + max(0, 1 − noise/σ²)·(c − μ), for the pixel c and its window's mean μ and
    variance σ² [1]_. With ``mode="constant"`` it is ``scipy.signal.wiener``.

    References
    ----------
    .. [1] J.-S. Lee, "Digital image enhancement and noise filtering by use of local statistics",
       IEEE Transactions on Pattern Analysis and Machine Intelligence, 1980.

    Examples
    --------
    The grain is smoothed, except beside the edge:

    >>> image = np.array([[10, 16, 90, 96],
    ...                   [16, 10, 96, 90],
    ...                   [10, 16, 90, 96]], np.uint8)
    >>> gf.mmse(image, 3, noise_variance=9)
    array([[13, 16, 90, 93],
           [13, 10, 96, 93],
           [13, 16, 90, 93]], dtype=uint8)
    """
    call = Call("mmse", image, size, common)
    window = call.window(size)
    if noise_variance is None:
        estimate = call.statistic(
            Reduction(formulas.Variance), window, float_type(storage_type(call.source))
        )
        return call.run(Reduction(formulas.EstimatedMmse, (0,)), window, extras=(estimate,))
    noise = _checks.finite("noise_variance", noise_variance, 0)
    return call.run(Reduction(formulas.Mmse, (noise,)), window)


@catalogued(example={"low": 1, "high": 254}, smooths=True, finds_impulses=True)
def conditional_range_mean(
    image: Image,
    size: Size = 3,
    *,
    low: float,
    high: float,
    replace: Literal["outliers", "all"] = "outliers",
    **common: Unpack[Common],
) -> Image:
    """Replace outliers by the mean of the trusted samples around them.

    It repairs pixels that are known by their value, such as saturated or dead ones.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of integers or floats. The last two axes are filtered,
        and the others are a batch. For colour, pass ``channel_axis=-1``.
    size : int or sequence of int, default 3
        The side of the window, or one length for each filtered axis.
    low, high : float
        The range of the trusted samples, with both ends included.
    replace : {"outliers", "all"}, default "outliers"
        Whether only the pixels outside the range change, or all pixels.

    Returns
    -------
    array
        Of the image's kind, shape and dtype, on the image's device.

    See Also
    --------
    inpaint_impulses : Fills such pixels along the image's edges.

    Notes
    -----
    A pixel whose window holds no trusted sample keeps its value.

    Examples
    --------
    Only the hot pixel changes:

    >>> image = np.array([[10, 10, 10, 90, 90],
    ...                   [10, 255, 10, 90, 90],
    ...                   [10, 10, 10, 90, 90]], np.uint8)
    >>> gf.conditional_range_mean(image, low=1, high=254)
    array([[10, 10, 10, 90, 90],
           [10, 10, 10, 90, 90],
           [10, 10, 10, 90, 90]], dtype=uint8)
    """
    call = Call("conditional_range_mean", image, size, common)
    _checks.choice("replace", replace, ("outliers", "all"))
    bounds = _checks.sample_range(low, high, storage_type(call.source))
    return call.run(
        Reduction(formulas.RangeMean if replace == "all" else formulas.OutlierRangeMean, bounds),
        call.window(size),
    )


@catalogued(takes_nodata=False)
def integral_image(
    image: Image,
    *,
    axes: int | Sequence[int] | None = None,
    channel_axis: int | None = None,
    dtype: DTypeLike | None = None,
    out: Array | None = None,
    backend: BackendName = "auto",
) -> Image:
    """Sum all the samples up to each pixel, the pixel included.

    The sum of any rectangle then follows from the values at its four corners.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of bool, integers or floats. The last two axes are
        filtered, and the others are a batch. For colour, pass ``channel_axis=-1``.
    axes : int or sequence of int, optional
        The axes to sum along. By default they are the last two that are not `channel_axis`.
    channel_axis : int, optional
        An axis of colour channels, which is never summed.
    dtype : dtype, optional
        The result's type. The sums are formed in 64 bits, and then rounded and saturated.
    out : array, optional
        It receives the result, and is returned.
    backend : {"auto", "cuda", "cpu", "numpy"}, default "auto"
        "auto" computes where the image lives. A named backend moves the data.

    Returns
    -------
    array
        Of the image's kind and shape, on its device. The dtype is uint64, int64 or float64.

    See Also
    --------
    mean : Gives each window's mean directly, and needs no table.

    Notes
    -----
    The result is also known as a summed-area table [1]_. A pixel depends on all before it, so the
    image cannot be cut into tiles and must fit in memory.

    References
    ----------
    .. [1] F. C. Crow, "Summed-area tables for texture mapping", SIGGRAPH, 1984.

    Examples
    --------
    On an image of ones, it counts the pixels:

    >>> gf.integral_image(np.ones((2, 3), np.int8))
    array([[1, 2, 3],
           [2, 4, 6]])
    """
    common = Common(axes=axes, channel_axis=channel_axis, dtype=dtype, backend=backend)
    call = Call(
        "integral_image", image, None, common, takes_bool=True, result_for=integral.wide_type
    )
    procedure = Procedure(integral.integral_image, traits=Traits(is_local=False))
    return call.run(procedure, call.window(1))
