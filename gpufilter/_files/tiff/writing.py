"""Writes a picture as its source's pages, or as new ones if it comes from another format."""

from __future__ import annotations

import json
import math
import re
from fractions import Fraction
from typing import BinaryIO

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from .. import levels, palettes
from ..picture import Picture, Raster
from ..sliceable import Sliceable, block_shape, mapped, plane_of, regions, stored
from . import decoding, samples
from .directories import LONG, LONG8, RATIONAL, TEXT, Directory, Tag, Writer
from .encoding import write_samples
from .pages import Page, Series
from .reading import Own

_SAMPLE_FORMATS = {"b": 1, "u": 1, "i": 2, "f": 3}
_IMAGEJ_TYPES, _IMAGEJ_TAGS = ("uint8", "uint16", "int16", "float32"), (50838, 50839)
_OME_TYPES = {"float32": "float", "float64": "double"}
_OLD_JPEG_TAGS = range(513, 522)  # which point into the file


def write(picture: Picture, file: BinaryIO) -> None:
    if picture.own is None:
        writer = Writer(file, "<")
        writer.finish(_write_new_pages(picture, writer, picture.rasters[0]), is_big=False)
    else:
        _Rewriting(picture, file).run()


class _Rewriting:
    def __init__(self, picture: Picture, file: BinaryIO) -> None:
        self.picture = picture
        self.own: Own = picture.own
        self.writer = Writer(file, self.own.reader.byte_order)
        self.places: dict[Page, tuple[Series, Raster, tuple[int, ...]]] = {}
        self.pyramid: tuple[Page | None, list[Sliceable]] = None, []  # of the latest plane
        with_levels = {page.full for page in self.own.contents.pages if page.role == "level"}
        for series, raster in zip(self.own.contents.series, picture.rasters, strict=True):
            palettes.to_codes(
                picture, raster, 2 ** int(np.max(series.pages[0].stored.bitspersample))
            )
            if with_levels & {*series.pages}:
                raster.pixels = stored(raster.pixels, picture)
            for page, index in zip(series.pages, np.ndindex(series.leading), strict=False):
                self.places[page] = series, raster, index

    def run(self) -> None:
        pages = self.own.contents.pages
        for page in pages:
            if page.role == "level" and page.full not in self.places:
                page.role = "copy"  # with the associated image that it belongs to
            if page.role == "copy":
                self._copy(page)
            elif page.role != "dropped":
                self._write(page)
        dropped = {page.directory for page in pages if page.role == "dropped"}
        directories = [own for own in self.own.reader.directories if own not in dropped]
        for directory in directories:
            if children := directory.children.get(Tag.SUBDIRECTORIES):
                children[:] = [child for child in children if child not in dropped]
        self.writer.finish(directories, self.own.reader.is_big)

    def _copy(self, page: Page) -> None:
        own, directory = page.stored, page.directory
        if directory.entries.keys() & set(_OLD_JPEG_TAGS):
            raise ValueError("an associated image in old-style JPEG cannot be copied")
        segments = list(zip(own.dataoffsets, own.databytecounts, strict=True))
        if sum(size for _, size in segments) > 2 * self.own.source.size or any(
            at + size > self.own.source.size for at, size in segments
        ):
            raise ValueError("the TIFF file is cut short or damaged")
        offsets = [
            self.writer.append(self.own.source.read(at, size)) if size else 0
            for at, size in segments
        ]
        directory.set_numbers(
            Tag.TILE_OFFSETS if Tag.TILE_OFFSETS in directory.entries else Tag.STRIP_OFFSETS,
            offsets,
            LONG8,
        )
        if not own.is_mask:
            self.picture.note("its associated images, such as a label, were copied as they are")

    def _write(self, page: Page) -> None:
        series, raster, index = self.places[page.full or page]
        plane, axes = plane_of(raster.pixels, index), decoding.own_axes(page.stored)
        has_become_colours = len(plane.shape) > len(axes)
        if page.role == "level":
            plane = self._level(page, plane, (*page.stored.shape, *plane.shape[len(axes) :]))
        if has_become_colours:
            axes = [*axes, 4]
        plane = self._as_stored(page, raster, plane, has_become_colours)
        first_segment = self.own.source.read(
            page.stored.dataoffsets[0], min(page.stored.databytecounts[0], 2**16)
        )
        write_samples(self.picture, self.writer, page.directory, plane, axes, first_segment)
        if page.role == "plane" and math.prod(series.leading) > len(series.pages):
            self._write_unlisted_planes(page, series, raster)

    def _level(self, page: Page, plane: Sliceable, shape: tuple[int, ...]) -> Sliceable:
        """From the smallest level so far that is large enough."""
        if self.pyramid[0] is not page.full:
            self.pyramid = page.full, [plane]
        larger = [own for own in self.pyramid[1] if min(np.subtract(own.shape, shape)) >= 0]
        if not larger:
            raise ValueError("a level of its pyramid is larger than the image")
        source = min(larger, key=lambda own: math.prod(own.shape))
        level = stored(levels.reduced(source, shape, averages=page.averages), self.picture)
        self.pyramid[1].append(level)
        self.picture.note("the smaller levels were made anew")
        return level

    def _as_stored(
        self, page: Page, raster: Raster, plane: Sliceable, has_become_colours: bool
    ) -> Sliceable:
        """Also makes the directory tell of it."""
        own, directory, picture = page.stored, page.directory, self.picture
        if has_become_colours:
            directory.remove(Tag.COLOUR_MAP)
            if directory.entries.pop(Tag.GDAL_NODATA, None):
                picture.lose("the nodata code of the palette")
            for tag, value in {
                Tag.PHOTOMETRIC: PHOTOMETRIC.RGB,
                Tag.SAMPLES: 3,
                Tag.PLANAR: 1,
            }.items():
                directory.set_numbers(tag, [value])
            _set_type(directory, plane.dtype, 3)
            return plane
        if raster.palette is not None:
            _set_palette(directory, raster.palette, own.bitspersample)
            return plane
        old_type = np.dtype(np.uint8 if own.dtype == bool else own.dtype)
        if plane.dtype == old_type:
            if own.bitspersample != 8 * old_type.itemsize and not samples.is_packed(own):
                picture.note(f"its samples of {own.bitspersample} bits became {old_type}")
                _set_type(directory, old_type, own.samplesperpixel)
            return samples.as_stored(
                own, raster, plane, own.axes.find("S") if "S" in own.axes else None
            )
        _set_type(directory, plane.dtype, own.samplesperpixel)
        directory.remove(Tag.COLOUR_MAP)
        plain = {PHOTOMETRIC.PALETTE: PHOTOMETRIC.MINISBLACK}
        if old_type.kind == "u":  # as they were filtered
            plain |= {
                PHOTOMETRIC.MINISWHITE: PHOTOMETRIC.MINISBLACK,
                PHOTOMETRIC.CIELAB: PHOTOMETRIC.ICCLAB,
            }
        directory.set_numbers(Tag.PHOTOMETRIC, [plain.get(own.photometric, own.photometric)])
        _describe_type(picture, directory, plane.dtype)
        return plane

    def _write_unlisted_planes(self, page: Page, series: Series, raster: Raster) -> None:
        """They follow the first without a gap."""
        for index in list(np.ndindex(series.leading))[1:]:
            plane = self._as_stored(page, raster, plane_of(raster.pixels, index), False)
            dtype = plane.dtype.newbyteorder(page.directory.byte_order)
            for region in regions(plane.shape, block_shape(plane)):
                self.writer.append(plane[region].astype(dtype).tobytes())


