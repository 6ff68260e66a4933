"""PBM, PGM and PPM, as text or in binary. Pillow would rescale their samples."""

from __future__ import annotations

import re
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from .format import Format
from .picture import Admit, Picture, interleaved

_NUMBER = re.compile(rb"(?:\s|#[^\r\n]*+)++(\d{1,10})")
_COMMENT = re.compile(rb"#[^\r\n]*")
_BITS, _GREY, _RGB = 1, 2, 3  # the magic numbers of the text forms; binary ones are 3 more
_NUMBERS_A_LINE = 11  # within the 70 characters that are allowed


class _Own(NamedTuple):
    is_text: bool
    comments: list[bytes]


def _read(path: Path, picture: Picture, admit: Admit) -> None:
    data = path.read_bytes()
    is_binary, kind = divmod(int(data[1:2]) - 1, 3)
    kind, at, numbers = kind + 1, 2, []
    for _ in range(2 if kind == _BITS else 3):
        if not (found := _NUMBER.match(data, at)):
            raise ValueError("its PNM header is damaged")
        numbers.append(int(found[1]))
        at = found.end()
    width, height, white = (*numbers, 1)[:3]
    if not (width and height and 0 < white < 2**16):
        raise ValueError("its PNM header is damaged")
    shape = (height, width, 3) if kind == _RGB else (height, width)
    dtype, count = (
        np.dtype(">u2" if white > 255 else "u1"),
        height * width * (3 if kind == _RGB else 1),
    )
    admit(width * height, count * dtype.itemsize)
    stored = height * ((width + 7) // 8) if kind == _BITS and is_binary else count
    values, rest = (_binary if is_binary else _text)(data[at + 1 :], dtype, stored, kind)
    if len(values) < stored:
        raise ValueError("the PNM file is cut short")
    if kind == _BITS and is_binary:
        values = np.unpackbits(values.reshape(height, -1), axis=1, count=width)
    if values.min() < 0 or values.max() > white:
        raise ValueError(f"a sample lies beyond its white of {white}")
    pixels = values.astype(dtype.newbyteorder("=")).reshape(shape)
    if kind == _BITS:
        picture.rasters = [interleaved((1 - pixels) * np.uint8(255), bits=1)]
    else:
        picture.rasters = [interleaved(pixels, white=None if white in (255, 65535) else white)]
    if rest:
        picture.lose("what follows the first image")
    picture.own = _Own(not is_binary, _COMMENT.findall(data[:at]))
    picture.own_features = ["the comment"] if picture.own.comments else []


def _binary(body: bytes, dtype: np.dtype, count: int, kind: int) -> tuple[np.ndarray, bool]:
    values = np.frombuffer(body, dtype, min(count, len(body) // dtype.itemsize))
    return values, bool(body[values.nbytes :].strip())


def _text(body: bytes, dtype: np.dtype, count: int, kind: int) -> tuple[np.ndarray, bool]:
    words = re.findall(rb"\S" if kind == _BITS else rb"\S+", _COMMENT.sub(b"", body))
    if not all(word.isdigit() and len(word) < 10 for word in words[:count]):
        raise ValueError("the PNM file holds something other than numbers")
    return np.array([*map(int, words[:count])]), len(words) > count


def _write(picture: Picture, file: BinaryIO) -> None:
    raster, (is_text, comments) = picture.rasters[0], picture.own or _Own(False, [])
    pixels, (height, width) = raster.pixels, raster.pixels.shape[:2]
    kind = _RGB if pixels.ndim == 3 else _BITS if raster.bits == 1 else _GREY
    header = [b"P%d" % (kind + 3 * (not is_text)), *comments, b"%d %d" % (width, height)]
    if kind == _BITS:
        pixels = (pixels < 128).astype(np.uint8)
    else:
        header.append(b"%d" % (raster.white or np.iinfo(pixels.dtype).max))
    file.write(b"\n".join(header) + b"\n")
    if is_text:
        for line in np.array_split(pixels.ravel(), pixels.size // _NUMBERS_A_LINE + 1):
            file.write(" ".join(map(str, line.tolist())).encode() + b"\n")
    elif kind == _BITS:
        file.write(np.packbits(pixels, axis=1).tobytes())
    else:
        file.write(pixels.astype(pixels.dtype.newbyteorder(">")).tobytes())


FORMAT = Format(
    "pnm",
    "PNM",
    suffixes=(".pnm", ".ppm", ".pgm", ".pbm"),
    signature=rb"P[1-6]\s+(#|\d+\s+[#\d])",
    read=_read,
    write=_write,
    dtypes=("uint8", "uint16"),
    keeps=("1 bit",),
)
