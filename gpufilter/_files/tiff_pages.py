"""How one TIFF page is stored, and writing it again that way."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC

from .. import _checks
from .picture import Picture

NODATA_TAG = 42113
# Tags that tifffile writes from its own arguments, or that describe the old encoding.
_STRUCTURAL = {
    *range(254, 260), 262, 266, 273, *range(277, 285), 292, 293, 296, 305, 317, 320,
    *range(322, 326), 330, *range(338, 342), 347, *range(512, 522), *range(529, 533),
    32997, 32998, 34675,
}  # fmt: skip
_DIRECTORIES = {34665: "EXIF", 34853: "GPS", 40965: "interoperability", 400: "global parameters"}
_PORTABLE = {270, 274}
_LOSSY = (COMPRESSION.JPEG, COMPRESSION.OJPEG)
_JPEG_QUALITY = 95


class Page(NamedTuple):
    shape: tuple[int, ...]
    axes: str
    dtype: np.dtype
    options: dict[str, Any]  # for TiffWriter.write
    tags: list[tuple[Any, ...]]
    levels: list[Page]  # overviews in sub-directories
    followers: list[Page]  # overviews and masks in the pages after it
    verbatim: np.ndarray | None = None


def nodata_of(page: Any) -> float | None:
    """GDAL's nodata value, if a sample can equal it."""
    text = str(page.tags.valueof(NODATA_TAG, "")).strip().replace(",", ".")
    try:
        value = int(text) if text.lstrip("-").isdigit() else float(text)
        _checks.sample("nodata", value, page.dtype)
    except ValueError:
        return None
    return value


def features_of(tiff: Any, page: Any) -> list[str]:
    """What only a TIFF file can hold."""
    kinds = {
        "georeferencing": page.is_geotiff,
        "OME metadata": tiff.is_ome,
        "ImageJ's metadata": tiff.is_imagej,
    }
    names = [tag.name for tag in page.tags if tag.code not in _STRUCTURAL | _PORTABLE]
    if page.description and not (tiff.is_ome or tiff.is_imagej or tiff.is_shaped):
        names.append("ImageDescription")
    return [name for name, present in kinds.items() if present] + [
        f"the tags {', '.join(names)}"
    ] * bool(names)


def describe(picture: Picture, page: Any) -> Page:
    is_packed = (
        page.dtype != bool
        and isinstance(page.bitspersample, int)
        and page.bitspersample != 8 * page.dtype.itemsize
    )
    options = {
        "photometric": page.photometric,
        "planarconfig": page.planarconfig if page.samplesperpixel > 1 else None,
        "extrasamples": page.extrasamples or None,
        "colormap": page.colormap,
        "compression": page.compression,
        "predictor": page.predictor != 1,
        "bitspersample": page.bitspersample if is_packed and page.dtype.kind == "u" else None,
        "tile": page.tile,
        "rowsperstrip": None if page.is_tiled else page.rowsperstrip,
        "volumetric": page.imagedepth > 1,
        "subfiletype": page.subfiletype,
        "iccprofile": page.iccprofile,
        "software": page.software or False,
        "metadata": None,
    }
    if "XResolution" in page.tags and "YResolution" in page.tags:
        ratios = [page.tags[name].value for name in ("XResolution", "YResolution")]
        if all(denominator for _, denominator in ratios):
            options |= {"resolution": ratios, "resolutionunit": page.resolutionunit}
    if page.compression in _LOSSY:
        is_colour = page.photometric == PHOTOMETRIC.YCBCR
        options |= {
            "compression": "jpeg",
            "compressionargs": {"level": _JPEG_QUALITY},
            "bitspersample": None,
        }
        options |= {"photometric": "rgb", "subsampling": page.subsampling} if is_colour else {}
        picture.note(f"JPEG-compressed pages are encoded anew at quality {_JPEG_QUALITY}")
    elif options["bitspersample"] and page.compression != 1:
        options |= {"compression": None, "predictor": None}
        picture.lose(f"the compression of {page.bitspersample}-bit samples")
    elif page.compression != 1 and (
        page.compression not in tifffile.TIFF.COMPRESSORS or page.compression in (2, 3, 4)
    ):
        options["compression"] = "zlib"
        picture.lose(f"{page.compression.name} compression, which became Deflate")
    tags = []
    for tag in page.tags:
        if tag.code in _DIRECTORIES or (tag.dtype in (13, 18) and tag.code != 330):
            picture.lose(f"the {_DIRECTORIES.get(tag.code, tag.name)} directory")
        elif tag.code not in _STRUCTURAL:
            tags.append(tag.astuple())
    levels = [describe(picture, level.aspage()) for level in page.pages or ()]
    if any((level.dtype, level.axes) != (page.dtype, page.axes) for level in levels):
        levels = []
        picture.lose("the images in sub-directories")
    return Page(page.shape, page.axes, page.dtype, options, tags, levels, [])


def write_page(
    picture: Picture,
    writer: Any,
    page: Page,
    pixels: np.ndarray,
    changes: dict[str, Any] | None = None,
) -> None:
    options, tags = page.options | (changes or {}), page.tags
    if (
        options.get("photometric") == "rgb"
        and page.options.get("photometric") == PHOTOMETRIC.PALETTE
    ):
        tags = [tag for tag in tags if tag[0] != NODATA_TAG]
        if len(tags) < len(page.tags):
            picture.lose("the nodata index of the palette")
    elif pixels.dtype != page.dtype:
        options |= {
            "bitspersample": None,
            "predictor": None,
            "compressionargs": None,
            "subsampling": None,
        }
        options["compression"] = "zlib" if options["compression"] not in (None, 1) else None
        if any(tag[0] == 270 for tag in tags):
            picture.note(f"the samples are now {pixels.dtype}, but the description is unchanged")
    if bits := options.get("bitspersample"):
        pixels = np.minimum(pixels, 2**bits - 1)
    writer.write(pixels, extratags=tags, subifds=len(page.levels) or None, **options)
    for other in (*page.levels, *page.followers):
        if other.verbatim is None:
            write_page(picture, writer, other, _subsampled(pixels, other.shape), changes)
            picture.note("the overviews were made anew, by subsampling")
        else:
            write_page(picture, writer, other, other.verbatim)


def _subsampled(pixels: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    picks = [
        (2 * np.arange(new) + 1) * old // (2 * new)
        for old, new in zip(pixels.shape, shape, strict=False)
    ]
    return pixels[np.ix_(*picks)]
