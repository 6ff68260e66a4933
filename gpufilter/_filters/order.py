"""Order statistics. Apart from the means among them, they return input samples bit for bit."""

from __future__ import annotations

from typing import Literal, Unpack

from .. import _checks
from .._backends import formulas
from .._plan.call import Common, Image, Size
from .._work import Array, Operation, Reduction, Selection, Window
from .catalogue import catalogued
from .footprints import begin_with_footprint

# By the samples that are trimmed at each end: up to so many in a box, a network is the faster.
# Timed on the CPU and modelled on the GPU, by `bench/switches.py`.
_MOST_SAMPLES_OF_A_TRIMMING_NETWORK = {1: 49, 2: 81, 3: 121, 4: 121}


@catalogued(nature="pick", smooths=True)
def minimum(
    image: Image, size: Size = 3, *, footprint: Array | None = None, **common: Unpack[Common]
) -> Image:
    """Replace each pixel by the least sample of its window.

    This grey-level erosion shrinks bright regions, and removes bright specks.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of bool, integers or floats. The last two axes are
        filtered, and the others are a batch. For colour, pass ``channel_axis=-1``.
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
    maximum : The opposite.
    gpufilter.ndimage.minimum_filter : The same filter with SciPy's signature.

    Notes
    -----
    A larger rectangle costs hardly more [1]_, and a disc costs in proportion to its height. A
    window that holds a NaN gives NaN.

    References
    ----------
    .. [1] M. van Herk, "A fast algorithm for local minimum and maximum filters on rectangular and
       octagonal kernels", Pattern Recognition Letters, 1992.

    Examples
    --------
    The hot pixel goes, and the bright side shrinks:

    >>> image = np.array([[10, 10, 10, 90, 90],
    ...                   [10, 255, 10, 90, 90],
    ...                   [10, 10, 10, 90, 90]], np.uint8)
    >>> gf.minimum(image)
    array([[10, 10, 10, 10, 90],
           [10, 10, 10, 10, 90],
           [10, 10, 10, 10, 90]], dtype=uint8)
    """
    call, window = begin_with_footprint("minimum", image, size, footprint, common, takes_bool=True)
    return call.run(*selecting(Selection("rank", 0), window))


@catalogued(nature="pick", smooths=True)
def maximum(
    image: Image, size: Size = 3, *, footprint: Array | None = None, **common: Unpack[Common]
) -> Image:
    """Replace each pixel by the greatest sample of its window.

    It grows bright regions, and removes dark specks. With a symmetric window it is a grey-level
    dilation.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of bool, integers or floats. The last two axes are
        filtered, and the others are a batch. For colour, pass ``channel_axis=-1``.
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
    minimum : The opposite.
    gpufilter.ndimage.maximum_filter : The same filter with SciPy's signature.

    Notes
    -----
    A larger rectangle costs hardly more [1]_, and a disc costs in proportion to its height. A
    window that holds a NaN gives NaN.

    References
    ----------
    .. [1] M. van Herk, "A fast algorithm for local minimum and maximum filters on rectangular and
       octagonal kernels", Pattern Recognition Letters, 1992.

    Examples
    --------
    A bright pixel takes the shape of the footprint:

    >>> image = np.zeros((3, 5), np.uint8)
    >>> image[1, 2] = 144
    >>> gf.maximum(image, footprint=gf.disc(1))
    array([[  0,   0, 144,   0,   0],
           [  0, 144, 144, 144,   0],
           [  0,   0, 144,   0,   0]], dtype=uint8)
    """
    call, window = begin_with_footprint("maximum", image, size, footprint, common, takes_bool=True)
    return call.run(*selecting(Selection("percentile", 100), window))


