"""WebP, through Pillow."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from .format import Format
from .picture import Admit, Picture

_UNDERSTOOD = (b"VP8 ", b"VP8L", b"VP8X", b"ALPH", b"ANIM", b"ANMF", b"ICCP", b"EXIF", b"XMP ")


def _read(path: Path, picture: Picture, admit: Admit) -> None:
    from PIL.WebPImagePlugin import WebPImageFile

    from . import pillow

    data = path.read_bytes()
    if data[12:16] == b"VP8X":  # libwebp allocates the canvas as it opens the file
        width, height = (int.from_bytes(data[at : at + 3], "little") + 1 for at in (24, 27))
        admit(width * height, 4 * width * height)
    with WebPImageFile(path) as image:
        picture.own = pillow.read(image, picture, admit)
        picture.own["background"] = image.info["background"]
    kinds = set(_chunk_kinds(data))
    picture.own["lossless"] = b"VP8 " not in kinds
    for kind in sorted(kinds - set(_UNDERSTOOD)):
        picture.lose(f"the {kind.decode('latin-1')} chunk")


def _chunk_kinds(data: bytes) -> Iterator[bytes]:
    at = 12
    while at + 8 <= len(data):
        kind, length = struct.unpack_from("<4sI", data, at)
        yield kind
        at += 24 if kind == b"ANMF" else 8 + length + length % 2  # a frame holds chunks of its own


def _write(picture: Picture, file: BinaryIO) -> None:
    from . import pillow

    is_lossless = picture.own["lossless"] if picture.own else picture.settings.quality is None
    effort = picture.settings.by_compression(2, 4, 6)
    # Without loss, the quality is a further measure of effort.
    quality = 15 * effort if is_lossless else picture.quality_for("WebP")
    options = {"lossless": is_lossless, "quality": quality, "method": effort, "exact": True}
    pillow.write(picture, file, pillow.images_of(picture), **options)


FORMAT = Format(
    "webp",
    "WebP",
    suffixes=(".webp",),
    signature=rb"RIFF....WEBP",
    read=_read,
    write=_write,
    dtypes=("uint8",),
    keeps=("alpha", "icc_profile", "exif"),
)
