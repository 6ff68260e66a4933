"""Writes a page's samples a block at a time, stored as the source was wherever we can."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC

from ... import _threads
from .. import deflate, jpeg_markers
from ..format import DEFAULT_QUALITY
from ..picture import Picture, packed_rows
from ..sliceable import Computed, Region, Sliceable, block_shape, regions
from .directories import LONG, LONG8, Directory, Tag, Writer

Encoder = Callable[[np.ndarray], Any]  # from (rows, columns, samples)

_DEFLATE = (COMPRESSION.ADOBE_DEFLATE, COMPRESSION.DEFLATE)
_OF_BYTES = (
    COMPRESSION.NONE,
    *_DEFLATE,
    COMPRESSION.LZW,
    COMPRESSION.PACKBITS,
    COMPRESSION.ZSTD,
    COMPRESSION.LZMA,
)
_LOSSY = (COMPRESSION.JPEG, COMPRESSION.OJPEG, 33003, 33005)  # and Aperio's JPEG 2000
_OF_IMAGES = (COMPRESSION.WEBP, COMPRESSION.JPEGXL, COMPRESSION.JPEG2000, COMPRESSION.PNG)
# These describe an encoding: fill order, fax options, JPEG's tables, YCbCr, and LERC's options.
_OF_THE_OLD_ENCODING = (
    266,
    292,
    293,
    326,
    327,
    328,
    347,
    *range(512, 522),
    *range(529, 533),
    50674,
)
_TILE_SIDES = (32998, 323, 322)  # depth, rows and columns
_HORIZONTAL, _FLOATING_POINT = 2, 3
_STRIP_BYTES, _LONGEST_STRIP = 2**19, 2**22  # of new strips; and of the source's that we keep


def write_samples(
    picture: Picture,
    writer: Writer,
    directory: Directory,
    samples: Sliceable,
    axes: list[int],
    old_segment: bytes,
) -> None:
    """The directory tells how. `axes` are those of `decoding.AXES` that the samples have."""
    shape = [samples.shape[axes.index(axis)] if axis in axes else 1 for axis in range(5)]

    def in_five_axes(region: Region) -> np.ndarray:
        block = samples[tuple(region[axis] for axis in axes)]
        return np.expand_dims(block, [axis for axis in range(5) if axis not in axes])

    full = Computed(shape, samples.dtype, in_five_axes)
    encode = _encoder(picture, directory, samples.dtype, shape[4], old_segment)
    unit, is_tiled = _segment_shape(directory, full)

    def encoded(block: np.ndarray, part: Region) -> Any:
        segment = block[part]
        if is_tiled and list(segment.shape) != unit:
            padding = [(0, side - own) for side, own in zip(unit, segment.shape, strict=True)]
            segment = np.pad(segment, padding, "edge")  # a lossy codec would blur zeros in
        return encode(np.ascontiguousarray(segment).reshape(-1, *segment.shape[3:]))

    offsets, sizes = [], []
    steps = block_shape(full, unit)
    steps[0] = 1
    for region in regions(shape, steps):
        block = full[region]
        for data in _threads.each(
            functools.partial(encoded, block), list(regions(block.shape, unit))
        ):
            offsets.append(writer.append(data))
            sizes.append(len(data))
    directory.remove(Tag.STRIP_OFFSETS, Tag.STRIP_BYTES)
    directory.set_numbers(Tag.TILE_OFFSETS if is_tiled else Tag.STRIP_OFFSETS, offsets, LONG8)
    directory.set_numbers(Tag.TILE_BYTES if is_tiled else Tag.STRIP_BYTES, sizes, LONG8)


def _segment_shape(directory: Directory, full: Sliceable) -> tuple[list[int], bool]:
    *_, height, width, channels = full.shape
    depth, rows, columns = ((directory.numbers(tag) or [0])[0] for tag in _TILE_SIDES)
    if columns:
        return [1, depth or 1, rows, columns, channels], True
    row_bytes = width * channels * full.dtype.itemsize
    rows = min((directory.numbers(Tag.STRIP_ROWS) or [0])[0] or height, height)
    is_jpeg = directory.numbers(Tag.COMPRESSION) == [COMPRESSION.JPEG]
    if rows * row_bytes > _LONGEST_STRIP or (is_jpeg and rows % 16 and rows < height):
        rows = min(max(_STRIP_BYTES // row_bytes // 16, 1) * 16, height)
    directory.set_numbers(Tag.STRIP_ROWS, [rows], LONG)
    return [1, 1, rows, width, channels], False


def _encoder(
    picture: Picture, directory: Directory, dtype: np.dtype, channels: int, old_segment: bytes
) -> Encoder:
    """Also makes the directory say what it does."""
    (compression, *_), (bits, *_) = (
        directory.numbers(Tag.COMPRESSION) or [1],
        directory.numbers(Tag.BITS) or [1],
    )
    is_ycbcr = directory.numbers(Tag.PHOTOMETRIC) == [PHOTOMETRIC.YCBCR]
    tables = directory.data(Tag.JPEG_TABLES)
    directory.remove(*_OF_THE_OLD_ENCODING)
    if compression in _LOSSY and dtype == np.uint8 and channels != 2 and channels <= 4:
        return _jpeg(picture, directory, channels, compression, (tables, old_segment))
    if is_ycbcr:
        directory.set_numbers(Tag.PHOTOMETRIC, [PHOTOMETRIC.RGB])
        picture.note("its YCbCr samples became RGB")
    is_plain = bits == 8 * dtype.itemsize and dtype.kind == "u" and channels <= 4
    if (
        compression in _OF_IMAGES
        and is_plain
        and bits <= (8 if compression == COMPRESSION.WEBP else 16)
    ):
        directory.remove(Tag.PREDICTOR)
        return _image_encoder(picture, compression, old_segment)
    if compression not in _OF_BYTES:
        name = (
            COMPRESSION(compression).name
            if compression in COMPRESSION._value2member_map_
            else compression
        )
        picture.lose(f"{name} compression, which became Deflate")
        directory.set_numbers(Tag.COMPRESSION, [compression := COMPRESSION.ADOBE_DEFLATE])
    predictor = (directory.numbers(Tag.PREDICTOR) or [1])[0]
    if predictor != 1 and (compression == COMPRESSION.NONE or bits != 8 * dtype.itemsize):
        directory.remove(Tag.PREDICTOR)
        predictor = 1
    elif predictor != 1:
        predictor = _FLOATING_POINT if dtype.kind == "f" else _HORIZONTAL
        directory.set_numbers(Tag.PREDICTOR, [predictor])
    compress, stored_type = (
        _byte_encoder(picture, compression, dtype.itemsize),
        dtype.newbyteorder(directory.byte_order),
    )

    def encode(segment: np.ndarray) -> Any:
        if bits != 8 * dtype.itemsize:
            return compress(packed_rows(segment.reshape(len(segment), -1), bits))
        if predictor == _FLOATING_POINT:  # which orders the bytes itself
            segment = imagecodecs.floatpred_encode(segment, axis=-2)
        else:
            segment = (_differences(segment) if predictor == _HORIZONTAL else segment).astype(
                stored_type, copy=False
            )
        return compress(segment.reshape(len(segment), -1).view(np.uint8))

    return encode


def _differences(segment: np.ndarray) -> np.ndarray:
    """Of each pixel from the one to its left."""
    result, step = np.empty_like(segment), segment.shape[2]
    flat = segment.reshape(-1)
    np.subtract(flat[step:], flat[:-step], out=result.reshape(-1)[step:])
    result[:, 0] = segment[:, 0]
    return result


def _byte_encoder(picture: Picture, compression: int, itemsize: int) -> Encoder:
    settings = picture.settings
    encoders: dict[int, Encoder] = {
        COMPRESSION.NONE: lambda rows: rows.reshape(-1).data,
        COMPRESSION.LZW: imagecodecs.lzw_encode,
        COMPRESSION.PACKBITS: lambda rows: imagecodecs.packbits_encode(rows, axis=-1),
        COMPRESSION.ZSTD: lambda rows: imagecodecs.zstd_encode(
            rows, settings.by_compression(1, 5, 15)
        ),
        COMPRESSION.LZMA: lambda rows: imagecodecs.lzma_encode(
            rows, settings.by_compression(1, 4, 7)
        ),
    }
    return encoders.get(compression, lambda rows: deflate.compressed(rows, settings, itemsize))


def _jpeg(
    picture: Picture,
    directory: Directory,
    channels: int,
    compression: int,
    old: tuple[bytes, bytes],
) -> Encoder:
    quality, subsampling = None, (2, 2)
    if compression == COMPRESSION.JPEG and old[1]:
        segments = [
            own
            for stream in old
            if stream
            for own in jpeg_markers.segments_of(stream, to_the_scan=True)[0]
        ]
        quality = jpeg_markers.quality_of(segments)
        subsampling = jpeg_markers.frame_of(segments).subsampling or subsampling
    elif compression != COMPRESSION.JPEG:
        picture.lose(f"{COMPRESSION(compression).name} compression, which became JPEG")
    if not (quality := picture.settings.quality or quality):
        picture.note(f"JPEG-compressed pages are encoded anew at quality {DEFAULT_QUALITY}")
    directory.set_numbers(Tag.COMPRESSION, [COMPRESSION.JPEG])
    directory.remove(Tag.PREDICTOR)
    space = {1: "GRAYSCALE", 3: "RGB", 4: "CMYK"}[channels]
    options = {"colorspace": space, "outcolorspace": space, "subsampling": "444"}
    # Slides often hold YCbCr and call it RGB, and their subsampling gives that away.
    is_subsampled_rgb = subsampling != (1, 1) and directory.numbers(Tag.PHOTOMETRIC) == [
        PHOTOMETRIC.RGB
    ]
    if channels == 3 and (
        is_subsampled_rgb or directory.numbers(Tag.PHOTOMETRIC) == [PHOTOMETRIC.YCBCR]
    ):
        subsampling = subsampling if subsampling in ((1, 1), (2, 1)) else (2, 2)
        options |= {
            "outcolorspace": "YCBCR",
            "subsampling": {1: "444", 2: "422", 4: "420"}[math.prod(subsampling)],
        }
        directory.set_numbers(Tag.PHOTOMETRIC, [PHOTOMETRIC.YCBCR])
        directory.set_numbers(Tag.SUBSAMPLING, subsampling)
    return lambda segment: imagecodecs.jpeg8_encode(segment, quality or DEFAULT_QUALITY, **options)


def _image_encoder(picture: Picture, compression: int, old_segment: bytes) -> Encoder:
    if compression == COMPRESSION.WEBP and b"VP8L" not in old_segment[:64]:
        return functools.partial(
            imagecodecs.webp_encode, level=picture.quality_for("WebP"), lossless=False
        )
    encoders: dict[int, Encoder] = {
        COMPRESSION.WEBP: functools.partial(imagecodecs.webp_encode, lossless=True),
        COMPRESSION.JPEGXL: functools.partial(imagecodecs.jpegxl_encode, lossless=True, effort=3),
        COMPRESSION.JPEG2000: functools.partial(
            imagecodecs.jpeg2k_encode, codecformat="j2k", reversible=True, planar=False
        ),
        COMPRESSION.PNG: imagecodecs.png_encode,
    }
    return lambda segment: encoders[compression](
        segment[..., 0] if segment.shape[2] == 1 else segment
    )