@catalogued(nature="pick", smooths=True)
def median(
    image: Image,
    size: Size = 3,
    *,
    footprint: Array | None = None,
    even: Literal["upper", "mean"] = "upper",
    **common: Unpack[Common],
) -> Image:
    """Replace each pixel by the median of its window.

    The median removes isolated outliers, such as dead pixels, and keeps edges sharp.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of bool, integers or floats. The last two axes are
        filtered, and the others are a batch. For colour, pass ``channel_axis=-1``.
    size : int or sequence of int, default 3
        The side of the window, or one length for each filtered axis.
    footprint : array of bool, optional
        The shape of the window, in place of `size`. `disc` makes a round one.
    even : {"upper", "mean"}, default "upper"
        What an even number of samples gives: the upper of its two middle ones, or their mean, as in
        ``np.nanmedian``. For integers, pass a float `dtype` to keep the half.

    Returns
    -------
    array
        Of the image's kind, shape and dtype, on the image's device.

    See Also
    --------
    adaptive_median : Changes only the pixels that look like noise.
    gpufilter.ndimage.median_filter : The same filter with SciPy's signature.

    Notes
    -----
    A window that holds a NaN gives NaN, unless `nodata` is NaN. Small windows use sorting networks
    that neighbouring pixels share [1]_, and large 8-bit ones use sliding histograms [2]_.

    References
    ----------
    .. [1] A. Adams, "Fast median filters using separable sorting networks", ACM Transactions on
       Graphics, 2021.
    .. [2] S. Perreault and P. Hébert, "Median filtering in constant time", IEEE Transactions on
       Image Processing, 2007.

    Examples
    --------
    A hot pixel goes, and the edge stays:

    >>> image = np.array([[10, 10, 10, 90, 90],
    ...                   [10, 255, 10, 90, 90],
    ...                   [10, 10, 10, 90, 90]], np.uint8)
    >>> gf.median(image)
    array([[10, 10, 10, 90, 90],
           [10, 10, 10, 90, 90],
           [10, 10, 10, 90, 90]], dtype=uint8)
    """
    call, window = begin_with_footprint("median", image, size, footprint, common, takes_bool=True)
    averages = _checks.choice("even", even, ("upper", "mean")) == "mean"
    if averages and (call.has_gaps or window.samples % 2 == 0):
        return call.run(Selection("middle"), window)
    return call.run(*selecting(Selection("percentile", 50), window))


