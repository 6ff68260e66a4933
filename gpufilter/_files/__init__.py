"""Reads and writes image files, and loses nothing silently. A format is one module."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from . import avif, bmp, conversion, gif, jpeg, jpeg2000, jpegxl, npy, png, pnm, tiff, webp, zarr
from .format import HEAD_BYTES, Format, codec_errors
from .picture import Admit, Picture
from .unsupported import unsupported_kind

FORMATS: dict[str, Format] = {
    module.FORMAT.name: module.FORMAT
    for module in (png, jpeg, tiff, bmp, webp, gif, avif, jpegxl, jpeg2000, pnm, npy, zarr)
}


class UnsupportedError(ValueError):
    """It is an image, of a kind that we do not read."""


def identify(path: Path) -> Format | None:
    """By the content, whatever the name says."""
    if path.is_dir():
        return zarr.FORMAT if zarr.is_store(path) else None
    with path.open("rb", buffering=0) as file:
        head = file.read(HEAD_BYTES)
    if kind := unsupported_kind(path, head):
        raise UnsupportedError(f"{kind} is not supported")
    return next((format for format in FORMATS.values() if format.matches(head)), None)


def by_suffix(path: Path) -> Format | None:
    return next((own for own in FORMATS.values() if path.suffix.lower() in own.suffixes), None)


def titles() -> str:
    *others, last = (format.title for format in FORMATS.values())
    return f"{', '.join(others)} or {last}"


def read(path: Path, admit: Admit) -> Picture:
    """Close the picture afterwards: its pixels may still lie in the file."""
    format = identify(path)
    if format is None:
        is_empty = path.is_file() and not path.stat().st_size
        raise ValueError("the file is empty" if is_empty else f"it is no {titles()} file")
    picture = Picture(format)
    try:
        with codec_errors(format.title):
            format.read(path, picture, admit)
    except BaseException:
        picture.close()
        raise
    return picture


def write(picture: Picture, file: Any, format: str | None = None) -> None:
    """To a file, or to the path of a format that is a folder. Losses become notes."""
    conversion.prepare(picture, FORMATS[format] if format else picture.format)
    picture.format.write(picture, file)
