"""TIFF. Every directory and tag is copied as it is, and only the pixels are written anew.

So OME, ImageJ, GeoTIFF and slides stay valid. tifffile tells what the pages mean, and decodes them.
"""

from __future__ import annotations

from pathlib import Path
from typing import BinaryIO

from ... import _forking
from ..format import Format
from ..picture import Admit, Picture


def _read(path: Path, picture: Picture, admit: Admit) -> None:
    _forking.imported(".reading", __name__).read(path, picture, admit)


def _write(picture: Picture, file: BinaryIO) -> None:
    _forking.imported(".writing", __name__).write(picture, file)


FORMAT = Format(
    "tiff",
    "TIFF",
    suffixes=(".tif", ".tiff", ".btf", ".tf8", ".svs"),
    signature=rb"II[*+]\x00|MM\x00[*+]",
    read=_read,
    write=_write,
    keeps=("icc_profile", "exif", "dpi"),
    streams=True,
)
