"""Detail, as what a Gaussian takes away."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

import numpy as np

from .. import _checks
from .._backends.samples import float_type
from .._plan.call import Common, Image
from .._plan.composing import composed, in_floats
from .catalogue import catalogued
from .linear import gaussian, sigma_filling

_HIGH_SIGMA_RATIO = 1.6  # the difference then resembles a Laplacian of a Gaussian


@catalogued(for_window=lambda size: {"sigma": sigma_filling(size)})
@composed()
def unsharp_mask(
    image: Image, sigma: float | Sequence[float] = 1, *, amount: float = 1, **common: Unpack[Common]
) -> Image:
    """Sharpen an image by adding what a Gaussian would take away.

    It raises the contrast of edges, and of noise too.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of integers or floats. The last two axes are filtered,
        and the others are a batch. For colour, pass ``channel_axis=-1``.
    sigma : float or sequence of float, default 1
        The Gaussian's standard deviation in pixels, or one for each filtered axis.
    amount : float, default 1
        How much of the detail to add.

    Returns
    -------
    array
        Of the image's kind, shape and dtype, on the image's device.

    See Also
    --------
    difference_of_gaussians : Gives the detail alone.

    Notes
    -----
    The value is c + amount·(c − g), for the pixel c and its Gaussian mean g. It is rounded once,
    and integers saturate.

    Examples
    --------
    The edge overshoots on both sides:

    >>> image = np.array([[50, 50, 50, 150, 150, 150]] * 2, np.uint8)
    >>> gf.unsharp_mask(image)
    array([[ 50,  44,  20, 180, 156, 150],
           [ 50,  44,  20, 180, 156, 150]], dtype=uint8)
    """
    detail = image - in_floats(gaussian, image, sigma, **common)
    return image + _checks.finite("amount", amount) * detail


@catalogued(for_window=lambda size: {"sigma": sigma_filling(size)})
@composed(result_for=float_type)
def difference_of_gaussians(
    image: Image,
    sigma: float | Sequence[float] = 1,
    *,
    high_sigma: float | Sequence[float] | None = None,
    **common: Unpack[Common],
) -> Image:
    """Keep the details between two sizes.

    It takes away both fine noise and a slowly varying background, and so brings out spots.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of integers or floats. The last two axes are filtered,
        and the others are a batch. For colour, pass ``channel_axis=-1``.
    sigma : float or sequence of float, default 1
        The Gaussian's standard deviation in pixels, or one for each filtered axis.
    high_sigma : float or sequence of float, optional
        That of the wider Gaussian, which is subtracted. By default it is 1.6 times `sigma`.

    Returns
    -------
    array
        Of the image's kind and shape, on its device. The dtype is float32, or float64 if float32
        cannot hold the samples.

    See Also
    --------
    white_tophat : Takes the background away, and leaves no dark rings.

    Notes
    -----
    With ``mode="nearest"`` it is scikit-image's, apart from that library's scaling of integers.

    Examples
    --------
    A spot gets a dark ring:

    >>> image = np.zeros((3, 5), np.uint8)
    >>> image[1, 2] = 144
    >>> gf.difference_of_gaussians(image, 0.5).round().astype(int)
    array([[-1, -7, -6, -7, -1],
           [-2, -4, 53, -4, -2],
           [-1, -7, -6, -7, -1]])
    """
    fine = in_floats(gaussian, image, sigma, **common)
    if high_sigma is None:
        high_sigma = np.multiply(sigma, _HIGH_SIGMA_RATIO).tolist()
    for own in _checks.per_axis("high_sigma", high_sigma, _checks.entries(high_sigma) or 1):
        _checks.finite("high_sigma", own, 0)
    return fine - in_floats(gaussian, image, high_sigma, **common)
