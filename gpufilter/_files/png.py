"""PNG. libpng codes the pixels, since Pillow cuts 16-bit colour to 8; other chunks are copied."""

from __future__ import annotations

import io
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import imagecodecs
import numpy as np
from PIL import Image, PngImagePlugin

from . import pillow
from .picture import Admit, Picture, Raster, indexed, interleaved, to_levels

Chunk = tuple[bytes, bytes]
_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_GREY, _INDEXED = 0, 3
_CHANNELS = {0: 1, 2: 3, 3: 4, 4: 2, 6: 4}
_REWRITTEN = (b"IHDR", b"PLTE", b"IDAT", b"IEND", b"tRNS")
_TIED_TO_STORAGE = (b"bKGD", b"sBIT", b"hIST")
_PORTABLE = (b"iCCP", b"eXIf", b"pHYs")
_INCH = 0.0254
# On filtered photographs this is several times as fast as libpng's defaults, and a little smaller.
_CODING = {"strategy": imagecodecs.PNG.STRATEGY.RLE, "filter": imagecodecs.PNG.FILTER.PAETH}


class _Own(NamedTuple):
    storage: bytes  # bit depth, colour type and palette
    chunks: list[Chunk]
    colour_key: bytes | None


def read(path: Path, admit: Admit) -> Picture:
    with path.open("rb") as file:
        head = file.read(29)
    if len(head) < 29 or head[12:16] != b"IHDR" or head[25] not in _CHANNELS:
        raise ValueError("its PNG header is damaged")
    width, height, bits, colour_type, interlace = struct.unpack(">IIBBxxB", head[16:])
    admit(width * height, width * height * _CHANNELS[colour_type] * -(-bits // 8))
    data = path.read_bytes()
    chunks = [(kind, bytes(body)) for kind, body in _chunks(data) if kind != b"IDAT"]
    found = dict(chunks)
    if b"acTL" in found:
        picture = pillow.read(path, admit)
        if bits == 16:
            picture.lose("16-bit samples, in an animation")
        return picture
    raster = interleaved(imagecodecs.png_decode(data))
    raster.has_alpha = raster.pixels.ndim == 3 and raster.pixels.shape[2] % 2 == 0
    if colour_type == _INDEXED:
        colours = np.frombuffer(found[b"PLTE"], np.uint8).reshape(-1, 3)
        alpha = np.frombuffer(found.get(b"tRNS", b"").ljust(len(colours), b"\xff"), np.uint8)
        raster.palette = (
            np.column_stack([colours, alpha[: len(colours)]]) if raster.has_alpha else colours
        )
    raster.bits = bits if bits < 8 and colour_type == _GREY else None
    kept = [chunk for chunk in chunks if chunk[0] not in _REWRITTEN]
    own = _Own(_storage(found), kept, None if colour_type == _INDEXED else found.get(b"tRNS"))
    picture = Picture("png", [raster], exif=found.get(b"eXIf"), own=own)
    picture.own_features = [
        f"the {kind.decode('latin-1')} chunk" for kind, _ in kept if kind not in _PORTABLE
    ]
    if b"iCCP" in found:
        picture.icc_profile = zlib.decompressobj().decompress(
            found[b"iCCP"].partition(b"\0")[2][1:], 2**26
        )
    if found.get(b"pHYs", b"")[8:] == b"\1":
        across, down = struct.unpack(">IIx", found[b"pHYs"])
        picture.dpi = across * _INCH, down * _INCH
    if interlace:
        picture.lose("interlacing")
    return picture


def write(picture: Picture, file: BinaryIO) -> None:
    if isinstance(picture.own, pillow.Own):
        return pillow.write(picture, file)
    own = picture.own
    header, *encoded = _encoded(picture, picture.rasters[0])
    extra = own.chunks if own else list(_portable_chunks(picture))
    if own and own.storage != _storage(dict([header, *encoded])):
        for kind in dict(extra).keys() & set(_TIED_TO_STORAGE):
            picture.lose(f"the {kind.decode()} chunk, since the samples are stored differently")
        extra = [chunk for chunk in extra if chunk[0] not in _TIED_TO_STORAGE]
    # Colour spaces must precede the palette, and these two must follow it.
    late = [chunk for chunk in extra if chunk[0] in (b"bKGD", b"hIST")]
    data_start = next(i for i, (kind, _) in enumerate(encoded) if kind == b"IDAT")
    file.write(_SIGNATURE)
    for kind, body in (
        header,
        *(c for c in extra if c not in late),
        *encoded[:data_start],
        *late,
        *encoded[data_start:],
    ):
        PngImagePlugin.putchunk(file, kind, body)
    return None


def _encoded(picture: Picture, raster: Raster) -> list[Chunk]:
    own, pixels, key = picture.own, raster.pixels, []
    if own and own.colour_key and raster.has_alpha:
        if (keyed := _keyed(raster, own.colour_key)) is None:
            picture.note("the transparent colour became an alpha channel")
        else:
            pixels, key = keyed, [(b"tRNS", own.colour_key)]
    if found := indexed(picture, raster):
        least = own.storage[0] if own else 1
        encoded = _encoded_indices(
            *found, next(b for b in (1, 2, 4, 8) if b >= least and 2**b >= len(found[1]))
        )
    elif raster.bits and pixels.ndim == 2:
        # Packed grey levels are stored as indices are.
        header, _, *rest = _encoded_indices(
            to_levels(pixels, raster.bits), np.zeros((2**raster.bits, 3), np.uint8), raster.bits
        )
        encoded = [(b"IHDR", header[1][:9] + bytes([_GREY]) + header[1][10:]), *rest]
    else:
        encoded = list(_chunks(imagecodecs.png_encode(np.ascontiguousarray(pixels), **_CODING)))
    return [encoded[0], *key, *encoded[1:]]


def _encoded_indices(indices: np.ndarray, palette: np.ndarray, bits: int) -> list[Chunk]:
    image, buffer = Image.fromarray(indices), io.BytesIO()
    image.putpalette(palette[:, :3].tobytes())
    image.save(
        buffer,
        "PNG",
        bits=bits,
        **({"transparency": palette[:, 3].tobytes()} if palette.shape[1] == 4 else {}),
    )
    return [
        (kind, palette[:, :3].tobytes() if kind == b"PLTE" else body)
        for kind, body in _chunks(buffer.getvalue())
    ]


def _keyed(raster: Raster, key: bytes) -> np.ndarray | None:
    """The colours alone, if one transparent colour can still stand for the alpha channel."""
    colours, alpha = raster.pixels[..., :-1], raster.pixels[..., -1:]
    step = 255 // (2**raster.bits - 1) if raster.bits else 1
    stored = to_levels(colours, raster.bits) if raster.bits else colours
    is_opaque, colour = alpha == np.iinfo(alpha.dtype).max, np.frombuffer(key, ">u2")
    if (
        not (is_opaque | (alpha == 0)).all()
        or (is_opaque[..., 0] & (stored == colour).all(axis=-1)).any()
    ):
        return None
    keyed = np.where(is_opaque, colours, (colour * step).astype(colours.dtype))
    return keyed[..., 0] if keyed.shape[-1] == 1 else keyed


def _portable_chunks(picture: Picture) -> Iterator[Chunk]:
    if picture.icc_profile:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(picture.icc_profile)
    if picture.exif:
        yield b"eXIf", picture.exif
    if picture.dpi:
        yield b"pHYs", struct.pack(">IIB", *(round(dots / _INCH) for dots in picture.dpi), 1)


def _storage(chunks: dict[bytes, bytes]) -> bytes:
    layout = bytes(chunks[b"IHDR"][8:10])
    return layout + (chunks[b"PLTE"] if layout[1] == _INDEXED else b"")


def _chunks(data: bytes | bytearray) -> Iterator[Chunk]:
    at, kind = len(_SIGNATURE), b""
    while kind != b"IEND":
        length, kind = (
            struct.unpack_from(">I4s", data, at) if at + 12 <= len(data) else (len(data), b"")
        )
        if at + 12 + length > len(data):
            raise ValueError("the PNG file is cut short")
        yield kind, bytes(data[at + 8 : at + 8 + length])
        at += 12 + length
