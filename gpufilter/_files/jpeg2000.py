"""JPEG 2000. The codestream is written anew, and the boxes around it are copied."""

from __future__ import annotations

import struct
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from .. import _threads
from . import boxes, metadata
from .format import Format
from .picture import Admit, Picture, Raster, interleaved

_CODESTREAM = b"\xff\x4f\xff\x51"
_CODING_STYLE, _FIRST_TILE = 0xFF52, 0xFF90
_SRGB, _GREY, _CMYK = 16, 17, 12
_OPACITY, _PREMULTIPLIED = 1, 2


class _Own(NamedTuple):
    boxes: list[boxes.Box] | None  # None for a bare codestream
    bits: int
    is_lossless: bool


def _read(path: Path, picture: Picture, admit: Admit) -> None:
    import imagecodecs

    data = path.read_bytes()
    listed = None if data.startswith(_CODESTREAM) else boxes.boxes_of(data)
    stream = data if listed is None else dict(listed).get(b"jp2c", b"")
    if not stream.startswith(_CODESTREAM) or len(stream) < 45:
        raise ValueError("its JPEG 2000 header is damaged")
    if not stream.rstrip(b"\0").endswith(b"\xff\xd9"):
        raise ValueError("the JPEG 2000 file is cut short")
    right, bottom, left, top, channels = struct.unpack_from(">8xIIII16xH", stream)
    kinds = {stream[at : at + 3] for at in range(42, 42 + 3 * channels, 3)}
    header = dict(boxes.boxes_of(dict(listed or ()).get(b"jp2h", b"")))
    if kinds != {stream[42:43] + b"\1\1"} or b"pclr" in header:
        raise ValueError("JPEG 2000 with a palette, or with unlike channels, is not supported")
    pixels = max(right - left, 0) * max(bottom - top, 0)
    admit(pixels, 4 * pixels * channels)
    samples = imagecodecs.jpeg2k_decode(stream, planar=False, numthreads=_threads.thread_count())
    raster = (
        _raster(picture, samples, header)
        if listed
        else Raster(samples, 2 if channels > 1 else None)
    )
    bits = (stream[42] & 0x7F) + 1
    if bits < 8 * samples.itemsize:
        if samples.dtype.kind == "i":
            bits = 8 * samples.itemsize
            picture.note(f"its signed samples now have {bits} bits")
        else:
            raster.white = 2**bits - 1
    if left or top:
        picture.lose("the image's offset on its grid")
    picture.rasters, picture.own = [raster], _Own(listed, bits, _is_lossless(stream))
    basic = (b"jP  ", b"ftyp", b"jp2h", b"jp2c")
    picture.own_features = [boxes.name_of(kind) for kind, _ in listed or () if kind not in basic]
    if b"res " in header:
        picture.own_features.append("the resolution")


def _raster(picture: Picture, samples: np.ndarray, header: dict[bytes, bytes]) -> Raster:
    """The samples are as stored, so only the common colour spaces can be converted."""
    raster, colour = interleaved(samples), header.get(b"colr", b"")
    if colour[:1] == b"\2":
        picture.icc_profile = colour[3:]
    elif (space := int.from_bytes(colour[3:7])) not in (_SRGB, _GREY):
        raster.colours = "cmyk" if space == _CMYK else "bands"
    elif space == _GREY:
        raster.colours = "grey"
    raster.alpha, roles = None, header.get(b"cdef", b"")[2:]
    for channel, role, colour_number in struct.iter_unpack(">HHH", roles[: len(roles) // 6 * 6]):
        if role in (_OPACITY, _PREMULTIPLIED) and channel < raster.channels:
            raster.alpha, raster.is_premultiplied = channel, role == _PREMULTIPLIED
        elif role == 0 and colour_number != channel + 1:
            raster.colours = "bands"  # in another order
    return raster


def _is_lossless(stream: bytes) -> bool:
    at = 2
    while at + 14 < len(stream):
        marker, length = struct.unpack_from(">HH", stream, at)
        if marker in (_CODING_STYLE, _FIRST_TILE):
            return marker == _CODING_STYLE and stream[at + 13] == 1  # the reversible wavelet
        at += 2 + length
    return False


def _write(picture: Picture, file: BinaryIO) -> None:
    import imagecodecs

    own, raster = picture.own, picture.rasters[0]
    pixels = np.ascontiguousarray(raster.pixels)
    is_lossless = own.is_lossless if own else picture.settings.quality is None
    # OpenJPEG aims at a PSNR; this one is about JPEG's at the same quality.
    decibels = 0 if is_lossless else 25 + picture.quality_for("JPEG 2000") // 5
    stream = imagecodecs.jpeg2k_encode(
        pixels,
        decibels,
        codecformat="j2k" if own else "jp2",
        reversible=is_lossless,
        planar=False,
        mct=raster.colours == "rgb",
        bitspersample=own.bits if own else None,
        numthreads=_threads.thread_count(),
    )
    if own and own.boxes:
        stream = boxes.joined([_renewed(picture, box, stream) for box in own.boxes])
    file.write(stream)


def _renewed(picture: Picture, box: boxes.Box, stream: bytes) -> boxes.Box:
    kind, body = box
    if kind == b"jp2h":  # it repeats the depth
        header = boxes.boxes_of(body)
        return kind, boxes.joined(
            [(k, b[:10] + stream[42:43] + b[11:] if k == b"ihdr" else b) for k, b in header]
        )
    if kind == b"uuid" and b"<x:xmpmeta" in body:
        return kind, metadata.fresh_xmp(picture, body) or body[:16]
    return kind, stream if kind == b"jp2c" else body


FORMAT = Format(
    "jp2",
    "JPEG 2000",
    suffixes=(".jp2", ".j2k", ".j2c", ".jpc", ".jpf", ".jpx"),
    signature=rb"\x00\x00\x00\x0cjP  |\xff\x4f\xff\x51",
    read=_read,
    write=_write,
    dtypes=("uint8", "uint16"),
    keeps=("alpha", "grey alpha"),
)
