"""What the formats that go through Pillow share.

They open a file by its plugin's own class. `Image.open` would apply Pillow's process-wide limit on
pixels, where `admit` is our guard.
"""

from __future__ import annotations

from typing import Any, BinaryIO

import numpy as np
from PIL import Image, ImageSequence

from . import metadata
from .picture import Admit, Picture, Raster, interleaved

# What Pillow reports that is kept, or that only describes the encoding.
_KEPT = {"xmp": "the XMP metadata", "comment": "the comment"}
_UNDERSTOOD = {"icc_profile", "exif", "dpi", "loop", "background", "duration", "timestamp"}
_ENCODING = {"version", "transparency", "compression", "extension"}


def read(image: Any, picture: Picture, admit: Admit) -> dict[str, Any]:
    """Returns the options with which to save it again."""
    count, info = getattr(image, "n_frames", 1), dict(image.info)
    admit(pixels := image.width * image.height * count, 4 * pixels)
    picture.icc_profile, picture.dpi = info.get("icc_profile"), info.get("dpi")
    picture.exif = metadata.fresh_exif(picture, info.get("exif"))
    info["xmp"] = metadata.fresh_xmp(picture, info.get("xmp"))
    options = {name: info[name] for name in (*_KEPT, "loop") if info.get(name) is not None}
    picture.own_features += [what for name, what in _KEPT.items() if name in options]
    for name in sorted(info.keys() - _KEPT.keys() - _UNDERSTOOD - _ENCODING):
        picture.lose(f"its {name}")
    if count > 1:
        frames, options["duration"] = frames_of(image)
        picture.rasters = [interleaved(frames, is_stack=True)]
    elif image.mode == "1":
        picture.rasters = [interleaved(np.asarray(image.convert("L")), bits=1)]
    elif image.mode == "P":
        picture.rasters = [Raster(np.asarray(image), palette=_palette(image))]
    else:
        is_keyed = "transparency" in info
        picture.rasters = [interleaved(np.asarray(image.convert("LA") if is_keyed else image))]
    return options


def _palette(image: Any) -> np.ndarray:
    palette = np.array(image.getpalette(), np.uint8).reshape(-1, 3)
    clear = image.info.get("transparency")
    if clear is None:
        return palette
    palette = np.pad(palette, ((0, max(clear + 1 - len(palette), 0)), (0, 1)))
    palette[:, 3] = 255 * (np.arange(len(palette)) != clear)
    return palette


def frames_of(image: Any, *, is_grey: bool = False) -> tuple[np.ndarray, list[float]]:
    """Each as it is shown, with their durations."""
    frames, durations = [], []
    for frame in ImageSequence.Iterator(image):
        frames.append(np.asarray(frame.convert("LA" if is_grey else "RGBA")))
        durations.append(frame.info.get("duration", 0))
    stack = np.stack(frames)
    if image.mode.endswith("A") or stack[..., -1].min() < 255:
        return stack, durations
    return np.ascontiguousarray(stack[..., 0] if is_grey else stack[..., :3]), durations


def image_of(raster: Raster) -> Image.Image:
    if raster.colours == "cmyk":
        return Image.frombytes("CMYK", raster.pixels.shape[1::-1], raster.pixels.tobytes())
    image = Image.fromarray(raster.pixels > 127 if raster.bits == 1 else raster.pixels)
    if raster.palette is not None:
        image.putpalette(raster.palette[:, :3].tobytes())
    return image


def images_of(picture: Picture) -> list[Image.Image]:
    raster = picture.rasters[0]
    is_animated = picture.own is not None and "duration" in picture.own
    return [*map(Image.fromarray, raster.pixels)] if is_animated else [image_of(raster)]


def write(picture: Picture, file: BinaryIO, images: list[Image.Image], **options: Any) -> None:
    portable = {
        "icc_profile": picture.icc_profile,
        "exif": picture.exif and metadata.EXIF_PREFIX + picture.exif,
        "dpi": picture.dpi,
    }
    options = (picture.own or {}) | {name: x for name, x in portable.items() if x} | options
    if len(images) > 1:
        options |= {"save_all": True, "append_images": images[1:]}
    images[0].save(file, picture.format.name, **options)
