"""JPEG, BMP, WebP and animated PNG, through Pillow."""

from __future__ import annotations

import struct
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import imagecodecs
import numpy as np
from PIL import Image, ImageSequence, JpegImagePlugin

from .picture import Admit, Picture, Raster, indexed, interleaved

Image.MAX_IMAGE_PIXELS = None  # `admit` is the guard
_EXIF_PREFIX = b"Exif\0\0"
_QUALITY = 95
# The JPEG segments that Pillow writes anew.
_KNOWN_SEGMENTS = (
    b"JFIF",
    b"Exif",
    b"ICC_PROFILE",
    b"Adobe\0",
    b"MPF",
    b"http://ns.adobe.com/xap/1.0/\0",
)


class Own(NamedTuple):
    options: dict[str, Any]  # for Image.save


def read(path: Path, admit: Admit) -> Picture:
    with Image.open(path, formats=("JPEG", "BMP", "WEBP", "PNG")) as image:
        format = "jpeg" if image.format == "MPO" else str(image.format).lower()
        count = 1 if format == "jpeg" else getattr(image, "n_frames", 1)
        admit(pixels := image.width * image.height * count, 4 * pixels)
        info = dict(image.info)
        options: dict[str, Any] = {
            name: info[name] for name in ("xmp", "comment", "loop", "background") if name in info
        }
        picture = Picture(
            format, [], info.get("icc_profile"), dpi=info.get("dpi"), own=Own(options)
        )
        picture.exif = info.get("exif", b"").removeprefix(_EXIF_PREFIX) or None
        picture.own_features = [f"the {name}" for name in ("xmp", "comment") if name in info]
        if format == "jpeg":
            _keep_jpeg_settings(image, picture)
        elif format == "webp":
            options["lossless"] = _is_lossless(path.read_bytes())
        elif format == "bmp" and info.get("compression") in (1, 2):
            picture.lose("run-length compression")
        picture.rasters = [_raster(image) if count == 1 else _animation(image, options)]
    return picture


def _raster(image: Any) -> Raster:
    if image.mode == "1":
        return Raster(np.asarray(image.convert("L")), bits=1)
    if image.mode == "P":
        palette = np.array(image.getpalette(), np.uint8).reshape(-1, 3)
        return interleaved(np.asarray(image.convert("RGB")), palette=palette)
    return interleaved(
        np.asarray(image), has_alpha=image.mode.endswith("A"), is_cmyk=image.mode == "CMYK"
    )


def _animation(image: Any, options: dict[str, Any]) -> Raster:
    mode, frames, options["duration"] = "RGBA" if image.has_transparency_data else "RGB", [], []
    for frame in ImageSequence.Iterator(image):
        frames.append(np.asarray(frame.convert(mode)))
        options["duration"].append(frame.info.get("duration", 0))
    return Raster(np.stack(frames), 3, has_alpha=mode == "RGBA")


def _keep_jpeg_settings(image: Any, picture: Picture) -> None:
    others = [
        (name, body)
        for name, body in image.applist
        if name != "COM" and not body.startswith(_KNOWN_SEGMENTS)
    ]
    picture.own.options.update(
        qtables=image.quantization,
        subsampling=JpegImagePlugin.get_sampling(image),
        progressive=bool(image.info.get("progressive")),
        extra=b"".join(
            struct.pack(">BBH", 0xFF, 0xE0 + int(name[3:]), len(body) + 2) + body
            for name, body in others
        ),
    )
    picture.own_features += [f"the {name} segment" for name, _ in others]
    if not image.info.get("jfif_unit"):
        picture.dpi = None if picture.dpi == (72, 72) else picture.dpi  # Pillow's stand-in for none
    if image.format == "MPO":
        picture.lose("the further pictures of a multi-picture JPEG")


def _is_lossless(webp: bytes) -> bool:
    at = 12
    while at + 8 <= len(webp):
        kind, length = struct.unpack_from("<4sI", webp, at)
        if kind in (b"VP8 ", b"VP8L"):
            return kind == b"VP8L"
        at += 24 if kind == b"ANMF" else 8 + length + length % 2  # a frame holds chunks of its own
    return False


def write(picture: Picture, file: BinaryIO) -> None:
    raster, format = picture.rasters[0], picture.format
    if format == "bmp" and raster.has_alpha:  # Pillow's header would not declare the alpha channel
        file.write(
            imagecodecs.bmp_encode(
                np.ascontiguousarray(raster.pixels),
                ppm=picture.dpi and round(picture.dpi[0] / 0.0254),
            )
        )
        return
    options = dict(picture.own.options if picture.own else {"lossless": True})
    portable = {
        "icc_profile": picture.icc_profile,
        "exif": picture.exif and _EXIF_PREFIX + picture.exif,
        "dpi": picture.dpi,
    }
    options |= {name: value for name, value in portable.items() if value}
    if format == "jpeg" and "qtables" not in options:
        options["quality"] = _QUALITY
    if format == "webp" and not options["lossless"]:
        options["quality"] = _QUALITY
        picture.note(f"WebP does not record its quality, so it is now {_QUALITY}")
    if raster.pixels.ndim == 4:
        first, *others = map(Image.fromarray, raster.pixels)
        options |= {"save_all": True, "append_images": others}
    else:
        first = _image(picture, raster)
    first.save(file, format, exact=True, **options)


def _image(picture: Picture, raster: Raster) -> Image.Image:
    if picture.format == "bmp" and raster.bits == 1:
        return Image.fromarray(raster.pixels > 127)
    if picture.format == "bmp" and (found := indexed(picture, raster)):
        image = Image.fromarray(found[0])
        image.putpalette(found[1].tobytes())
        return image
    if raster.is_cmyk:
        return Image.frombytes("CMYK", raster.pixels.shape[1::-1], raster.pixels.tobytes())
    return Image.fromarray(raster.pixels)
