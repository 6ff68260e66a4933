"""JPEG XL. The decoder tells nothing of the header, so we read as much of it as we need."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from .. import _threads
from . import boxes, metadata
from .format import Format
from .picture import Admit, Picture, interleaved

_CODESTREAM = b"\xff\x0a"
_FIRST_BOXES = [(b"JXL ", b"\r\n\x87\n"), (b"ftyp", b"jxl \0\0\0\0jxl ")]
_STRUCTURE = (b"JXL ", b"ftyp", b"jxlc", b"jxlp", b"jxll", b"jxli", b"free")
_ASPECTS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
_ENUMERATION = ((0, 0), (0, 1), (4, 2), (6, 18))
_ALPHA, _D65, _SRGB_PRIMARIES, _SRGB_TRANSFER = 0, 1, 1, 13


class _Header(NamedTuple):
    pixels: int
    bits: int | None = 8  # None for floats
    is_lossless: bool = False
    is_srgb: bool = True
    is_turned: bool = False


class _Own(NamedTuple):
    header: _Header
    boxes: list[boxes.Box]


class _Bits:
    def __init__(self, data: bytes) -> None:
        self._rest = int.from_bytes(data, "little")

    def take(self, count: int) -> int:
        self._rest, value = divmod(self._rest, 1 << count)
        return value

    def one_of(self, *choices: tuple[int, int]) -> int:
        """Two bits choose how many more to take, and what to add to them."""
        count, offset = choices[self.take(2)]
        return self.take(count) + offset

    def pixels(self) -> int:
        is_small = self.take(1)

        def side() -> int:
            return (
                8 * self.take(5) + 8 if is_small else self.one_of((9, 1), (13, 1), (18, 1), (30, 1))
            )

        height, aspect = side(), self.take(3)
        return height * (
            height * _ASPECTS[aspect - 1][0] // _ASPECTS[aspect - 1][1] if aspect else side()
        )

    def depth(self) -> int | None:
        if not self.take(1):
            return self.one_of((0, 8), (0, 10), (0, 12), (6, 1))
        self.one_of((0, 32), (0, 16), (0, 24), (6, 1))
        self.take(4)
        return None


def _header(stream: bytes) -> _Header:
    bits = _Bits(stream[2:200])
    pixels, is_turned = bits.pixels(), False
    if bits.take(1):
        return _Header(pixels)
    if bits.take(1):
        is_turned = bits.take(3) != 0
        if bits.take(1):
            bits.pixels()  # the size to show it at
        if bits.take(2):
            raise ValueError("JPEG XL with a preview or an animation is not supported")
    depth = bits.depth()
    bits.take(1)
    further_channels = bits.one_of((0, 0), (0, 1), (4, 2), (12, 1))
    if further_channels > 1 or (further_channels and not _is_plain_alpha(bits)):
        raise ValueError("JPEG XL with further channels than a plain alpha is not supported")
    return _Header(pixels, depth, not bits.take(1), _is_srgb(bits), is_turned)


def _is_plain_alpha(bits: _Bits) -> bool:
    if bits.take(1):
        return True
    kind = bits.one_of(*_ENUMERATION)
    bits.depth()
    bits.one_of((0, 0), (0, 3), (0, 4), (3, 1))
    name_length = bits.one_of((0, 0), (4, 0), (5, 16), (10, 48))
    return kind == _ALPHA and not name_length and not bits.take(1)


def _is_srgb(bits: _Bits) -> bool:
    if bits.take(1):
        return True
    has_profile, space = bits.take(1), bits.one_of(*_ENUMERATION)
    if has_profile or space > 1 or bits.one_of(*_ENUMERATION) != _D65:
        return False
    if space == 0 and bits.one_of(*_ENUMERATION) != _SRGB_PRIMARIES:
        return False
    return not bits.take(1) and bits.one_of(*_ENUMERATION) == _SRGB_TRANSFER


def _read(path: Path, picture: Picture, admit: Admit) -> None:
    import imagecodecs

    data = path.read_bytes()
    listed = [(b"jxlc", data)] if data.startswith(_CODESTREAM) else boxes.boxes_of(data)
    stream = b"".join(
        body[4 if kind == b"jxlp" else 0 :][:200]
        for kind, body in listed
        if kind in (b"jxlc", b"jxlp")
    )
    header = _header(stream)
    admit(header.pixels, 16 * header.pixels)
    samples = imagecodecs.jpegxl_decode(data, numthreads=_threads.thread_count())
    is_narrow = header.bits is not None and header.bits < 8 * samples.itemsize
    picture.rasters = [
        interleaved(samples, white=2 ** (header.bits or 0) - 1 if is_narrow else None)
    ]
    if not header.is_srgb:
        picture.lose("its colour space or profile")
    if header.is_turned:
        picture.note("the pixels were turned upright")
    picture.own = _Own(header, list(_kept_boxes(picture, listed)))
    picture.own_features = [boxes.name_of(kind) for kind, _ in picture.own.boxes]


def _kept_boxes(picture: Picture, listed: list[boxes.Box]) -> Iterator[boxes.Box]:
    import imagecodecs

    for kind, body in listed:
        if kind == b"brob" and body[:4] in (b"Exif", b"xml "):
            kind, body = body[:4], bytes(imagecodecs.brotli_decode(body[4:], out=2**24))
        if kind == b"Exif":
            exif = metadata.fresh_exif(picture, body[4 + int.from_bytes(body[:4]) :])
            yield kind, bytes(4) + (exif or b"")
        elif kind == b"xml " and (xmp := metadata.fresh_xmp(picture, body)):
            yield kind, xmp
        elif kind not in (*_STRUCTURE, b"xml "):
            picture.lose(boxes.name_of(kind))


def _write(picture: Picture, file: BinaryIO) -> None:
    import imagecodecs

    own, raster = picture.own, picture.rasters[0]
    is_lossless = own.header.is_lossless if own else picture.settings.quality is None
    stream = imagecodecs.jpegxl_encode(
        np.ascontiguousarray(raster.pixels),
        None if is_lossless else min(picture.quality_for("JPEG XL"), 99),
        lossless=is_lossless,
        effort=picture.settings.by_compression(3, 5, 7),
        photometric="rgb" if raster.colours == "rgb" else "gray",
        planar=False,
        bitspersample=own.header.bits if raster.white else None,
        numthreads=_threads.thread_count(),
    )
    if own and own.boxes:
        is_bare = stream.startswith(_CODESTREAM)
        listed = [*_FIRST_BOXES, (b"jxlc", stream)] if is_bare else boxes.boxes_of(stream)
        stream = boxes.joined([*listed, *own.boxes])
    file.write(stream)


FORMAT = Format(
    "jxl",
    "JPEG XL",
    suffixes=(".jxl",),
    signature=rb"\xff\x0a|\x00\x00\x00\x0cJXL ",
    read=_read,
    write=_write,
    dtypes=("uint8", "uint16"),
    keeps=("alpha", "grey alpha"),
)
