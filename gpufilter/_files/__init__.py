"""Reads and writes images through Pillow, tifffile and imagecodecs, losing nothing silently."""

from __future__ import annotations

from pathlib import Path
from typing import Any, BinaryIO

from . import conversion, npy, pillow, png, tiff
from .picture import Admit, Picture

SUFFIXES = {
    ".png": "png",
    ".jpg": "jpeg",
    ".jpeg": "jpeg",
    ".jpe": "jpeg",
    ".jfif": "jpeg",
    ".tif": "tiff",
    ".tiff": "tiff",
    ".btf": "tiff",
    ".tf8": "tiff",
    ".bmp": "bmp",
    ".webp": "webp",
    ".npy": "npy",
}
_MODULES: dict[str, Any] = {
    "png": png,
    "tiff": tiff,
    "npy": npy,
    "jpeg": pillow,
    "bmp": pillow,
    "webp": pillow,
}
_SIGNATURES = {
    b"\x89PNG": "png",
    b"\xff\xd8\xff": "jpeg",
    b"II*\0": "tiff",
    b"MM\0*": "tiff",
    b"II+\0": "tiff",
    b"MM\0+": "tiff",
    b"BM": "bmp",
    b"RIFF": "webp",
    b"\x93NUMPY": "npy",
}


def read(path: Path, admit: Admit) -> Picture:
    """By the file's content, whatever its name says."""
    with path.open("rb") as file:
        head = file.read(8)
    for signature, name in _SIGNATURES.items():
        if head.startswith(signature):
            return _MODULES[name].read(path, admit)
    raise ValueError(
        "it is not a PNG, JPEG, TIFF, BMP, WebP or .npy file" if head else "the file is empty"
    )


def write(picture: Picture, file: BinaryIO, format: str | None = None) -> None:
    """What the format cannot keep is added to the picture's notes."""
    conversion.prepare(picture, format or picture.format)
    _MODULES[picture.format].write(picture, file)
