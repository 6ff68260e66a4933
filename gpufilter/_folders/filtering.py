"""Applies steps to a picture, with regard to its transparency and its nodata value."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._backends.samples import convert, float_type
from .._batches.chain import Chain, plans_of
from .._files.conversion import result_type
from .._files.picture import Picture, Raster
from .._filters.catalogue import CATALOGUE
from .._filters.means import mean
from .._filters.order import maximum
from .._plan.plan import total_halo
from .steps import Step

_AVERAGES = ("mean", "binomial", "gaussian")
_ORDER_STATISTICS = (
    "minimum",
    "maximum",
    "median",
    "rank",
    "percentile",
    "midpoint",
    "alpha_trimmed_mean",
)


def filter_picture(
    picture: Picture, steps: Sequence[Step], backend: str, format: str | None
) -> None:
    for raster in picture.rasters:
        facts: dict[str, Any] = {"channel_axis": raster.channel_axis}
        if raster.nodata is not None:
            facts["nodata"] = raster.nodata
        if raster.has_alpha:
            result = raster.pixels
            for step in steps:
                result = _with_alpha(raster, result, step, facts, backend)
        else:
            result = Chain(*(_bound(raster, step, facts) for step in steps))(
                raster.pixels, backend=backend
            )
        dtype = result_type(picture, raster, format, result.dtype)
        raster.pixels = (
            result
            if dtype == result.dtype
            else maximum(result, 1, axes=0, dtype=dtype, backend=backend)
        )
        if dtype != np.uint8:
            raster.bits = None


def _bound(raster: Raster, step: Step, facts: dict[str, Any]) -> Any:
    """Names the axes, which spares a narrow stack from being taken for colours."""
    if "nodata" in facts and "nodata" not in CATALOGUE[step.name].arguments:
        raise ValueError(f"{step.name} cannot leave out this file's nodata value")
    spatial = [axis for axis in range(raster.pixels.ndim) if axis != raster.channel_axis]
    has_own_axes = any(
        np.ndim(step.arguments.get(key, 0)) for key in ("size", "sigma", "weights", "footprint")
    )
    return step.bound(**facts, **({} if has_own_axes else {"axes": tuple(spatial[-2:])}))


def _with_alpha(
    raster: Raster, pixels: np.ndarray, step: Step, facts: dict[str, Any], backend: str
) -> np.ndarray:
    """Averages weigh colour by alpha. Other filters see the visible colours spread under the
    transparent pixels. Only averages and order statistics change the alpha channel."""
    colours, alpha = np.split(pixels, [-1], raster.channel_axis or 0)
    apply = functools.partial(_bound(raster, step, facts), backend=backend)
    if (alpha == alpha.flat[0]).all():
        result = apply(colours)
        return np.concatenate([result, convert(alpha, result.dtype)], raster.channel_axis)
    (plan,) = plans_of(apply, colours.shape, colours.dtype, backend) or ()
    if step.name in _AVERAGES:
        result = _weighed_by(alpha, colours, functools.partial(apply, dtype=None), plan.result)
    else:
        # Twice the halo, since pixels that become visible have windows too.
        reach = [4 * own + 1 for own in total_halo([plan], pixels.ndim)]
        wraps = ["wrap" if plan.wraps(axis) else "reflect" for axis in range(pixels.ndim)]
        spread = functools.partial(mean, size=reach, mode=wraps, backend=backend)
        result = apply(
            np.where(alpha == 0, _weighed_by(alpha, colours, spread, colours.dtype), colours)
        )
    if step.name in _AVERAGES + _ORDER_STATISTICS:
        alpha = apply(alpha) if "nodata" not in facts else apply(alpha, nodata=None)
    return np.concatenate([result, convert(alpha, result.dtype)], raster.channel_axis)


def _weighed_by(
    alpha: np.ndarray, colours: np.ndarray, average: Any, dtype: np.dtype
) -> np.ndarray:
    """Where nothing visible is in reach, the colour stays as it was."""
    real = float_type(colours.dtype)
    weights = alpha.astype(real)
    if (nodata := average.keywords.get("nodata")) is not None:
        weights = np.where(colours == nodata, 0, weights)
        average = functools.partial(average, nodata=None)
    if cval := average.keywords.get("cval"):  # the border has it as its colour and as its alpha
        totals = average(colours * weights, cval=cval * cval)
    else:
        totals = average(colours * weights)
    weights = average(weights)
    is_seen = weights > 0 if nodata is None else (weights > 0) & (colours != nodata)
    return convert(np.divide(totals, weights, out=colours.astype(real), where=is_seen), dtype)
