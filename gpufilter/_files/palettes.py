"""From a palette's codes to their colours and back. No code is ever renumbered."""

from __future__ import annotations

import numpy as np

from .picture import Picture, Raster
from .sliceable import whole


def to_colours(raster: Raster) -> None:
    if raster.palette is None or raster.codes is not None:
        return
    raster.codes = codes = whole(raster.pixels)
    if codes.size and codes.max() >= len(raster.palette):
        raise ValueError("a pixel lies beyond the end of the palette")
    raster.pixels, raster.channel_axis, raster.colours = raster.palette[codes], codes.ndim, "rgb"
    raster.alpha = 3 if raster.palette.shape[1] == 4 else None
    valid = [] if raster.valid is None else [whole(raster.valid) != 0]
    valid += [] if raster.nodata is None else [codes != raster.nodata]
    raster.valid = np.logical_and.reduce(valid)[..., None] if valid else None
    raster.nodata = None


def to_codes(picture: Picture, raster: Raster, most: int = 256) -> None:
    """If the colours still fit the palette; else the raster loses it."""
    if raster.palette is None or raster.codes is None:
        return
    found = _coded(raster.pixels, raster.codes, raster.palette, most, not raster.is_class_map)
    if found is None:
        picture.lose("the palette, which cannot hold the filtered colours")
        raster.palette = None
    else:
        raster.pixels, raster.palette = found
        raster.channel_axis = raster.alpha = None
    raster.codes = None


def _coded(
    colours: np.ndarray, old_codes: np.ndarray, palette: np.ndarray, most: int, may_add: bool
) -> tuple[np.ndarray, np.ndarray] | None:
    if colours.dtype != palette.dtype or colours.shape[-1] != palette.shape[1]:
        return None
    wanted, known = _packed(colours), _packed(palette)
    is_changed = wanted != known[old_codes]
    distinct, places = np.unique(wanted[is_changed], return_inverse=True)
    order = np.argsort(known, kind="stable")
    matches = order[np.searchsorted(known[order], distinct).clip(max=len(known) - 1)]
    is_new = known[matches] != distinct
    in_use = np.union1d(old_codes[~is_changed], matches[~is_new])
    # New colours take the codes that the source never used, before those that it no longer needs.
    spare = np.setdiff1d(np.arange(most), in_use)
    spare = spare[np.argsort(np.isin(spare, old_codes), kind="stable")]
    if is_new.sum() > (len(spare) if may_add else 0):
        return None
    matches[is_new] = spare[: is_new.sum()]
    grown = np.zeros(
        (max(len(palette), matches.max(initial=0) + 1), palette.shape[1]), palette.dtype
    )
    grown[: len(palette)] = palette
    shifts = np.arange(palette.shape[1], dtype=np.uint64) * np.uint64(16)
    grown[matches] = distinct[:, None] >> shifts & 0xFFFF
    codes = old_codes.astype(np.min_scalar_type(most - 1))
    codes[is_changed] = matches[places]
    return codes, grown


def _packed(colours: np.ndarray) -> np.ndarray:
    packed = np.zeros(colours.shape[:-1], np.uint64)
    for channel in range(colours.shape[-1]):
        packed |= colours[..., channel].astype(np.uint64) << np.uint64(16 * channel)
    return packed
