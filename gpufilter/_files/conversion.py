"""Fits a picture to the format that it is written in, and notes what that costs."""

from __future__ import annotations

import numpy as np

from . import palettes
from .format import Format
from .picture import Picture, Raster
from .sliceable import whole

_PORTABLE = {
    "icc_profile": "the ICC profile",
    "exif": "EXIF data, such as the orientation",
    "dpi": "the resolution",
}
_COLOUR_CHANNELS = {"grey": 1, "rgb": 3, "cmyk": 4}


def prepare(picture: Picture, target: Format) -> None:
    if target is picture.format:
        return
    if len(picture.rasters) > 1:
        raise ValueError(f"its pages differ in shape or type, and {target.name} cannot hold them")
    for feature in picture.own_features:
        picture.lose(feature)
    for name, description in _PORTABLE.items():
        if getattr(picture, name) and name not in target.keeps:
            picture.lose(description)
            setattr(picture, name, None)
    picture.format, picture.own = target, None
    raster = picture.rasters[0]
    _fit_palette(picture, raster)
    if target.dtypes is not None and raster.palette is None:
        _fit_plane(picture, raster)
    keeps_bits = "packed bits" in target.keeps or (raster.bits == 1 and "1 bit" in target.keeps)
    if raster.bits and not keeps_bits:
        picture.lose(f"{raster.bits}-bit samples, which now have 8")
        raster.bits = None


def result_type(picture: Picture, stored: np.dtype, target: Format, wanted: np.dtype) -> np.dtype:
    """The type for a filter's result: its own where the format can hold that."""
    if target.dtypes is None or wanted == stored:
        return wanted
    picture.note(
        f"the {wanted} result was rounded and saturated to {stored}; --format tiff keeps it"
    )
    return stored


def _fit_palette(picture: Picture, raster: Raster) -> None:
    if raster.palette is None:
        return
    keeps = picture.format.keeps
    is_plane = len((raster.pixels if raster.codes is None else raster.codes).shape) == 2
    is_small = raster.palette.dtype == np.uint8 and len(raster.palette) <= 256
    holds_alpha = raster.palette.shape[1] == 3 or "palette alpha" in keeps
    if "palette" in keeps and is_plane and is_small and holds_alpha:
        palettes.to_codes(picture, raster)
        raster.pixels = whole(raster.pixels)
        return
    if picture.format.dtypes is not None:  # in an array, a class map's codes are what counts
        palettes.to_colours(raster)
    raster.palette = raster.codes = None
    picture.lose("the palette")


def _fit_plane(picture: Picture, raster: Raster) -> None:
    target, pixels = picture.format, whole(raster.pixels)
    axis = raster.channel_axis
    pixels = pixels[..., None] if axis is None else np.moveaxis(pixels, axis, -1)
    if pixels.ndim != 3 or pixels.shape[-1] > 4 + (raster.colours == "cmyk"):
        raise ValueError(
            f"{target.name} cannot hold an array of shape {raster.pixels.shape}: use tiff or npy"
        )
    _settle_channels(raster, pixels.shape[-1], target)
    pixels = _fit_depth(picture, raster, pixels)
    white = np.iinfo(pixels.dtype).max
    colours, alpha = np.split(pixels, [_COLOUR_CHANNELS[raster.colours]], -1)
    if raster.is_premultiplied:
        colours = (
            np.rint(colours * (white / np.maximum(alpha, 1))).clip(0, white).astype(pixels.dtype)
        )
    if raster.colours == "cmyk" and "cmyk" not in target.keeps:
        colours = np.rint((white - colours[..., :3]) * (1 - colours[..., 3:] / white)).astype(
            pixels.dtype
        )
        raster.colours, picture.icc_profile = "rgb", None
        picture.lose("CMYK and its profile; the colours became RGB without colour management")
    if alpha.size and "alpha" not in target.keeps:
        opacity, paper = alpha / white, 0 if raster.colours == "cmyk" else white
        colours = np.rint(colours * opacity + paper * (1 - opacity)).astype(pixels.dtype)
        alpha = alpha[..., :0]
        picture.lose("transparency; the picture now lies on white")
    if alpha.size and raster.colours == "grey" and "grey alpha" not in target.keeps:
        colours, raster.colours, picture.icc_profile = colours.repeat(3, -1), "rgb", None
    pixels = np.concatenate([colours, alpha], -1) if alpha.size else colours
    raster.alpha, raster.is_premultiplied = colours.shape[-1] if alpha.size else None, False
    raster.pixels, raster.channel_axis = (
        (pixels[..., 0], None) if pixels.shape[-1] == 1 else (pixels, 2)
    )


def _settle_channels(raster: Raster, channels: int, target: Format) -> None:
    if raster.colours == "unknown":
        raster.colours = "grey" if channels < 3 else "rgb"
        raster.alpha = channels - 1 if channels % 2 == 0 else None
    colour_channels = _COLOUR_CHANNELS.get(raster.colours)
    if colour_channels != channels - (raster.alpha is not None):
        raise ValueError(
            f"its {channels} channels are not just colours and transparency, "
            f"so {target.name} cannot hold them: use tiff or npy"
        )


def _fit_depth(picture: Picture, raster: Raster, pixels: np.ndarray) -> np.ndarray:
    target = picture.format
    if pixels.dtype == bool:
        pixels, raster.bits = pixels * np.uint8(255), 1
    if pixels.dtype.name not in ("uint8", "uint16"):
        raise ValueError(f"{target.name} cannot hold {pixels.dtype} samples: use tiff or npy")
    dtype = np.dtype(pixels.dtype.name if pixels.dtype.name in (target.dtypes or ()) else np.uint8)
    old, new = raster.white or np.iinfo(pixels.dtype).max, np.iinfo(dtype).max
    raster.white = None
    if old == new:
        return pixels.astype(dtype, copy=False)
    if old > new:
        picture.lose(f"{old.bit_length()}-bit samples, which now have 8")
    else:
        picture.note(f"the samples were scaled from a white of {old} to one of {new}")
    return ((np.minimum(pixels, old).astype(np.uint32) * new + old // 2) // old).astype(dtype)