def _set_type(directory: Directory, dtype: np.dtype, channels: int) -> None:
    directory.set_numbers(Tag.BITS, [1 if dtype.kind == "b" else 8 * dtype.itemsize] * channels)
    directory.set_numbers(Tag.SAMPLE_FORMAT, [_SAMPLE_FORMATS[dtype.kind]] * channels)


def _set_palette(directory: Directory, palette: np.ndarray, bits: int) -> None:
    """Only the entries that changed, so that the others keep their last bits."""
    table = np.array(directory.numbers(Tag.COLOUR_MAP), np.uint16).reshape(3, -1).T
    table = np.pad(table, ((0, max(len(palette) - len(table), 0)), (0, 0)))
    scale = 1 if palette.dtype == np.uint16 or table.max() < 256 else 257
    is_changed = (table[: len(palette)] >> (8 if scale > 1 else 0) != palette).any(axis=1)
    if is_changed.any():
        table[: len(palette)][is_changed] = palette[is_changed].astype(np.uint16) * scale
        directory.set_numbers(Tag.COLOUR_MAP, table.T.ravel())


def _describe_type(picture: Picture, directory: Directory, dtype: np.dtype) -> None:
    text = directory.data(Tag.DESCRIPTION)
    if text.startswith(b"ImageJ") and dtype.name not in _IMAGEJ_TYPES:
        picture.lose(f"ImageJ's metadata, since ImageJ has no {dtype}")
        directory.remove(Tag.DESCRIPTION, *_IMAGEJ_TAGS)
    elif b"<OME" in text:
        name = _OME_TYPES.get(dtype.name, dtype.name).encode()
        text = re.sub(rb'(<(?:\w+:)?Pixels [^>]*?\bType=")\w+', rb"\g<1>" + name, text)
        directory.set_data(Tag.DESCRIPTION, re.sub(rb' SignificantBits="\d+"', b"", text))