@catalogued(
    example={"rank": 1},
    nature="pick",
    smooths=True,
    settings=lambda contest: [{"rank": contest.size**2 // 3}],
)
def rank(
    image: Image,
    size: Size = 3,
    *,
    rank: int,
    footprint: Array | None = None,
    **common: Unpack[Common],
) -> Image:
    """Replace each pixel by the sample at a position of its sorted window.

    A rank near an end acts like the minimum or the maximum, but ignores a few outliers.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of bool, integers or floats. The last two axes are
        filtered, and the others are a batch. For colour, pass ``channel_axis=-1``.
    size : int or sequence of int, default 3
        The side of the window, or one length for each filtered axis.
    rank : int
        0 is the least sample, and a negative rank counts from the greatest. If samples are missing,
        the rank is scaled to those that are left.
    footprint : array of bool, optional
        The shape of the window, in place of `size`. `disc` makes a round one.

    Returns
    -------
    array
        Of the image's kind, shape and dtype, on the image's device.

    See Also
    --------
    percentile : Takes the position as a share of the window.
    gpufilter.ndimage.rank_filter : The same filter with SciPy's signature.

    Notes
    -----
    The result is one of the window's samples, bit for bit. A window that holds a NaN gives NaN.

    Examples
    --------
    The second greatest sample overlooks a hot pixel:

    >>> image = np.array([[10, 10, 10, 90, 90],
    ...                   [10, 255, 10, 90, 90],
    ...                   [10, 10, 10, 90, 90]], np.uint8)
    >>> gf.rank(image, rank=-2)
    array([[10, 10, 90, 90, 90],
           [10, 10, 90, 90, 90],
           [10, 10, 90, 90, 90]], dtype=uint8)
    """
    call, window = begin_with_footprint("rank", image, size, footprint, common, takes_bool=True)
    position, count = _checks.integer("rank", rank), window.samples
    if not -count <= position < count:
        raise ValueError(f"rank {position} is out of range for a window of {count} samples")
    return call.run(*selecting(Selection("rank", position % count), window))


@catalogued(example={"q": 40}, nature="pick", smooths=True)
def percentile(
    image: Image,
    size: Size = 3,
    *,
    q: float,
    footprint: Array | None = None,
    **common: Unpack[Common],
) -> Image:
    """Replace each pixel by a percentile of its window.

    A low percentile over a large window estimates the background behind bright objects.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of bool, integers or floats. The last two axes are
        filtered, and the others are a batch. For colour, pass ``channel_axis=-1``.
    size : int or sequence of int, default 3
        The side of the window, or one length for each filtered axis.
    q : float
        The percentage of the window that lies below the result, from 0 to 100.
    footprint : array of bool, optional
        The shape of the window, in place of `size`. `disc` makes a round one.

    Returns
    -------
    array
        Of the image's kind, shape and dtype, on the image's device.

    See Also
    --------
    rank : Takes the position as a count.
    gpufilter.ndimage.percentile_filter : The same filter with SciPy's signature.

    Notes
    -----
    Of n sorted samples it picks number ``min(n - 1, int(n * q / 100))``, and never interpolates. A
    window that holds a NaN gives NaN.

    Examples
    --------
    The lower quartile of a ramp:

    >>> image = np.arange(12).reshape(3, 4)
    >>> gf.percentile(image, q=25)
    array([[0, 1, 2, 3],
           [1, 2, 3, 3],
           [5, 6, 7, 7]])
    """
    call, window = begin_with_footprint(
        "percentile", image, size, footprint, common, takes_bool=True
    )
    return call.run(*selecting(Selection("percentile", _checks.finite("q", q, 0, 100)), window))


@catalogued(nature="order", smooths=True)
def midpoint(
    image: Image, size: Size = 3, *, footprint: Array | None = None, **common: Unpack[Common]
) -> Image:
    """Replace each pixel by the value halfway between its window's extremes.

    It suits noise that is spread evenly between two bounds, and is spoilt by outliers.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of bool, integers or floats. The last two axes are
        filtered, and the others are a batch. For colour, pass ``channel_axis=-1``.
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
    alpha_trimmed_mean : Leaves the extremes out.

    Notes
    -----
    The value is (minimum + maximum) / 2 [1]_, and the sum cannot overflow. A window that holds a
    NaN gives NaN.

    References
    ----------
    .. [1] R. C. Gonzalez and R. E. Woods, *Digital Image Processing*, chapter 5.

    Examples
    --------
    Grain of ±3 disappears:

    >>> image = np.array([[10, 16, 10, 10],
    ...                   [16, 10, 10, 16],
    ...                   [10, 16, 16, 10]], np.uint8)
    >>> gf.midpoint(image)
    array([[13, 13, 13, 13],
           [13, 13, 13, 13],
           [13, 13, 13, 13]], dtype=uint8)
    """
    call, window = begin_with_footprint("midpoint", image, size, footprint, common, takes_bool=True)
    return call.run(Reduction(formulas.Midpoint), window)


@catalogued(
    nature="order", smooths=True, settings=lambda contest: [{"trim": contest.size**2 // 4 * 2}]
)
def alpha_trimmed_mean(
    image: Image,
    size: Size = 3,
    *,
    trim: int = 2,
    footprint: Array | None = None,
    **common: Unpack[Common],
) -> Image:
    """Replace each pixel by the mean of its window without the extreme samples.

    It lies between the mean and the median, and suits grain that is mixed with outliers.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of bool, integers or floats. The last two axes are
        filtered, and the others are a batch. For colour, pass ``channel_axis=-1``.
    size : int or sequence of int, default 3
        The side of the window, or one length for each filtered axis.
    trim : int, default 2
        How many samples to leave out, half at each end. It must be even, and below the window's
        count. If samples are missing, it is scaled to those that are left.
    footprint : array of bool, optional
        The shape of the window, in place of `size`. `disc` makes a round one.

    Returns
    -------
    array
        Of the image's kind, shape and dtype, on the image's device.

    See Also
    --------
    mean : The same with a trim of 0.
    median : The same with all samples but one trimmed.

    Notes
    -----
    On integers of up to 32 bits the result is the exact mean [1]_, rounded. A window that holds a
    NaN gives NaN.

    References
    ----------
    .. [1] J. B. Bednar and T. L. Watt, "Alpha-trimmed means and their relationship to median
       filters", IEEE Transactions on Acoustics, Speech, and Signal Processing, 1984.

    Examples
    --------
    The hot pixel is left out of every mean:

    >>> image = np.array([[10, 10, 10, 90, 90],
    ...                   [10, 255, 10, 90, 90],
    ...                   [10, 10, 10, 90, 90]], np.uint8)
    >>> gf.alpha_trimmed_mean(image)
    array([[10, 10, 44, 67, 90],
           [10, 10, 44, 67, 90],
           [10, 10, 44, 67, 90]], dtype=uint8)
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
        return call.run(Reduction(formulas.Mean), window)
    drops = dropped // 2
    is_light = window.mask is None and drops in formulas.TRIMMED_MEANS
    if is_light and (call.has_gaps or window.samples > _MOST_SAMPLES_OF_A_TRIMMING_NETWORK[drops]):
        return call.run(Reduction(formulas.TRIMMED_MEANS[drops]), window)
    is_median = dropped == window.samples - 1 and not call.has_gaps
    return call.run(Selection("rank" if is_median else "trim", drops), window)


def selecting(selection: Selection, window: Window) -> tuple[Operation, Window]:
    """The ends of a window need no sorting, so they run as reductions."""
    if not selection.averages:
        top = 100 if selection.rule == "percentile" else window.samples - 1
        if selection.value in (0, top):
            return Reduction(formulas.Maximum if selection.value else formulas.Minimum), window
    return selection, window
