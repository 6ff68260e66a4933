"""Applies filters to a picture, with regard to what its samples mean."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._backends.samples import convert
from .._batches.chain import Chain
from .._files import palettes, sliceable
from .._files.conversion import result_type
from .._files.format import Format
from .._files.picture import Raster
from .._files.sliceable import Sliceable, mapped
from .._filters.catalogue import CATALOGUE
from .._plan.call import storage_type
from .gaps import filtered_with_alpha
from .specs import FilterSpec
from .streaming import Streamer


def filter_picture(streamer: Streamer, specs: Sequence[FilterSpec], target: Format) -> None:
    """Large pixels are only filtered when the writer asks for them."""
    rasters = streamer.picture.rasters
    size = sum(sliceable.size_in_bytes(raster.pixels) for raster in rasters)
    for raster in rasters:
        stored = raster.pixels.dtype.newbyteorder("=")
        if raster.palette is not None and not (raster.is_class_map and all(map(_picks, specs))):
            raster.pixels = streamer.held(raster.pixels, growth=4)
            palettes.to_colours(raster)
            stored = raster.pixels.dtype
        elif size <= sliceable.HELD_BYTES or not target.streams:
            raster.pixels = streamer.held(raster.pixels)
        if raster.valid is not None and isinstance(raster.pixels, np.ndarray):
            raster.valid = sliceable.whole(raster.valid)
        result = _filtered(streamer, raster, specs)
        dtype = result_type(streamer.picture, stored, target, result.dtype)
        if dtype != result.dtype:
            result = mapped(functools.partial(_converted, dtype), result)
        if dtype != stored:
            raster.bits = raster.white = None
        if raster.white is not None:
            result = mapped(functools.partial(_at_most, raster.white), result)
        raster.pixels = result


def _picks(spec: FilterSpec) -> bool:
    return CATALOGUE[spec.name].nature == "pick" and spec.arguments.get("dtype") is None


def _converted(dtype: np.dtype, pixels: np.ndarray) -> np.ndarray:
    """With the filters' rounding and saturation."""
    with np.errstate(invalid="ignore", over="ignore"):
        return convert(pixels.astype(storage_type(pixels.dtype), copy=False), dtype)


def _at_most(white: int, pixels: np.ndarray) -> np.ndarray:
    return convert(np.minimum(pixels, white), pixels.dtype)


def _filtered(streamer: Streamer, raster: Raster, specs: Sequence[FilterSpec]) -> Sliceable:
    filters = [_bound(raster, spec) for spec in specs]
    if raster.alpha is None and raster.valid is None:
        return streamer.apply(Chain(*filters), raster.pixels)
    pixels = raster.pixels
    for index, (spec, filter) in enumerate(zip(specs, filters, strict=True)):
        if index:  # each filter reads its input several times
            pixels = sliceable.stored(pixels, streamer.picture)
        if raster.alpha is None:
            pixels = streamer.apply(filter, pixels, raster.valid)
        else:
            nature = CATALOGUE[spec.name].nature
            pixels = filtered_with_alpha(streamer, filter, nature, pixels, raster)
    return pixels


def _bound(raster: Raster, spec: FilterSpec) -> Any:
    """Names the axes, so that a window never crosses channels, times or positions."""
    facts: dict[str, Any] = {"channel_axis": raster.channel_axis}
    if raster.nodata is not None:
        facts["nodata"] = raster.nodata
    has_gaps = raster.nodata is not None or raster.valid is not None
    # A filter that has the argument judges it itself, since `nodata=none` overrides the file's.
    if has_gaps and "nodata" not in CATALOGUE[spec.name].arguments:
        raise ValueError(f"{spec.name} cannot leave out this file's nodata value or mask")
    if spec.arguments.get("holes", "keep") != "keep" and not (raster.alpha is raster.valid is None):
        raise ValueError("holes= fills nodata values, but this file has a mask or an alpha channel")
    count, spatial = spec.window_axes, raster.spatial_axes
    if count is not None and count > len(spatial) and "axes" not in spec.arguments:
        raise ValueError(
            f"the window of {spec.name} has {count} axes, but the image has {len(spatial)} "
            "that a window may run along"
        )
    return spec.bound(**facts, axes=spatial[-(count or 2) :])
