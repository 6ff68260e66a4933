"""Smoothing that spares edges."""

from __future__ import annotations

import functools
import math
from typing import Any, Unpack

import numpy as np

from .. import _checks
from .._arrays import containers
from .._plan.call import Call, Common, Size
from .._work import Array, Procedure, Stencil, Window
from .catalogue import catalogued

_TINY = float(np.finfo(np.float32).tiny)


@catalogued(threshold=30)
def conditional_difference_mean(
    image: Array, size: Size = 3, *, threshold: float, **common: Unpack[Common]
) -> Array:
    """The mean of the samples that differ from the pixel by less than a threshold.

    Parameters
    ----------
    threshold : float
        Positive; about three standard deviations of the noise is a good start.

    Examples
    --------
    >>> gf.conditional_difference_mean(np.array([10, 14, 90, 94]), threshold=20)
    array([11, 12, 92, 93])
    """
    call = Call("conditional_difference_mean", image, size, common)
    limit = max(_checks.positive("threshold", threshold), _TINY)
    window = Window.centred(call.sizes(size))
    if call.source.kind != "f":
        limit = math.ceil(min(limit, 2 ** (8 * call.source.itemsize)))
    return call.run(_rectangle("DifferenceMean", window.sizes, limit), window)


@catalogued()
def gradient_weighted_mean(
    image: Array,
    size: Size = 3,
    *,
    weights: str = "difference",
    impulse_threshold: float | None = None,
    level: float = 1,
    **common: Unpack[Common],
) -> Array:
    """A mean in which samples across an edge, or on one, weigh little.

    Parameters
    ----------
    weights : {"difference", "magnitude"}
        "difference" weighs a neighbour by min(2, level / |v − c|), and gives the pixel c itself
        half of the result. "magnitude" weighs each sample by 1 / (|∇| + level).
    impulse_threshold : float, optional
        Pixels further than this from their window's median are first replaced by it.
    level : float
        The size of one grey level: 1 for 8-bit images, 257 for 16-bit ones, 1/255 for 0 to 1.

    Examples
    --------
    >>> gf.gradient_weighted_mean(np.array([[10, 10, 200, 200]] * 2, np.uint8))[0]
    array([ 10,  10, 200, 200], dtype=uint8)
    """
    call = Call("gradient_weighted_mean", image, size, common, planar=True, takes_nodata=False)
    by_difference = _checks.choice("weights", weights, ("difference", "magnitude")) == "difference"
    sizes = call.sizes(size)
    stencil, window = _gradient_stencil(sizes, by_difference, _checks.level(level))
    if impulse_threshold is None:
        return call.run(stencil, window)
    threshold = _checks.finite("impulse_threshold", impulse_threshold, 0)
    reach = Window.centred(tuple(a + b // 2 * 2 for a, b in zip(window.sizes, sizes, strict=True)))
    return call.run(Procedure("after_impulses", (threshold, sizes, stencil, window)), reach)


@catalogued()
def rotating_mask_mean(
    image: Array, size: Size = 3, *, masks: str | Array = "lines", **common: Unpack[Common]
) -> Array:
    """The mean of whichever mask around the pixel has the least variance; the first on a tie.

    Parameters
    ----------
    size : int
        Odd. It is not used with an array of masks.
    masks : {"lines", "blocks", "kuwahara"} or array of bool, shape (masks, height, width)
        The four lines through the pixel; the nine squares that have it at their centre, a corner
        or the middle of a side; the window's four quadrants; or masks of your own.

    Examples
    --------
    >>> gf.rotating_mask_mean(np.array([[10, 10, 200, 200]] * 2, np.uint8))[0]
    array([ 10,  10, 200, 200], dtype=uint8)
    """
    call = Call("rotating_mask_mean", image, size, common, planar=True, takes_nodata=False)
    if isinstance(masks, str):
        kind = _checks.choice("masks", masks, ("lines", "blocks", "kuwahara"))
        return call.run(*_named_masks(kind, _checks.odd("size", _side(call, size))))
    own = _checks.boolean_array("masks", containers.to_host(masks))
    if own.ndim != 3 or not own.size or not own.any(axis=(1, 2)).all():
        raise ValueError(
            f"masks must have the shape (masks, height, width), with none empty; it has {own.shape}"
        )
    return call.run(
        Stencil.over("LeastVariance", own),
        Window.centred(_checks.window_sizes(own.shape[1:], "masks")),
    )


@catalogued(sigma_spatial=1.5, sigma_range=30)
def bilateral(
    image: Array,
    size: int | None = None,
    *,
    sigma_spatial: float,
    sigma_range: float,
    **common: Unpack[Common],
) -> Array:
    """A Gaussian mean in which samples also weigh less the more they differ from the pixel.

    With a `channel_axis`, the differences of all channels are summed, as in OpenCV.

    Parameters
    ----------
    size : int, optional
        The window is a disc of radius size // 2; by default of 1.5 · sigma_spatial, rounded.
    sigma_spatial, sigma_range : float
        The standard deviations of distance, in pixels, and of difference, in sample values.

    Examples
    --------
    >>> image = np.array([[10, 14, 200, 204]] * 2, np.uint8)
    >>> gf.bilateral(image, sigma_spatial=1, sigma_range=20)[0]
    array([ 11,  13, 201, 203], dtype=uint8)
    """
    call = Call("bilateral", image, size, common, planar=True)
    spatial = _checks.positive("sigma_spatial", sigma_spatial)
    spread = _checks.positive("sigma_range", sigma_range)
    radius = max(1, round(min(1.5 * spatial, 2**24))) if size is None else _side(call, size) // 2
    sizes = _checks.window_sizes((2 * radius + 1,) * 2, "sigma_spatial" if size is None else "size")
    return call.run(_disc(radius, spatial, spread), Window.centred(sizes))


def _side(call: Call, size: Any) -> int:
    height, width = call.sizes(size)
    if height != width:
        raise ValueError(f"{call.name} needs the same size on both axes, not {size!r}")
    return height


@functools.lru_cache(maxsize=16)
def _rectangle(formula: str, sizes: tuple[int, ...], parameter: float) -> Stencil:
    return Stencil.over(formula, np.ones((1, *sizes), bool), (parameter,))


@functools.lru_cache(maxsize=16)
def _gradient_stencil(
    sizes: tuple[int, ...], by_difference: bool, level: float
) -> tuple[Stencil, Window]:
    mask = np.ones(sizes, bool)
    if by_difference:
        # A lone pixel stands in for its neighbours.
        mask[sizes[0] // 2, sizes[1] // 2] = mask.size == 1
    else:
        mask = np.pad(mask, 1)  # room for the central differences
    formula = "InverseDifferenceMean" if by_difference else "InverseGradientMean"
    return Stencil.over(formula, mask[None], (level,)), Window.centred(mask.shape)


@functools.lru_cache(maxsize=16)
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
    return Stencil.over("LeastVariance", np.array(masks)), Window.centred(y.shape)


@functools.lru_cache(maxsize=16)
def _disc(radius: int, sigma_spatial: float, sigma_range: float) -> Stencil:
    y, x = np.mgrid[-radius : radius + 1, -radius : radius + 1]
    squared = y * y + x * x
    to_log2 = math.sqrt(math.log2(math.e) / 2)
    exponents = -squared * min(to_log2 / sigma_spatial, 1e6) ** 2
    return Stencil.over(
        "Bilateral", (squared <= radius**2)[None], (min(to_log2 / sigma_range, 1e38),), exponents
    )
