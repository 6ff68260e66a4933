"""Keeps what is transparent from showing in its neighbours."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from .._backends.samples import convert, float_type
from .._files import sliceable
from .._files.picture import Raster
from .._files.sliceable import Sliceable, mapped
from .._filters.catalogue import Nature
from .._filters.means import mean
from .._plan.call import Mode
from .streaming import Streamer


def _is_present(pixels: np.ndarray, mask: Any, nodata: float | None) -> np.ndarray:
    if nodata is None:
        return np.broadcast_to(mask != 0, pixels.shape)
    return (mask != 0) & (~np.isnan(pixels) if np.isnan(nodata) else pixels != nodata)


def filtered_with_alpha(
    streamer: Streamer, filter: Any, nature: Nature, pixels: Sliceable, raster: Raster
) -> Sliceable:
    """Averages weigh colour by alpha. Other filters see the visible colours spread under the
    transparent pixels. Only averages and order statistics change the alpha channel."""
    axis, place, valid = raster.channel_axis or 0, raster.alpha or 0, raster.valid
    if raster.is_premultiplied and nature != "other":
        return streamer.apply(filter, pixels, valid)
    alpha = mapped(lambda own: own.take([place], axis), pixels, axis=axis)
    colours = mapped(lambda own: np.delete(own, place, axis), pixels, axis=axis)
    if valid is not None and valid.shape[axis] > 1:
        valid = mapped(lambda own: np.delete(own, place, axis), valid, axis=axis)
    (plan,) = streamer.plans(filter, colours)
    if raster.is_premultiplied or _is_constant(alpha):
        result = streamer.apply(filter, colours, valid)
    else:
        weighed = functools.partial(_weighed, streamer, alpha, colours, valid)
        if nature == "average":
            result = weighed(functools.partial(filter, dtype=None), plan.result)
        else:
            # Twice the halo, since pixels that become visible have windows too.
            reach = [4 * own + 1 for own in plan.halo(len(pixels.shape))]
            modes: list[Mode] = [
                "wrap" if plan.wraps(own) else "reflect" for own in range(len(reach))
            ]
            spread = weighed(functools.partial(mean, size=reach, mode=modes), colours.dtype)
            shown = mapped(_where_hidden, colours, spread, alpha)
            result = streamer.apply(filter, shown, valid)
        if nature != "other":
            alpha = streamer.apply(functools.partial(filter, nodata=None), alpha)

    def joined(own: np.ndarray, opacity: np.ndarray) -> np.ndarray:
        before, after = np.split(own, [place], axis)
        return np.concatenate([before, convert(opacity, own.dtype), after], axis)

    return mapped(joined, result, alpha, axis=axis)


def _where_hidden(colours: np.ndarray, instead: np.ndarray, alpha: np.ndarray) -> Any:
    return np.where(alpha == 0, instead, colours)


def _is_constant(array: Sliceable) -> bool:
    sides = sliceable.block_shape(array)
    first = array[tuple(slice(0, 1) for _ in sides)]
    return all((array[region] == first).all() for region in sliceable.regions(array.shape, sides))


def _weighed(
    streamer: Streamer,
    alpha: Sliceable,
    colours: Sliceable,
    valid: Sliceable,
    average: Any,
    dtype: np.dtype,
) -> Sliceable:
    """Where nothing visible is in reach, the colour stays as it was."""
    real, nodata = float_type(colours.dtype), average.keywords.get("nodata")
    average = functools.partial(average, nodata=None)
    masks = [] if valid is None else [valid]

    def is_present(own: np.ndarray, *mask: np.ndarray) -> np.ndarray:
        return _is_present(own, mask[0] if mask else 1, nodata)

    def present_alpha(own: np.ndarray, opacity: np.ndarray, *mask: np.ndarray) -> np.ndarray:
        return np.where(is_present(own, *mask), opacity, 0).astype(real)

    def quotient(own: np.ndarray, total: np.ndarray, weight: np.ndarray, *mask: Any) -> np.ndarray:
        is_seen = (weight > 0) & is_present(own, *mask)
        return convert(np.divide(total, weight, out=own.astype(real), where=is_seen), dtype)

    if masks or nodata is not None:
        weights = mapped(present_alpha, colours, alpha, *masks)
        terms = mapped(lambda own, weight: np.where(weight > 0, own * weight, 0), colours, weights)
    else:
        weights = mapped(lambda own: own.astype(real), alpha)
        terms = mapped(np.multiply, colours, weights)
    cval = average.keywords.get("cval", 0)  # the border has it as its colour and as its alpha
    totals = streamer.apply(functools.partial(average, cval=cval * cval), terms)
    return mapped(quotient, colours, totals, streamer.apply(average, weights), *masks)
