"""PNG and animated PNG. Every chunk is copied, written anew, or named."""

from __future__ import annotations

import itertools
import struct
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from . import deflate, metadata, palettes, png_pixels, predictors
from .format import Format
from .picture import Admit, Picture, Raster, interleaved, packed_rows, to_levels

Chunk = tuple[bytes, Any]
_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_GREY, _INDEXED = 0, 3
_CHANNELS = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}  # by colour type
_COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}  # by channels
_DEPTHS = {0: (1, 2, 4, 8, 16), 3: (1, 2, 4, 8)}  # the others have 8 or 16
_REWRITTEN = (b"IHDR", b"PLTE", b"IDAT", b"IEND", b"tRNS", b"acTL", b"fcTL", b"fdAT")
# Marked as unsafe to copy, but known to hold for filtered pixels too.
_UNDERSTOOD = (
    b"gAMA",
    b"cHRM",
    b"sRGB",
    b"iCCP",
    b"cICP",
    b"mDCV",
    b"sBIT",
    b"bKGD",
    b"sCAL",
    b"pCAL",
    b"sTER",
    b"tIME",
)
_TIED_TO_STORAGE = (b"bKGD", b"sBIT")
_PORTABLE = (b"iCCP", b"eXIf", b"pHYs")
_XMP_PREFIX = b"XML:com.adobe.xmp\0\0\0\0\0"
_INCH = 0.0254


class _Header(NamedTuple):
    width: int
    height: int
    bits: int
    colour_type: int


class _Animation(NamedTuple):
    plays: bytes
    delays: list[bytes]


class _Own(NamedTuple):
    header: _Header
    chunks: list[Chunk]
    colour_key: bytes | None
    animation: _Animation | None


