"""Morphology, made of erosions and dilations."""

from __future__ import annotations

from typing import Unpack

from .._backends import formulas
from .._plan.call import Common, Image, Size
from .._plan.composing import composed
from .._plan.entry import taking_arrays
from .._work import Array, Reduction
from .catalogue import catalogued
from .differences import difference
from .footprints import begin_with_footprint
from .order import minimum


@catalogued(nature="pick", smooths=True)
@composed(takes_bool=True)
def opening(
    image: Image, size: Size = 3, *, footprint: Array | None = None, **common: Unpack[Common]
) -> Image:
    """Remove the bright details into which the window does not fit.

    An erosion is followed by a dilation, so larger shapes keep their size.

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
    closing : Removes dark details.
    white_tophat : Gives what the opening removes.

    Notes
    -----
    The dilation takes the maximum under the mirrored window, as in SciPy, so it differs from
    `maximum` if the window is even or lopsided. A NaN spoils the windows of both steps.

    Examples
    --------
    The hot pixel goes, and the bright side keeps its width:

    >>> image = np.array([[10, 10, 10, 90, 90],
    ...                   [10, 255, 10, 90, 90],
    ...                   [10, 10, 10, 90, 90]], np.uint8)
    >>> gf.opening(image)
    array([[10, 10, 10, 90, 90],
           [10, 10, 10, 90, 90],
           [10, 10, 10, 90, 90]], dtype=uint8)
    """
    eroded = minimum(image, size, footprint=footprint, **common)
    return _dilation(eroded, size, footprint=footprint, **common)


@catalogued(nature="pick", smooths=True)
@composed(takes_bool=True)
def closing(
    image: Image, size: Size = 3, *, footprint: Array | None = None, **common: Unpack[Common]
) -> Image:
    """Fill the dark details into which the window does not fit.

    A dilation is followed by an erosion, so larger shapes keep their size.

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
    opening : Removes bright details.
    black_tophat : Gives what the closing fills.

    Notes
    -----
    The dilation takes the maximum under the mirrored window, as in SciPy, so it differs from
    `maximum` if the window is even or lopsided. A NaN spoils the windows of both steps.

    Examples
    --------
    The dead pixel is filled, and the dark side keeps its width:

    >>> image = np.array([[90, 90, 90, 10, 10],
    ...                   [90, 0, 90, 10, 10],
    ...                   [90, 90, 90, 10, 10]], np.uint8)
    >>> gf.closing(image)
    array([[90, 90, 90, 10, 10],
           [90, 90, 90, 10, 10],
           [90, 90, 90, 10, 10]], dtype=uint8)
    """
    dilated = _dilation(image, size, footprint=footprint, **common)
    return minimum(dilated, size, footprint=footprint, **common)


@catalogued()
@composed(takes_bool=True)
def white_tophat(
    image: Image, size: Size = 3, *, footprint: Array | None = None, **common: Unpack[Common]
) -> Image:
    """Keep only the bright details into which the window does not fit.

    With a window that is larger than the objects, it takes an uneven background away.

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
    black_tophat : Keeps dark details.

    Notes
    -----
    The value is the image less its `opening`. Integer differences saturate, and never wrap around.

    Examples
    --------
    Only the hot pixel is left:

    >>> image = np.array([[10, 10, 10, 90, 90],
    ...                   [10, 255, 10, 90, 90],
    ...                   [10, 10, 10, 90, 90]], np.uint8)
    >>> gf.white_tophat(image)
    array([[  0,   0,   0,   0,   0],
           [  0, 245,   0,   0,   0],
           [  0,   0,   0,   0,   0]], dtype=uint8)
    """
    return difference(image, opening(image, size, footprint=footprint, **common))


@catalogued()
@composed(takes_bool=True)
def black_tophat(
    image: Image, size: Size = 3, *, footprint: Array | None = None, **common: Unpack[Common]
) -> Image:
    """Keep only the dark details into which the window does not fit.

    It finds ink on unevenly lit paper, and gives it as bright on black.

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
    white_tophat : Keeps bright details.

    Notes
    -----
    The value is the image's `closing` less the image. Integer differences saturate, and never wrap
    around.

    Examples
    --------
    Only the dead pixel is left:

    >>> image = np.array([[90, 90, 90, 10, 10],
    ...                   [90, 0, 90, 10, 10],
    ...                   [90, 90, 90, 10, 10]], np.uint8)
    >>> gf.black_tophat(image)
    array([[ 0,  0,  0,  0,  0],
           [ 0, 90,  0,  0,  0],
           [ 0,  0,  0,  0,  0]], dtype=uint8)
    """
    return difference(closing(image, size, footprint=footprint, **common), image)


@catalogued()
@composed(takes_bool=True)
def morphological_gradient(
    image: Image, size: Size = 3, *, footprint: Array | None = None, **common: Unpack[Common]
) -> Image:
    """Measure the range of each pixel's window.

    It outlines the edges, whatever their direction.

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
    std : Is less sensitive to a single outlier.

    Notes
    -----
    The value is the dilation less the erosion. The dilation takes the maximum under the mirrored
    window, as in SciPy, so it differs from `maximum` if the window is even or lopsided. Integer
    differences saturate, and never wrap around.

    Examples
    --------
    The edge is marked on both sides:

    >>> image = np.array([[10, 10, 90, 90]] * 2, np.uint8)
    >>> gf.morphological_gradient(image)
    array([[ 0, 80, 80,  0],
           [ 0, 80, 80,  0]], dtype=uint8)
    """
    dilated = _dilation(image, size, footprint=footprint, **common)
    return difference(dilated, minimum(image, size, footprint=footprint, **common))


@taking_arrays
def _dilation(
    image: Array, size: Size, *, footprint: Array | None, **common: Unpack[Common]
) -> Array:
    """The maximum under the mirrored window, which undoes an erosion's shift."""
    call, window = begin_with_footprint("dilation", image, size, footprint, common)
    mirrored = window._replace(before=window.after, mask=window.mask and window.mask[::-1])
    return call.run(Reduction(formulas.Maximum), mirrored)
