"""Opens a TIFF file, and takes stock of what the result will lack."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile

from .. import levels, metadata
from ..picture import Admit, Picture, Raster
from ..sliceable import RawArray, Sliceable, stacked, with_new_axis
from . import decoding
from .directories import SHORT, Directory, Reader, Tag
from .pages import Contents, Page, Series, contents_of
from .samples import raster_of

# Those that say how the pixels are stored, or that other formats hold too.
_NOT_FEATURES = {
    *range(254, 260), 262, 266, 273, 274, *range(277, 285), 292, 293, 296, 305, 317, 320,
    *range(322, 326), *range(338, 342), 347, *range(512, 522), *range(529, 533), 32997, 32998,
    34675,
}  # fmt: skip
_RANGE_OF_SAMPLES = (280, 281, 340, 341)
_PHOTOSHOP_LAYERS, _FREE_SPACE, _CREDENTIALS = 37724, (288, 289), 52545
_COG_MARK = b"GDAL_STRUCTURAL_METADATA_SIZE"


class Own(NamedTuple):
    reader: Reader
    source: decoding.Source
    contents: Contents


def read(path: Path, picture: Picture, admit: Admit) -> None:
    file = picture.resources.enter_context(path.open("rb"))
    reader = Reader(file)
    if not reader.directories:
        raise ValueError("the TIFF file has no image")
    source = decoding.Source(file, reader.size)
    options = {"_multifile": False, "is_mmstack": False, "is_ndtiff": False}
    tiff = picture.resources.enter_context(tifffile.TiffFile(path, **options))
    contents = contents_of(picture, tiff, reader.directories)
    picture.own = Own(reader, source, contents)
    pixels = sum(
        math.prod(s.leading) * math.prod(s.pages[0].stored.shaped[1:4]) for s in contents.series
    )
    admit(pixels, max(_segment_bytes(page) for page in contents.pages))
    picture.rasters = [_raster(source, series) for series in contents.series]
    for series, raster in zip(contents.series, picture.rasters, strict=True):
        _learn_how_levels_were_made(source, contents, series, raster)
    first = contents.pages[0]
    picture.own_features = _features(tiff, first, contents)
    _read_portable(picture, first)
    for page in contents.pages:
        _remove_what_is_stale(picture, page.directory)
    _name_the_rest(picture, reader, source, contents)


def _segment_bytes(page: Page) -> int:
    own = page.stored
    if own.dtype is None or decoding.is_raw(own):
        return 0
    return math.prod(decoding.segment_shape(own)) * own.dtype.itemsize


def _raster(source: decoding.Source, series: Series) -> Raster:
    first = series.pages[0]
    if math.prod(series.leading) > len(series.pages):  # ImageJ lists one page of a huge stack
        plane = _samples(source, first)
        if not isinstance(plane, RawArray):
            raise ValueError("the TIFF file lacks pages of its stack")
        samples = RawArray(
            source.file, first.stored.dataoffsets[0], (*series.leading, *plane.shape), plane.dtype
        )
    else:
        samples = stacked([_samples(source, page) for page in series.pages], series.leading)
    raster = raster_of(
        first.stored,
        first.directory,
        samples,
        series.axes,
        has_lookup_table=series.has_lookup_table,
    )
    if all(page.mask for page in series.pages):
        masks = [_samples(source, page.mask) for page in series.pages if page.mask]
        raster.valid = stacked(masks, series.leading)
        if len(raster.valid.shape) < len(samples.shape):
            raster.valid = with_new_axis(raster.valid, series.axes.index("S"))
    return raster


def _samples(source: decoding.Source, page: Page) -> Sliceable:
    return decoding.samples_of(source, page.stored, page.directory)


def _learn_how_levels_were_made(
    source: decoding.Source, contents: Contents, series: Series, raster: Raster
) -> None:
    own = {*series.pages}
    smaller = [page for page in contents.pages if page.role == "level" and page.full in own]
    if smaller and levels.may_average(raster):
        largest = max(smaller, key=lambda page: page.stored.size)
        full = largest.full or largest
        averages = levels.was_averaged(_samples(source, full), _samples(source, largest))
        for page in smaller:
            page.averages = averages


def _features(tiff: Any, first: Page, contents: Contents) -> list[str]:
    """What only a TIFF file can hold."""
    roles = {page.role for page in contents.pages}
    is_described_by_shape = tiff.is_ome or tiff.is_imagej or tiff.is_shaped
    kinds = {
        "georeferencing": first.stored.is_geotiff,
        "OME metadata": tiff.is_ome,
        "ImageJ's metadata": tiff.is_imagej,
        "the smaller levels": "level" in roles,
        "the mask, or the associated images": "copy" in roles,
    }
    tags = (first.directory.entries.keys() | first.directory.children.keys()) - _NOT_FEATURES
    tags -= {Tag.SUBDIRECTORIES, *([Tag.DESCRIPTION] if is_described_by_shape else [])}
    names = [tifffile.TIFF.TAGS.get(int(tag), str(tag)) for tag in sorted(tags)]
    listed = [f"the tags {', '.join(names)}"] if names else []
    return [name for name, is_there in kinds.items() if is_there] + listed


def _read_portable(picture: Picture, page: Page) -> None:
    directory = page.directory
    picture.icc_profile = directory.data(Tag.ICC_PROFILE) or None
    inch = {2: 1, 3: 2.54}.get((directory.numbers(Tag.RESOLUTION_UNIT) or [2])[0])
    ratios = [directory.numbers(tag) for tag in (Tag.X_RESOLUTION, Tag.Y_RESOLUTION)]
    if inch and all(len(ratio) == 2 and all(ratio) for ratio in ratios):
        across, down = (inch * dots / length for dots, length in ratios)
        picture.dpi = across, down
    if (orientation := directory.numbers(Tag.ORIENTATION)[:1]) not in ([], [1]):
        fields = [42, 8, 0, 1, Tag.ORIENTATION, SHORT, 1, 0, *orientation, 0, 0, 0]
        picture.exif = b"II" + np.array(fields, "<u2").tobytes()


def _remove_what_is_stale(picture: Picture, directory: Directory) -> None:
    stale = {
        "the least and greatest sample, as recorded for the old pixels": _RANGE_OF_SAMPLES,
        "Photoshop's layers, which hold the old pixels": (_PHOTOSHOP_LAYERS,),
        "the content credentials, which hold for the old pixels": (_CREDENTIALS,),
    }
    for what, tags in stale.items():
        if directory.entries.keys() & set(tags):
            picture.lose(what)
            directory.remove(*tags)
    directory.remove(*_FREE_SPACE)
    renewers = {
        Tag.XMP: metadata.fresh_xmp,
        Tag.PHOTOSHOP: metadata.fresh_resources,
        Tag.GDAL_METADATA: metadata.without_statistics,
    }
    for tag, renew in renewers.items():
        if (old := directory.data(tag)) and (new := renew(picture, old)) != old:
            directory.set_data(tag, new)
    for exif in directory.children.get(Tag.EXIF, ()):
        if Tag.MAKER_NOTE in exif.entries:
            picture.lose("the maker's note, whose offsets would be wrong")
            exif.remove(Tag.MAKER_NOTE)


def _name_the_rest(
    picture: Picture, reader: Reader, source: decoding.Source, contents: Contents
) -> None:
    for tag in sorted(reader.unreadable_tags):
        picture.lose(f"the tag {tifffile.TIFF.TAGS.get(tag, tag)}, which is damaged")
    if _COG_MARK in source.read(0, 64):
        picture.lose("the cloud-optimised layout; gdal_translate -of COG restores it")
        return
    known = reader.counted_bytes + sum(sum(page.stored.databytecounts) for page in contents.pages)
    for series in contents.series:
        known += (math.prod(series.leading) - len(series.pages)) * series.pages[0].stored.nbytes
    padding = 4096 + 512 * len(contents.pages) + reader.size // 50
    if reader.size - known > padding:
        picture.lose(f"{reader.size - known:,} bytes that no tag accounts for")
