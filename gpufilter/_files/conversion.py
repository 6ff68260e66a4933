"""Fits a picture to the format that it is written in, and notes what that costs."""

from __future__ import annotations

import numpy as np

from .picture import Picture, Raster

_HOLDS_ANY_ARRAY = ("tiff", "npy")
_PORTABLE = {
    "icc_profile": "the ICC profile",
    "exif": "EXIF data, such as the orientation",
    "dpi": "the resolution",
}
_CANNOT_HOLD = {"bmp": ("icc_profile", "exif"), "webp": ("dpi",), "npy": tuple(_PORTABLE)}


def prepare(picture: Picture, format: str) -> None:
    if format != picture.format:
        if len(picture.rasters) > 1:
            raise ValueError(f"its pages differ in shape or type, and {format} cannot hold them")
        for feature in picture.own_features:
            picture.lose(feature)
        for name in _CANNOT_HOLD.get(format, ()):
            if getattr(picture, name):
                picture.lose(_PORTABLE[name])
                setattr(picture, name, None)
        picture.format, picture.own = format, None
        if format not in _HOLDS_ANY_ARRAY:
            _fit_plane(picture, picture.rasters[0])
        _fit_storage(picture, picture.rasters[0])


def result_type(picture: Picture, raster: Raster, format: str | None, wanted: np.dtype) -> np.dtype:
    """The type for a filter's result: its own where the format can hold that."""
    if (format or picture.format) in _HOLDS_ANY_ARRAY or wanted == raster.pixels.dtype:
        return wanted
    picture.note(
        f"the {wanted} result was rounded and saturated to {raster.pixels.dtype}; "
        "--format tiff keeps it"
    )
    return raster.pixels.dtype


def _fit_storage(picture: Picture, raster: Raster) -> None:
    format = picture.format
    if raster.palette is not None and (
        format not in ("png", "bmp") or raster.palette.dtype != np.uint8
    ):
        raster.palette = None
        picture.lose("the palette")
    if raster.bits and format != "png" and (format, raster.bits) != ("bmp", 1):
        picture.lose(f"{raster.bits}-bit samples, which now have 8")
        raster.bits = None


def _fit_plane(picture: Picture, raster: Raster) -> None:
    format, pixels = picture.format, raster.pixels
    pixels = (
        pixels[..., None]
        if raster.channel_axis is None
        else np.moveaxis(pixels, raster.channel_axis, -1)
    )
    if pixels.ndim != 3 or pixels.shape[-1] > 4:
        raise ValueError(
            f"{format} cannot hold an array of shape {raster.pixels.shape}: use tiff or npy"
        )
    if pixels.dtype == bool:
        pixels, raster.bits = pixels * np.uint8(255), 1
    if pixels.dtype not in (np.uint8, np.uint16):
        raise ValueError(f"{format} cannot hold {pixels.dtype} samples: use tiff or npy")
    if pixels.dtype == np.uint16 and format != "png":
        pixels = ((pixels.astype(np.uint32) + 128) // 257).astype(np.uint8)
        picture.lose("16-bit samples, which now have 8")
    white = np.iinfo(pixels.dtype).max
    if raster.is_cmyk and format != "jpeg":
        pixels = np.rint((white - pixels[..., :3]) * (1 - pixels[..., 3:] / white)).astype(
            pixels.dtype
        )
        raster.is_cmyk, picture.icc_profile = False, None
        picture.lose("CMYK and its profile; the colours became RGB without colour management")
    raster.has_alpha = pixels.shape[-1] % 2 == 0 and not raster.is_cmyk
    if raster.has_alpha and format == "jpeg":
        opacity = pixels[..., -1:] / white
        pixels = np.rint(pixels[..., :-1] * opacity + white * (1 - opacity)).astype(np.uint8)
        raster.has_alpha = False
        picture.lose("transparency; the picture now lies on white")
    if pixels.shape[-1] == 2 and format == "bmp":
        pixels = pixels[..., [0, 0, 0, 1]]
    raster.pixels, raster.channel_axis = (
        (pixels[..., 0], None) if pixels.shape[-1] == 1 else (pixels, 2)
    )
