"""Smoothing that spares edges."""

from __future__ import annotations

import math
from typing import Any, Literal, TypeAlias, Unpack, get_args

import numpy as np

from .. import _checks, _kept
from .._arrays import containers
from .._backends import stencil_formulas
from .._plan.call import Call, Common, Image, Shaped, Size
from .._procedures import impulses
from .._work import Procedure, Stencil, Window
from .catalogue import Contest, catalogued

Masks: TypeAlias = Literal["lines", "blocks", "kuwahara"]


def _bilateral_settings(contest: Contest) -> list[dict[str, Any]]:
    spread = contest.spread * (2 if contest.is_colour else 1)  # the channels' differences add up
    return [{"sigma_spatial": contest.size / 2, "sigma_range": spread}]


@catalogued(
    example={"threshold": 30},
    smooths=True,
    settings=lambda contest: [{"threshold": contest.spread}],
)
def conditional_difference_mean(
    image: Image, size: Size = 3, *, threshold: float, **common: Unpack[Common]
) -> Image:
    """Replace each pixel by the mean of the samples that resemble it.

    It smooths grain, and does not reach across an edge that is higher than the threshold.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of integers or floats. The last two axes are filtered,
        and the others are a batch. For colour, pass ``channel_axis=-1``.
    size : int or sequence of int, default 3
        The side of the window, or one length for each filtered axis.
    threshold : float
        Samples count if they differ from the pixel by less than this. Three standard deviations of
        the noise are a good start.

    Returns
    -------
    array
        Of the image's kind, shape and dtype, on the image's device.

    See Also
    --------
    bilateral : Weighs the samples gradually.

    Notes
    -----
    This is also known as the sigma filter [1]_. The pixel itself always counts, so an outlier
    stays.

    References
    ----------
    .. [1] J.-S. Lee, "Digital image smoothing and the sigma filter", Computer Vision, Graphics, and
       Image Processing, 1983.

    Examples
    --------
    Each side is smoothed on its own:

    >>> image = np.array([[10, 16, 90, 96],
    ...                   [16, 10, 96, 90],
    ...                   [10, 16, 90, 96]], np.uint8)
    >>> gf.conditional_difference_mean(image, threshold=20)
    array([[13, 13, 93, 93],
           [13, 13, 93, 93],
           [13, 13, 93, 93]], dtype=uint8)
    """
    call = Call("conditional_difference_mean", image, size, common)
    limit = max(_checks.positive("threshold", threshold), _least_normal(call))
    window = Window.centred(call.sizes(size))
    if call.source.kind != "f":
        limit = math.ceil(min(limit, 2 ** (8 * call.source.itemsize)))
    return call.run(_rectangle(stencil_formulas.DifferenceMean, window.sizes, limit), window)


