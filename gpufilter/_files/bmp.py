"""BMP. Pillow reads and writes the plain kinds; bit fields are packed again as they were."""

from __future__ import annotations

import struct
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from . import palettes
from .format import Format
from .picture import Admit, Picture, interleaved

_RUN_LENGTHS, _BIT_FIELDS, _ALPHA_BIT_FIELDS = (1, 2), 3, 6
_MASKS_AT, _COLOUR_SPACE_AT = 54, 70
_INCH = 0.0254


class _Fields(NamedTuple):
    """The file, and where each channel lies in its pixels."""

    data: bytearray
    words: np.ndarray  # a view of the data, top row first
    masks: list[int]


def _read(path: Path, picture: Picture, admit: Admit) -> None:
    from PIL.BmpImagePlugin import BmpImageFile

    from . import pillow

    with path.open("rb") as file:
        head = file.read(_COLOUR_SPACE_AT + 4).ljust(_COLOUR_SPACE_AT + 4, b"\0")
    header_size, bits, compression = struct.unpack_from("<14xI10xHI", head)
    if header_size >= 40 and compression in (_BIT_FIELDS, _ALPHA_BIT_FIELDS) and bits in (16, 32):
        picture.own = fields = _fields(path, head, admit)
        channels = [
            _scaled(fields.words & mask, mask, 255).astype(np.uint8) for mask in fields.masks
        ]
        picture.rasters = [interleaved(np.stack(channels, -1))]
        dots = struct.unpack_from("<ii", head, 38)
        picture.dpi = (dots[0] * _INCH, dots[1] * _INCH) if min(dots) > 0 else None
        return
    with BmpImageFile(path) as image:
        picture.own = pillow.read(image, picture, admit)
    if header_size >= 40 and compression in _RUN_LENGTHS:
        picture.lose("run-length compression")
    elif header_size >= 40 and bits in (4, 16, 32):
        picture.note(f"its pixels of {bits} bits now take {8 if bits == 4 else 24}")
    if header_size >= 108 and head[_COLOUR_SPACE_AT:] not in (b"BGRs", b" niW"):
        picture.lose("its colour space or profile")


def _fields(path: Path, head: bytes, admit: Admit) -> _Fields:
    start, header_size, width, height, bits, compression = struct.unpack_from("<10xIIii2xHI", head)
    count = 4 if header_size >= 56 or compression == _ALPHA_BIT_FIELDS else 3
    masks = list(struct.unpack_from(f"<{count}I", head, _MASKS_AT))
    masks = masks if masks[-1] else masks[:3]
    spans = [mask // (mask & -mask) if mask else 0 for mask in masks]
    if width < 1 or not height or not all(0 < span == 2 ** span.bit_length() - 1 for span in spans):
        raise ValueError("its BMP header is damaged")
    if max(spans) > 255 or sum(masks) >= 2**bits:
        raise ValueError("a BMP with over 8 bits in a channel is not supported")
    admit(width * abs(height), 4 * width * abs(height))
    data, row_words = bytearray(path.read_bytes()), width + (width % 2 if bits == 16 else 0)
    if start + row_words * abs(height) * bits // 8 > len(data):
        raise ValueError("the BMP file is cut short")
    words = np.frombuffer(data, f"<u{bits // 8}", row_words * abs(height), start)
    return _Fields(data, words.reshape(-1, row_words)[:: -1 if height > 0 else 1, :width], masks)


def _scaled(values: np.ndarray, old_white: int, new_white: int) -> np.ndarray:
    return (values.astype(np.uint64) * new_white + old_white // 2) // old_white


def _write(picture: Picture, file: BinaryIO) -> None:
    import imagecodecs

    from . import pillow

    raster, own = picture.rasters[0], picture.own
    palettes.to_codes(picture, raster)
    if isinstance(own, _Fields):
        for channel, mask in enumerate(own.masks):
            unit = mask & -mask
            field = _scaled(raster.pixels[..., channel], 255, mask // unit) * unit
            own.words[...] = own.words ^ (own.words & mask) | field.astype(own.words.dtype)
        file.write(own.data)
        if min(widths := [mask.bit_count() for mask in own.masks]) < 8:
            picture.note(
                f"the result was rounded to its fields of {'-'.join(map(str, widths))} bits"
            )
    elif raster.alpha is not None:  # Pillow's header would not declare the alpha channel
        dots = picture.dpi and round(picture.dpi[0] / _INCH)
        file.write(imagecodecs.bmp_encode(np.ascontiguousarray(raster.pixels), ppm=dots))
    else:
        pillow.write(picture, file, [pillow.image_of(raster)])


FORMAT = Format(
    "bmp",
    "BMP",
    suffixes=(".bmp",),
    signature=rb"BM.{12}[\x0c\x10\x28\x34\x38\x40\x6c\x7c]\x00\x00\x00",
    read=_read,
    write=_write,
    dtypes=("uint8",),
    keeps=("alpha", "palette", "1 bit", "dpi"),
)