def _read(path: Path, picture: Picture, admit: Admit) -> None:
    with path.open("rb") as file:
        header, is_interlaced = _header(file.read(29))
        pixels = header.width * header.height
        admit(
            pixels,
            pixels
            * (4 if header.colour_type == _INDEXED else _CHANNELS[header.colour_type])
            * max(header.bits // 8, 1),
        )
        file.seek(0)
        data = np.fromfile(file, np.uint8).data
    chunks = list(_chunks(picture, data))
    found = {kind: bytes(body) for kind, body in chunks if kind not in (b"IDAT", b"fdAT")}
    animation = None
    if b"acTL" in found:
        delays = [bytes(body[20:24]) for kind, body in chunks if kind == b"fcTL"]
        animation = _Animation(found[b"acTL"][4:], delays)
        admit(pixels * len(delays), 4 * pixels * (len(delays) + 1))
        picture.rasters = _frames(path, picture, header)
    elif header.colour_type == _INDEXED:
        picture.rasters = [_codes(path, found)]
    else:
        is_plain = header.bits >= 8 and not is_interlaced and b"tRNS" not in found
        raster = interleaved(_samples(data, header, chunks if is_plain else None))
        raster.bits = header.bits if header.bits < 8 else None
        picture.rasters = [raster]
    key = found.get(b"tRNS") if header.colour_type != _INDEXED and not animation else None
    kept = list(_kept_chunks(picture, chunks))
    picture.own = _Own(header, kept, key, animation)
    picture.own_features = [
        f"the {kind.decode()} chunk" for kind, _ in kept if kind not in _PORTABLE
    ]
    _read_portable(picture, dict(kept))
    if is_interlaced:
        picture.lose("interlacing")
    if b"PLTE" in found and header.colour_type != _INDEXED:
        picture.lose("the suggested palette, which suits the old pixels")


def _header(head: bytes) -> tuple[_Header, bool]:
    if len(head) == 29 and head[12:16] == b"IHDR":
        *fields, interlace = struct.unpack(">IIBBxxB", head[16:])
        header = _Header(*fields)
        is_known = header.colour_type in _CHANNELS and header.width and header.height
        if is_known and header.bits in _DEPTHS.get(header.colour_type, (8, 16)):
            return header, bool(interlace)
    raise ValueError("its PNG header is damaged")


def _chunks(picture: Picture, data: memoryview) -> Iterator[Chunk]:
    at, kind, crc32 = len(_SIGNATURE), b"", deflate.fastest_library().crc32
    while kind != b"IEND":
        if at + 12 > len(data):
            raise ValueError("the PNG file is cut short")
        length, kind = struct.unpack_from(">I4s", data, at)
        body, at = at + 8, at + 12 + length
        if at > len(data) or not kind.isalpha():
            raise ValueError("the PNG file is cut short or damaged")
        if crc32(data[body - 4 : at - 4]) == struct.unpack_from(">I", data, at - 4)[0]:
            yield kind, data[body : at - 4]
        elif kind in _REWRITTEN or kind[:1].isupper():
            raise ValueError(f"its {kind.decode()} chunk is damaged")
        else:
            picture.lose(f"the {kind.decode()} chunk, which is damaged")
    if at < len(data):
        picture.lose(f"{len(data) - at:,} bytes after the end of the image")


def _kept_chunks(picture: Picture, chunks: list[Chunk]) -> Iterator[Chunk]:
    for kind, view in chunks:
        if kind in _REWRITTEN:
            continue
        body: bytes | None = bytes(view)
        if kind[:1].isupper():
            raise ValueError(f"its {kind.decode()} chunk is needed to read it, and is unknown")
        if kind[3:].isupper() and kind not in _UNDERSTOOD:
            picture.lose(f"the {kind.decode()} chunk, which depends on the old pixels")
            continue
        if kind == b"eXIf":
            body = metadata.fresh_exif(picture, body)
        elif kind == b"iTXt" and bytes(view).startswith(_XMP_PREFIX):
            body = metadata.fresh_xmp(picture, body)
        if body is not None:
            yield kind, body


def _read_portable(picture: Picture, found: dict[bytes, bytes]) -> None:
    picture.exif = found.get(b"eXIf")
    if b"iCCP" in found:
        profile = found[b"iCCP"].partition(b"\0")[2][1:]
        picture.icc_profile = zlib.decompressobj().decompress(profile, 2**26)
    if found.get(b"pHYs", b"")[8:] == b"\1":
        across, down = struct.unpack(">IIx", found[b"pHYs"])
        picture.dpi = across * _INCH, down * _INCH


def _samples(data: memoryview, header: _Header, plain_chunks: list[Chunk] | None) -> np.ndarray:
    import imagecodecs

    width, height, bits, colour_type = header
    channels = _CHANNELS[colour_type]
    row_bytes = width * channels * bits // 8
    if plain_chunks and (kernels := predictors.kernels_for(height * row_bytes, row_bytes)):
        pieces = [np.frombuffer(body, np.uint8) for kind, body in plain_chunks if kind == b"IDAT"]
        stream = np.concatenate(pieces) if pieces else b""
        shape, dtype = (height, width, channels), np.dtype(f"uint{bits}")
        if (samples := png_pixels.decoded(kernels, stream, shape, dtype)) is not None:
            return samples[..., 0] if channels == 1 else samples
    return imagecodecs.png_decode(data)


def _codes(path: Path, found: dict[bytes, bytes]) -> Raster:
    from PIL.PngImagePlugin import PngImageFile

    if len(found.get(b"PLTE", b"-")) % 3:
        raise ValueError("its palette is missing or damaged")
    palette = np.frombuffer(found[b"PLTE"], np.uint8).reshape(-1, 3)
    if b"tRNS" in found:
        alpha = np.frombuffer(found[b"tRNS"].ljust(len(palette), b"\xff"), np.uint8)
        palette = np.column_stack([palette, alpha[: len(palette)]])
    with PngImageFile(path) as image:
        return Raster(np.asarray(image), palette=palette)


def _frames(path: Path, picture: Picture, header: _Header) -> list[Raster]:
    """The animation; before it the still image, if that is only for readers that show no other."""
    from PIL.PngImagePlugin import PngImageFile

    from . import pillow

    with PngImageFile(path) as image:
        if image.mode.startswith("I"):
            raise ValueError("an animation of 16-bit grey samples is not supported")
        frames, _ = pillow.frames_of(image, is_grey=header.colour_type in (0, 4))
        parts = [frames[0], frames[1:]] if image.default_image else [frames]
    if header.bits != 8 or header.colour_type == _INDEXED:
        picture.lose(f"the animation's palette or {header.bits}-bit samples")
    return [interleaved(part, is_stack=part.ndim == frames.ndim) for part in parts]


def _write(picture: Picture, file: BinaryIO) -> None:
    own = picture.own
    if own and own.animation:
        header, before, data = _animated(picture, own.animation)
    else:
        header, before, rows = _as_stored(picture, picture.rasters[0])
        data = ((b"IDAT", piece) for piece in _stream(picture, header, rows))
    extra = own.chunks if own else list(_portable_chunks(picture))
    if own and own.header != header:
        for kind in sorted(dict(extra).keys() & set(_TIED_TO_STORAGE)):
            picture.lose(f"the {kind.decode()} chunk, since the samples are stored differently")
        extra = [chunk for chunk in extra if chunk[0] not in _TIED_TO_STORAGE]
    # Colour spaces must precede the palette, and the background must follow it.
    early = [chunk for chunk in extra if chunk[0] != b"bKGD"]
    late = [chunk for chunk in extra if chunk[0] == b"bKGD"]
    first = b"IHDR", struct.pack(">IIBBxxx", *header)
    crc32 = deflate.fastest_library().crc32
    file.write(_SIGNATURE)
    for kind, body in itertools.chain([first], early, before, late, data, [(b"IEND", b"")]):
        file.write(struct.pack(">I4s", len(body), kind))
        file.write(body)
        file.write(struct.pack(">I", crc32(body, crc32(kind))))


def _stream(picture: Picture, header: _Header, rows: np.ndarray) -> Iterator[bytes]:
    is_predicted = header.colour_type != _INDEXED and header.bits >= 8
    channels = _CHANNELS[header.colour_type] if is_predicted else None
    return png_pixels.encoded(rows, channels, picture.settings)


def _as_stored(picture: Picture, raster: Raster) -> tuple[_Header, list[Chunk], np.ndarray]:
    """The header, the chunks that say what the samples mean, and the rows' bytes."""
    palettes.to_codes(picture, raster)
    own, pixels, chunks = picture.own, raster.pixels, []
    height, width = pixels.shape[:2]
    if raster.palette is not None:
        least = own.header.bits if own else 1
        bits = next(b for b in (1, 2, 4, 8) if b >= least and 2**b >= len(raster.palette))
        chunks.append((b"PLTE", raster.palette[:, :3].tobytes()))
        if raster.palette.shape[1] == 4:
            chunks.append((b"tRNS", raster.palette[:, 3].tobytes()))
        rows = pixels if bits == 8 else packed_rows(pixels, bits)
        return _Header(width, height, bits, _INDEXED), chunks, rows
    if own and own.colour_key and raster.alpha is not None:
        if (keyed := _keyed(raster, own.colour_key)) is None:
            picture.note("the transparent colour became an alpha channel")
        else:
            pixels, chunks = keyed, [(b"tRNS", own.colour_key)]
    if raster.bits and pixels.ndim == 2:
        rows = packed_rows(to_levels(pixels, raster.bits), raster.bits)
        return _Header(width, height, raster.bits, _GREY), chunks, rows
    return _plain_header(pixels), chunks, _rows(pixels)


def _plain_header(pixels: np.ndarray) -> _Header:
    height, width, channels = np.atleast_3d(pixels).shape
    return _Header(width, height, 8 * pixels.itemsize, _COLOUR_TYPES[channels])


def _rows(pixels: np.ndarray) -> np.ndarray:
    return pixels.reshape(len(pixels), -1)


def _animated(
    picture: Picture, animation: _Animation
) -> tuple[_Header, list[Chunk], Iterable[Chunk]]:
    """Each frame is written whole, and replaces the one before."""
    *still, frames = (raster.pixels for raster in picture.rasters)
    header, numbers = _plain_header(frames[0]), itertools.count()

    def chunks() -> Iterator[Chunk]:
        for pixels in still:
            yield from ((b"IDAT", piece) for piece in _stream(picture, header, _rows(pixels)))
        for index, (frame, delay) in enumerate(zip(frames, animation.delays, strict=True)):
            yield (
                b"fcTL",
                struct.pack(">III8x4sxx", next(numbers), header.width, header.height, delay),
            )
            for piece in _stream(picture, header, _rows(frame)):
                is_first = index == 0 and not still
                yield (
                    (b"IDAT", piece)
                    if is_first
                    else (b"fdAT", struct.pack(">I", next(numbers)) + piece)
                )

    return header, [(b"acTL", struct.pack(">I4s", len(frames), animation.plays))], chunks()


def _keyed(raster: Raster, key: bytes) -> np.ndarray | None:
    """The colours alone, if one transparent colour can still stand for the alpha channel."""
    colours, alpha = raster.pixels[..., :-1], raster.pixels[..., -1:]
    step = 255 // (2**raster.bits - 1) if raster.bits else 1
    stored = to_levels(colours, raster.bits) if raster.bits else colours
    is_opaque, colour = alpha == np.iinfo(alpha.dtype).max, np.frombuffer(key, ">u2")
    would_vanish = is_opaque[..., 0] & (stored == colour).all(axis=-1)
    if not (is_opaque | (alpha == 0)).all() or would_vanish.any():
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


FORMAT = Format(
    "png",
    "PNG",
    suffixes=(".png", ".apng"),
    signature=rb"\x89PNG",
    read=_read,
    write=_write,
    dtypes=("uint8", "uint16"),
    keeps=(
        "alpha",
        "grey alpha",
        "palette",
        "palette alpha",
        "packed bits",
        "icc_profile",
        "exif",
        "dpi",
    ),
)
