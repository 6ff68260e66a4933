"""Smoothing that spares edges, by a guide."""

from __future__ import annotations

import functools
import itertools
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Unpack, cast

import numpy as np

from .. import _checks
from .._arrays import containers
from .._plan.axes import axis_index, numbered
from .._plan.call import Common, Image, Probe, Size
from .._plan.composing import composed, real_type
from .._work import Array
from .catalogue import catalogued
from .means import mean, variance

_GUIDES = ("guide", "second_guide", "third_guide")
# The means of products of bytes err by 0.004 in float32. From this eps on, that moves a result by
# less than 0.01.
_LEAST_FLOAT32_EPS = 16
_ROUNDING = 1e-14  # of a mean square in float64; an eps below that would divide noise by noise


@catalogued(
    example={"eps": 400},
    smooths=True,
    settings=lambda contest: [{"eps": contest.spread**2}],
    companions=("guide",),
)
def guided(
    image: Image,
    size: Size = 5,
    *,
    eps: float,
    guide: Array | None = None,
    **common: Unpack[Common],
) -> Image:
    """Smooth the image, but keep the edges that a guide has.

    By default the image is its own guide. With a photograph as the guide, it fits a rough mask or a
    depth map to that photograph's edges. Its cost hardly grows with the window.

    Parameters
    ----------
    image : array
        A NumPy, CuPy, PyTorch or Dask array of integers or floats. The last two axes are filtered,
        and the others are a batch. For colour, pass ``channel_axis=-1``.
    size : int or sequence of int, default 5
        The side of the window, or one length for each filtered axis.
    eps : float
        A variance, in the guide's units squared. Windows that vary less than this are smoothed.
    guide : array, optional
        Without channels it serves all of the image's, and broadcasts to it. It may have three
        channels, on the image's `channel_axis`, or else on a further last axis. By default each
        channel guides itself.

    Returns
    -------
    array
        Of the image's kind, shape and dtype, on the image's device.

    See Also
    --------
    bilateral : Also keeps edges, but costs more for a larger window.

    Notes
    -----
    With the guide I, the image p and the box mean M, each window gets the line a = cov(I, p) /
    (var(I) + eps) and b = M(p) − a·M(I). The result is M(a)·I + M(b) [1]_, so it reaches twice as
    far as the window. Three channels use their covariance matrix. Beyond a constant border, a is 0
    and b is `cval`. Where the image's sample is missing, so is the guide's.

    References
    ----------
    .. [1] K. He, J. Sun and X. Tang, "Guided image filtering", IEEE Transactions on Pattern
       Analysis and Machine Intelligence, 2013.

    Examples
    --------
    The grain goes, and the edge stays:

    >>> image = np.array([[10, 14, 10, 90, 94, 90],
    ...                   [14, 10, 14, 94, 90, 94]], np.uint8)
    >>> gf.guided(image, 3, eps=100)
    array([[12, 13, 12, 89, 92, 92],
           [12, 12, 15, 92, 91, 92]], dtype=uint8)
    """
    if unknown := common.keys() & _GUIDES:
        raise TypeError(f"guided() got an unexpected keyword argument {min(unknown)!r}")
    eps = _checks.finite("eps", _checks.positive("eps", eps))
    guides = [] if guide is None else _channels_of(guide, cast(Probe, image), common)
    return _guided(image, size, eps=eps, **dict(zip(_GUIDES, guides, strict=False)), **common)


def _channels_of(guide: Array, image: Probe, common: Common) -> list[Array]:
    """Each broadcasts to the image, if the guide fits it."""
    ndim, channel_axis = len(image.shape), common.get("channel_axis")
    if containers.LABELLED.matches(guide):
        shared = [dim for dim in guide.dims if dim in image.meaning.dims]
        if shared != [dim for dim in image.meaning.dims if dim in shared]:
            raise ValueError(
                f"guide has the dimensions {guide.dims}, but the image has {image.meaning.dims}"
            )
        guide = guide.data
    if not containers.LAZY.matches(guide):
        guide = containers.adopt("guide", guide)
    if channel_axis is None:
        if guide.ndim <= ndim:
            return [guide]
        channels = [guide[..., index] for index in range(guide.shape[-1])]
    else:
        number = numbered("channel_axis", channel_axis, image.meaning.dims)
        after = (slice(None),) * (ndim - 1 - axis_index("channel_axis", number, ndim))
        if guide.ndim < ndim:
            return [guide[..., np.newaxis, *after] if guide.ndim > len(after) else guide]
        count = guide.shape[-1 - len(after)]
        channels = [guide[..., index : index + 1, *after] for index in range(count)]
    if len(channels) not in (1, 3):
        raise ValueError(f"guide must have one channel or three, not {len(channels)}")
    return channels


def _fitted(
    image: Array,
    size: Size,
    *,
    eps: float,
    guide: Array = None,
    second_guide: Array = None,
    third_guide: Array = None,
    **common: Any,
) -> Array:
    guides = [own for own in (guide, second_guide, third_guide) if own is not None]
    cval, real = common.pop("cval", 0), real_type(image)
    are_bytes = all(own.dtype.itemsize == 1 for own in (image, *guides))
    suits_float32 = are_bytes and eps >= _LEAST_FLOAT32_EPS and len(guides) <= 1
    if guides and not suits_float32:
        real = np.dtype(np.float64)  # a covariance is a small difference of large sums

    def box(samples: Array, border: float = cval) -> Array:
        return mean(samples, size, cval=border, dtype=real, **common)

    level = box(image)
    if not guides:
        if suits_float32:
            spread = np.maximum(box(image.astype(real) * image, cval**2) - level * level, 0)
        else:
            spread = variance(image, size, cval=cval, dtype=real, **common)
        slope = spread / (spread + max(eps, float(np.finfo(real).tiny)))
        return box(slope, 0) * image + box(level - slope * level)
    levels = [box(own.astype(real) if cval else own) for own in guides]  # its type may lack cval
    guides = [own.astype(real) for own in guides]
    targets = [
        box(own * image, cval**2) - mu * level for own, mu in zip(guides, levels, strict=True)
    ]
    matrix = {}
    for i, j in itertools.combinations_with_replacement(range(len(guides)), 2):
        products = box(guides[i] * guides[j], cval**2)
        matrix[i, j] = products - levels[i] * levels[j]
        if i == j:
            matrix[i, i] = np.maximum(matrix[i, i], 0) + np.maximum(eps, _ROUNDING * products)
    slopes = _solved(matrix, targets)
    return _dot((box(own, 0) for own in slopes), guides) + box(level - _dot(slopes, levels))


_fitted.__name__ = "guided"  # for its messages
_guided: Callable[..., Any] = composed(companions=_GUIDES)(_fitted)


def _dot(first: Iterable[Array], second: Iterable[Array]) -> Array:
    return functools.reduce(operator.add, map(operator.mul, first, second))


def _solved(upper: dict[tuple[int, int], Array], targets: Sequence[Array]) -> list[Array]:
    """By elimination, which needs no pivots as the matrix is symmetric and positive definite."""
    upper, targets, count = dict(upper), list(targets), len(targets)
    for i, j in itertools.combinations(range(count), 2):
        factor = upper[i, j] / upper[i, i]
        targets[j] = targets[j] - factor * targets[i]
        for k in range(j, count):
            upper[j, k] = upper[j, k] - factor * upper[i, k]
    for i in reversed(range(count)):
        for j in range(i + 1, count):
            targets[i] = targets[i] - upper[i, j] * targets[j]
        targets[i] = targets[i] / upper[i, i]
    return targets