@catalogued(
    takes_nodata=False,
    smooths=True,
    settings=lambda contest: [{}, {"weights": "magnitude"}, {"impulse_threshold": 40}],
)
def gradient_weighted_mean(
    image: Image,
    size: Size = 3,
    *,
    weights: Literal["difference", "magnitude"] = "difference",
    impulse_threshold: float | None = None,
    level: float = 1,
    **common: Unpack[Common],
) -> Image:
    """Smooth with a mean in which samples across an edge, or on one, weigh little.

    It needs no estimate of the noise, and smooths gently.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of integers or floats. Exactly two axes are filtered,
        by default the last two, and the others are a batch. For colour, pass ``channel_axis=-1``.
    size : int or sequence of int, default 3
        The side of the window, or one length for each filtered axis.
    weights : {"difference", "magnitude"}, default "difference"
        Whether a sample's weight falls with its difference from the pixel, or with the gradient at
        the sample.
    impulse_threshold : float, optional
        Pixels that are further than this from their window's median are first replaced by it.
    level : float, default 1
        The size of one grey level: 1 for 8-bit images, 257 for 16-bit ones, and 1/255 for values
        from 0 to 1.

    Returns
    -------
    array
        Of the image's kind, shape and dtype, on the image's device.

    See Also
    --------
    bilateral : Smooths more, if you know the noise.

    Notes
    -----
    With "difference", the result is half the pixel c, and half the mean of its neighbours v, each
    weighed by ``min(2, level / abs(v - c))`` [1]_. With "magnitude", each sample is weighed by 1 /
    (g + level), where g is the length of its gradient by central differences.

    References
    ----------
    .. [1] D. C. C. Wang, A. H. Vagnucci and C. C. Li, "Gradient inverse weighted smoothing scheme
       and the evaluation of its performance", Computer Graphics and Image Processing, 1981.

    Examples
    --------
    A speck is halved, and the edge stays:

    >>> image = np.array([[10, 10, 10, 90, 90],
    ...                   [10, 18, 10, 90, 90],
    ...                   [10, 10, 10, 90, 90]], np.uint8)
    >>> gf.gradient_weighted_mean(image)
    array([[10, 10, 10, 90, 90],
           [10, 14, 10, 90, 90],
           [10, 10, 10, 90, 90]], dtype=uint8)
    """
    call = Call("gradient_weighted_mean", image, size, common, planar=True, takes_nodata=False)
    by_difference = _checks.choice("weights", weights, ("difference", "magnitude")) == "difference"
    sizes = call.sizes(size)
    least = 2 * _least_normal(call)  # it is halved
    level = min(max(_checks.level(level), least), 1 / least)
    stencil, window = _gradient_stencil(sizes, by_difference, level)
    if impulse_threshold is None:
        return call.run(stencil, window)
    threshold = _checks.finite("impulse_threshold", impulse_threshold, 0)
    reach = Window.centred(tuple(a + b // 2 * 2 for a, b in zip(window.sizes, sizes, strict=True)))
    return call.run(Procedure(impulses.after_impulses, (threshold, sizes, stencil, window)), reach)


@catalogued(
    takes_nodata=False,
    smooths=True,
    settings=lambda contest: [{"masks": kind} for kind in get_args(Masks)],
)
def rotating_mask_mean(
    image: Image,
    size: Size = 3,
    *,
    masks: Masks | Shaped | list[Any] = "lines",
    **common: Unpack[Common],
) -> Image:
    """Replace each pixel by the mean of the most uniform mask around it.

    A mask that crosses an edge varies much and is passed over, so edges stay sharp.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of integers or floats. Exactly two axes are filtered,
        by default the last two, and the others are a batch. For colour, pass ``channel_axis=-1``.
    size : int, default 3
        The odd side of the masks. It is not used with an array of masks.
    masks : {"lines", "blocks", "kuwahara"} or array of bool, default "lines"
        "lines" are the four through the pixel: across, down and both diagonals. "blocks" are the
        nine squares that have it at their centre, a corner or the middle of a side. "kuwahara"
        takes the quadrants of the window [1]_. Masks of your own have the shape (masks, height,
        width).

    Returns
    -------
    array
        Of the image's kind, shape and dtype, on the image's device.

    See Also
    --------
    bilateral : Gives a smoother, less painted look.

    Notes
    -----
    The mask of least variance wins, and the first of them on a tie.

    References
    ----------
    .. [1] M. Kuwahara, K. Hachimura, S. Eiho and M. Kinoshita, "Processing of RI-angiocardiographic
       images", Digital Processing of Biomedical Images, 1976.

    Examples
    --------
    No square that crosses the edge is chosen:

    >>> image = np.array([[10, 16, 90, 96],
    ...                   [16, 10, 96, 90],
    ...                   [10, 16, 90, 96]], np.uint8)
    >>> gf.rotating_mask_mean(image, masks="blocks")
    array([[13, 13, 93, 93],
           [13, 13, 93, 93],
           [13, 13, 93, 93]], dtype=uint8)
    """
    call = Call("rotating_mask_mean", image, size, common, planar=True, takes_nodata=False)
    if isinstance(masks, str):
        kind = _checks.choice("masks", masks, get_args(Masks))
        return call.run(*_named_masks(kind, _checks.odd("size", _side(call, size))))
    own = _checks.boolean_array("masks", containers.to_host(masks))
    if own.ndim != 3 or not own.size or not own.any(axis=(1, 2)).all():
        raise ValueError(
            f"masks must have the shape (masks, height, width), with none empty; it has {own.shape}"
        )
    return call.run(
        Stencil.over(stencil_formulas.LeastVariance, own),
        Window.centred(_checks.window_sizes(own.shape[1:], "masks")),
    )


@catalogued(
    example={"sigma_spatial": 1.5, "sigma_range": 30}, smooths=True, settings=_bilateral_settings
)
def bilateral(
    image: Image,
    size: int | None = None,
    *,
    sigma_spatial: float,
    sigma_range: float,
    **common: Unpack[Common],
) -> Image:
    """Smooth with a Gaussian in which samples weigh less the more they differ.

    It removes the grain of a photograph, and keeps its edges.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of integers or floats. Exactly two axes are filtered,
        by default the last two, and the others are a batch. For colour, pass ``channel_axis=-1``.
    size : int, optional
        The window is a disc of radius ``size // 2``. By default the radius is ``1.5 *
        sigma_spatial``, rounded.
    sigma_spatial : float
        The standard deviation of the distance, in pixels.
    sigma_range : float
        The standard deviation of the difference, in the image's values. Two or three times that of
        the noise is a good start.

    Returns
    -------
    array
        Of the image's kind, shape and dtype, on the image's device.

    See Also
    --------
    conditional_difference_mean : Has a sharp threshold, and is faster.

    Notes
    -----
    A sample's weight is the product of a Gaussian of its distance and a Gaussian of its difference
    from the pixel [1]_. With a `channel_axis`, the channels' absolute differences are summed, as in
    OpenCV.

    References
    ----------
    .. [1] C. Tomasi and R. Manduchi, "Bilateral filtering for gray and color images", International
       Conference on Computer Vision, 1998.

    Examples
    --------
    Each side is smoothed on its own:

    >>> image = np.array([[10, 16, 90, 96],
    ...                   [16, 10, 96, 90],
    ...                   [10, 16, 90, 96]], np.uint8)
    >>> gf.bilateral(image, sigma_spatial=1, sigma_range=20)
    array([[12, 13, 93, 94],
           [13, 13, 93, 93],
           [12, 13, 93, 94]], dtype=uint8)
    """
    call = Call("bilateral", image, size, common, planar=True)
    spatial = _checks.positive("sigma_spatial", sigma_spatial)
    spread = max(_checks.positive("sigma_range", sigma_range), _least_normal(call))
    radius = max(1, round(min(1.5 * spatial, 2**24))) if size is None else _side(call, size) // 2
    sizes = _checks.window_sizes((2 * radius + 1,) * 2, "sigma_spatial" if size is None else "size")
    return call.run(_disc(radius, spatial, spread), Window.centred(sizes))


def _least_normal(call: Call[Any]) -> float:
    """A lesser argument in the image's units would be zero to a kernel, or its inverse infinite."""
    return float(np.finfo(np.float64 if call.source == np.float64 else np.float32).smallest_normal)


def _side(call: Call[Any], size: Any) -> int:
    height, width = call.sizes(size)
    if height != width:
        raise ValueError(f"{call.name} needs the same size on both axes, not {size!r}")
    return height


@_kept.cache(16)
def _rectangle(
    formula: type[stencil_formulas.StencilFormula], sizes: tuple[int, ...], parameter: float
) -> Stencil:
    return Stencil.over(formula, np.ones((1, *sizes), bool), (parameter,))


@_kept.cache(16)
def _gradient_stencil(
    sizes: tuple[int, ...], by_difference: bool, level: float
) -> tuple[Stencil, Window]:
    mask = np.ones(sizes, bool)
    if by_difference:
        # A lone pixel stands in for its neighbours.
        mask[sizes[0] // 2, sizes[1] // 2] = mask.size == 1
    else:
        mask = np.pad(mask, 1)  # room for the central differences
    formula = (
        stencil_formulas.InverseDifferenceMean
        if by_difference
        else stencil_formulas.InverseGradientMean
    )
    return Stencil.over(formula, mask[None], (level,)), Window.centred(mask.shape)


@_kept.cache(16)
def _named_masks(kind: str, size: int) -> tuple[Stencil, Window]:
    radius = size // 2
    reach = 2 * radius if kind == "blocks" else radius
    y, x = np.mgrid[-reach : reach + 1, -reach : reach + 1]
    if kind == "lines":
        masks = [y == 0, x == 0, y == x, y == -x]
    elif kind == "blocks":
        shifts = (-radius, 0, radius)
        masks = [
            (abs(y - down) <= radius) & (abs(x - right) <= radius)
            for down in shifts
            for right in shifts
        ]
    else:
        masks = [(y * down >= 0) & (x * right >= 0) for down in (-1, 1) for right in (-1, 1)]
    return Stencil.over(stencil_formulas.LeastVariance, np.array(masks)), Window.centred(y.shape)


@_kept.cache(16)
def _disc(radius: int, sigma_spatial: float, sigma_range: float) -> Stencil:
    y, x = np.mgrid[-radius : radius + 1, -radius : radius + 1]
    squared = y * y + x * x
    to_log2 = math.sqrt(math.log2(math.e) / 2)
    exponents = -squared * min(to_log2 / sigma_spatial, 1e6) ** 2
    return Stencil.over(
        stencil_formulas.Bilateral,
        (squared <= radius**2)[None],
        (to_log2 / sigma_range,),
        exponents,
    )