def _write_new_pages(picture: Picture, writer: Writer, raster: Raster) -> list[Directory]:
    pixels = raster.pixels
    if not math.prod(pixels.shape) or len(pixels.shape) < 2:
        raise ValueError(f"tiff cannot hold an array of shape {pixels.shape}: use npy")
    is_interleaved = raster.channel_axis == len(pixels.shape) - 1
    axes, channels = ([2, 3, 4], raster.channels) if is_interleaved else ([2, 3], 1)
    directories = []
    for index in np.ndindex(pixels.shape[: -len(axes)]):
        plane = plane_of(pixels, index)
        directories.append(directory := _new_directory(picture, raster, plane, channels))
        if plane.dtype == bool:
            plane = mapped(lambda block: block.view(np.uint8), plane)
        write_samples(picture, writer, directory, plane, axes, b"")
    description = json.dumps({"shape": list(pixels.shape)}).encode() + b"\0"
    directories[0].set_data(Tag.DESCRIPTION, description, TEXT)
    return directories


def _new_directory(picture: Picture, raster: Raster, plane: Sliceable, channels: int) -> Directory:
    directory = Directory("<")
    colours = "cmyk" if raster.colours == "cmyk" else "grey"
    if raster.colours in ("rgb", "unknown") and channels - (raster.alpha is not None) == 3:
        colours = "rgb"
    photometric, colour_count = {
        "grey": (PHOTOMETRIC.MINISBLACK, 1),
        "rgb": (PHOTOMETRIC.RGB, 3),
        "cmyk": (PHOTOMETRIC.SEPARATED, 4),
    }[colours]
    directory.set_numbers(Tag.HEIGHT, plane.shape[:1], LONG)
    directory.set_numbers(Tag.WIDTH, plane.shape[1:2], LONG)
    facts = {Tag.PHOTOMETRIC: photometric, Tag.SAMPLES: channels, Tag.PLANAR: 1, Tag.PREDICTOR: 2}
    for tag, value in (facts | {Tag.COMPRESSION: COMPRESSION.ADOBE_DEFLATE}).items():
        directory.set_numbers(tag, [value])
    _set_type(directory, plane.dtype, channels)
    alpha = EXTRASAMPLE.ASSOCALPHA if raster.is_premultiplied else EXTRASAMPLE.UNASSALPHA
    if extra := [alpha if own == raster.alpha else 0 for own in range(colour_count, channels)]:
        directory.set_numbers(Tag.EXTRA_SAMPLES, extra)
    if raster.nodata is not None:
        directory.set_data(Tag.GDAL_NODATA, f"{raster.nodata}\0".encode(), TEXT)
    directory.set_data(Tag.ICC_PROFILE, picture.icc_profile)
    directory.set_numbers(Tag.RESOLUTION_UNIT, [2 if picture.dpi else 1])
    for tag, dots in zip((Tag.X_RESOLUTION, Tag.Y_RESOLUTION), picture.dpi or (1, 1), strict=True):
        directory.set_numbers(
            tag, Fraction(dots).limit_denominator(10).as_integer_ratio(), RATIONAL
        )
    if picture.exif:
        _keep_orientation(picture, directory)
    return directory


def _keep_orientation(picture: Picture, directory: Directory) -> None:
    from PIL import Image

    exif = Image.Exif()
    exif.load(picture.exif or b"")
    if orientation := exif.pop(Tag.ORIENTATION, None):
        directory.set_numbers(Tag.ORIENTATION, [orientation])
    if exif:
        picture.lose("EXIF data other than the orientation")
