"""TIFF, page by page with each page's own tags, so that OME, GeoTIFF and the like stay valid."""

from __future__ import annotations

import itertools
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import tifffile
from PIL import ExifTags, Image
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from .picture import Admit, Picture, Raster, indexed, to_levels
from .tiff_pages import Page, describe, features_of, nodata_of, write_page

_IMAGEJ_TAGS = (50838, 50839)  # written anew from the metadata
_IMAGEJ_TYPES = ("uint8", "uint16", "int16", "float32")


class _Own(NamedTuple):
    options: dict[str, Any]  # for TiffWriter
    groups: list[list[Page]]  # the pages of each raster
    imagej: dict[str, Any] | None


def read(path: Path, admit: Admit) -> Picture:
    with tifffile.TiffFile(path, _multifile=False) as tiff:
        tiff.pages.useframes = False
        pages = [page.aspage() for page in tiff.pages]
        if not pages:
            raise ValueError("the TIFF file has no image")
        series = tiff.series[0] if tiff.is_imagej else None
        pages = pages[:1] if series is not None and series.kind == "imagej" else pages
        parts = [series] if series is not None and series.kind == "imagej" else pages
        admit(
            sum(part.size // part.keyframe.samplesperpixel for part in parts),
            sum(part.nbytes for part in parts),
        )
        own = _Own({"bigtiff": tiff.is_bigtiff, "byteorder": tiff.byteorder}, [], None)
        picture = Picture(
            "tiff", [], pages[0].iccprofile, own=own, own_features=features_of(tiff, pages[0])
        )
        _read_portable(picture, pages[0])
        if series is not None and series.kind == "imagej":
            picture.own = own._replace(imagej={**(tiff.imagej_metadata or {}), "axes": series.axes})
            own.groups.append([describe(picture, pages[0])])
            picture.rasters.append(
                _raster(pages[0], series.asarray(), series.axes, resolves_palette=False)
            )
        else:
            _read_pages(picture, tiff, pages)
        _refuse_broken_chain(tiff)
    return picture


def _read_pages(picture: Picture, tiff: Any, pages: list[Any]) -> None:
    """Neighbouring pages of one kind form a stack. Overviews are made anew, and masks copied."""
    full: list[tuple[Any, Page]] = []
    for page in pages:
        described = describe(picture, page)
        is_overview = (
            full
            and page.is_reduced
            and (page.dtype, page.axes) == (full[-1][0].dtype, full[-1][0].axes)
        )
        if full and (page.is_mask or is_overview):
            full[-1][1].followers.append(
                described._replace(verbatim=page.asarray() if page.is_mask else None)
            )
        else:
            full.append((page, described))

    def kind(pair: tuple[Any, Page]) -> tuple[Any, ...]:
        page = pair[0]
        colours = page.colormap.tobytes() if page.photometric == PHOTOMETRIC.PALETTE else None
        return (
            page.shape,
            page.dtype,
            page.axes,
            page.photometric,
            page.extrasamples,
            str(nodata_of(page)),
            colours,
        )

    for _, run in itertools.groupby(full, kind):
        group, described_group = zip(*run, strict=True)
        first, axes = group[0], group[0].axes
        pixels = np.empty((len(group), *first.shape), first.dtype)
        for page, target in zip(group, pixels, strict=True):
            _refuse_truncated(page)
            target[...] = page.asarray(out=target)
        pixels, axes = (pixels[0], axes) if len(group) == 1 else (pixels, "I" + axes)
        if (
            len(group) == len(full) > 1
            and len(tiff.series) == 1
            and tiff.series[0].size == pixels.size
        ):
            series = tiff.series[0]
            if series.axes.endswith(first.axes):
                pixels, axes = pixels.reshape(series.shape), series.axes
        picture.own.groups.append(list(described_group))
        picture.rasters.append(_raster(first, pixels, axes, resolves_palette=True))


def _refuse_truncated(page: Any) -> None:
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
    if not page.dataoffsets or max(ends) > page.parent.filehandle.size:
        raise ValueError("the TIFF file is cut short")


def _refuse_broken_chain(tiff: Any) -> None:
    """tifffile only logs that it could not follow the pages, and returns those before."""
    layout, handle, last = tiff.tiff, tiff.filehandle, tiff.pages[-1].offset
    handle.seek(last)
    tags = np.frombuffer(handle.read(layout.tagnosize), layout.tagnoformat)[0]
    handle.seek(last + layout.tagnosize + int(tags) * layout.tagsize)
    if any(handle.read(layout.offsetsize)):
        raise ValueError(f"the TIFF file is damaged after page {len(tiff.pages)}")


def _raster(page: Any, pixels: np.ndarray, axes: str, resolves_palette: bool) -> Raster:
    raster = Raster(
        pixels, next((axes.index(a) for a in "SC" if a in axes), None), nodata=nodata_of(page)
    )
    raster.has_alpha = page.extrasamples[-1:] == (EXTRASAMPLE.UNASSALPHA,)
    raster.is_cmyk = page.photometric == PHOTOMETRIC.SEPARATED
    if page.photometric == PHOTOMETRIC.PALETTE and resolves_palette:
        colours = page.colormap.T
        is_8_bit = np.isin(colours % 256, 0).all() or not (colours % 257).any()
        raster.palette = (
            (colours >> 8 * int(colours.max() > 255)).astype(np.uint8) if is_8_bit else colours
        )
        raster.pixels = raster.palette[pixels.astype(np.intp)]
        raster.channel_axis = pixels.ndim
        raster.nodata = None
    elif page.bitspersample in (1, 2, 4):
        raster.bits = page.bitspersample
        raster.pixels = pixels.astype(np.uint8) * np.uint8(255 // (2**raster.bits - 1))
        raster.nodata = None
    if _is_inverted(page.photometric, raster):
        raster.pixels = ~raster.pixels
    return raster


def _is_inverted(photometric: Any, raster: Raster) -> bool:
    """Filters should see white as high, as in every other file."""
    return photometric == PHOTOMETRIC.MINISWHITE and raster.bits is not None


def _read_portable(picture: Picture, page: Any) -> None:
    if page.resolutionunit in (2, 3) and "XResolution" in page.tags:
        across, down = page.get_resolution(2)
        picture.dpi = across, down
    if (orientation := page.tags.valueof("Orientation", 1)) != 1:
        exif = Image.Exif()
        exif[ExifTags.Base.Orientation] = int(orientation)
        picture.exif = exif.tobytes()[6:]


def write(picture: Picture, file: BinaryIO) -> None:
    own = picture.own or _converted(picture)
    size = sum(raster.pixels.nbytes for raster in picture.rasters)
    if own.imagej and picture.rasters[0].pixels.dtype.name in _IMAGEJ_TYPES:
        with tifffile.TiffWriter(file, imagej=True, **own.options) as writer:
            page = own.groups[0][0]
            tags = [tag for tag in page.tags if tag[0] not in _IMAGEJ_TAGS]
            page = page._replace(
                options=page.options | {"description": None, "metadata": own.imagej}, tags=tags
            )
            write_page(picture, writer, page, picture.rasters[0].pixels)
        return
    if own.imagej:
        picture.lose(f"ImageJ's metadata, since ImageJ has no {picture.rasters[0].pixels.dtype}")
        own = _converted(picture)
    options = own.options | {"bigtiff": own.options.get("bigtiff") or size > 2**32 - 2**26}
    with tifffile.TiffWriter(file, ome=False, shaped=picture.own is None, **options) as writer:
        for raster, pages in zip(picture.rasters, own.groups, strict=True):
            pixels, changes = _as_stored(picture, raster, pages[0])
            planes = pixels.reshape(
                len(pages),
                *pixels.shape[pixels.ndim - len(pages[0].shape) - changes.pop("new_axes", 0) :],
            )
            for page, plane in zip(pages, planes, strict=True):
                write_page(picture, writer, page, plane, changes)


def _as_stored(picture: Picture, raster: Raster, page: Page) -> tuple[np.ndarray, dict[str, Any]]:
    """The samples to write, and the options that differ from the pages' own."""
    pixels = raster.pixels
    if raster.palette is not None and page.options.get("photometric") == PHOTOMETRIC.PALETTE:
        colormap = page.options["colormap"]
        if (found := indexed(picture, raster, colormap.shape[1])) is None:
            return pixels, {
                "photometric": "rgb",
                "colormap": None,
                "bitspersample": None,
                "new_axes": 1,
            }
        if found[1] is not raster.palette:
            colormap = np.zeros_like(colormap)
            colormap[:, : len(found[1])] = found[1].T.astype(np.uint16) * (
                257 if pixels.itemsize == 1 else 1
            )
        return found[0], {"colormap": colormap}
    if raster.bits and pixels.dtype == np.uint8 and picture.own:
        levels = to_levels(
            ~pixels if _is_inverted(page.options.get("photometric"), raster) else pixels,
            raster.bits,
        )
        return levels.astype(bool) if raster.bits == 1 else levels, {}
    return pixels, {}


def _converted(picture: Picture) -> _Own:
    """The pages for a picture that comes from another format."""
    raster = picture.rasters[0]
    channels = 1 if raster.channel_axis != raster.pixels.ndim - 1 else raster.pixels.shape[-1]
    colours = channels - raster.has_alpha
    options: dict[str, Any] = {
        "photometric": "separated" if raster.is_cmyk else "rgb" if colours == 3 else "minisblack",
        "planarconfig": "contig" if channels > 1 else None,
        "extrasamples": ["unassalpha"] if raster.has_alpha else None,
        "compression": "zlib",
        "iccprofile": picture.icc_profile,
        "metadata": {},
    }
    if picture.dpi:
        options |= {"resolution": picture.dpi, "resolutionunit": "inch"}
    exif, tags = Image.Exif(), []
    exif.load(picture.exif or b"")
    if orientation := exif.pop(ExifTags.Base.Orientation, None):
        tags.append((ExifTags.Base.Orientation.value, "H", 1, orientation, False))
    if exif:
        picture.lose("EXIF data other than the orientation")
    return _Own(
        {}, [[Page(raster.pixels.shape, "", raster.pixels.dtype, options, tags, [], [])]], None
    )
