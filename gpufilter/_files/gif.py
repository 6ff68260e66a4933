"""GIF, through Pillow. Each frame holds at most 256 colours, of which one may be transparent."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from . import palettes
from .format import Format
from .picture import Admit, Picture

_APPLICATION = re.compile(rb"\x21\xff\x0b([ -~]{11})")
_LOOPING = (b"NETSCAPE2.0", b"ANIMEXTS1.0")
_RESTORE_BACKGROUND = 2


def _read(path: Path, picture: Picture, admit: Admit) -> None:
    from PIL.GifImagePlugin import GifImageFile

    from . import pillow

    data = path.read_bytes()
    pixels = int.from_bytes(data[6:8], "little") * int.from_bytes(data[8:10], "little")
    admit(pixels, 4 * pixels)
    if not data.rstrip(b"\0\r\n").endswith(b"\0;"):
        raise ValueError("the GIF file is cut short")
    with GifImageFile(path) as image:
        picture.own = pillow.read(image, picture, admit)
    for name in sorted(set(_APPLICATION.findall(data)) - set(_LOOPING)):
        picture.lose(f"the {name.decode()} extension")


def _write(picture: Picture, file: BinaryIO) -> None:
    from . import pillow

    raster = picture.rasters[0]
    palettes.to_codes(picture, raster)
    alpha = np.empty(0) if raster.palette is None else raster.palette[:, 3:]
    if raster.palette is not None and alpha[alpha < 255].tolist() in ([], [0]):
        image = pillow.image_of(raster)
        for clear in np.flatnonzero(alpha == 0):
            image.info["transparency"] = int(clear)
        images = [image]
    else:
        palettes.to_colours(raster)
        raster.palette = None
        images = [_coded(picture, image) for image in pillow.images_of(picture)]
    options: dict[str, Any] = {"optimize": False, "interlace": False}
    if len(images) > 1:
        options["disposal"] = _RESTORE_BACKGROUND
    pillow.write(picture, file, images, **options)


def _coded(picture: Picture, image: Any) -> Any:
    """With its very colours, if they are few enough."""
    from PIL import Image

    pixels = np.asarray(image.convert("RGBA"))
    is_clear = pixels[..., 3] < 128
    if not np.isin(pixels[..., 3], (0, 255)).all():
        picture.lose("half transparency")
    most = 256 - int(is_clear.any())
    colours, codes = np.unique(pixels.view(np.uint32)[..., 0][~is_clear], return_inverse=True)
    if len(colours) <= most:
        palette, all_codes = (
            colours.view(np.uint8).reshape(-1, 4)[:, :3],
            np.zeros(is_clear.shape, np.uint8),
        )
        all_codes[~is_clear] = codes
    else:
        picture.lose("all but 256 of the filtered colours; --format png keeps them")
        fewer = Image.fromarray(pixels[..., :3]).quantize(most)
        palette, all_codes = np.array(fewer.getpalette(), np.uint8).reshape(-1, 3), np.array(fewer)
    coded = Image.fromarray(np.where(is_clear, np.uint8(len(palette) % 256), all_codes))
    coded.putpalette(palette.tobytes() + bytes(3 * (256 - most)))
    if is_clear.any():
        coded.info["transparency"] = len(palette)
    return coded


FORMAT = Format(
    "gif",
    "GIF",
    suffixes=(".gif",),
    signature=rb"GIF8[79]a",
    read=_read,
    write=_write,
    dtypes=("uint8",),
    keeps=("alpha", "palette"),
)
