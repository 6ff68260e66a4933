"""What each page is: a plane of an image, a smaller level of one, or something to copy."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import tifffile

from ..picture import Picture
from .directories import Directory, Tag

# Their private tags point to data that would not be moved along.
_REFUSED = {
    "lsm": "Zeiss LSM",
    "stk": "MetaMorph STK",
    "ndpi": "Hamamatsu NDPI",
    "dng": "DNG",
    "eer": "EER",
}
_WITH_OWN_AXES = ("ome", "imagej", "shaped", "fluoview", "scanimage", "nih")
_SLIDES = ("svs", "qpi", "bif", "scn", "philips")
_ASSOCIATED = re.compile(r"(label|macro|overview|probability)( image)?", re.IGNORECASE)


@dataclass(eq=False)
class Page:
    directory: Directory
    stored: Any  # tifffile's view of it
    role: Literal["plane", "level", "copy", "dropped"] = "plane"
    full: Page | None = None  # of a level
    mask: Page | None = None
    averages: bool = False  # whether a level is made by averaging


class Series(NamedTuple):
    pages: list[Page]  # in C order
    leading: tuple[int, ...]  # the shape of the axes before the pages' own
    axes: str
    has_lookup_table: bool = False


class Contents(NamedTuple):
    pages: list[Page]  # in the file's order, each followed by those in its subdirectories
    series: list[Series]


def contents_of(picture: Picture, tiff: Any, directories: list[Directory]) -> Contents:
    for flag, name in _REFUSED.items():
        if getattr(tiff.pages.first, f"is_{flag}"):
            raise ValueError(f"{name} files are not supported: export it as OME-TIFF")
    pages, tops, latest = [], [], None
    for index, directory in enumerate(directories):
        page = _page(tiff, directory, index)
        children = [
            _page(tiff, own, index) for own in directory.children.get(Tag.SUBDIRECTORIES, ())
        ]
        if latest and (page.stored.is_mask or page.stored.is_reduced):
            _attach(picture, page, latest)
        else:
            latest = page
        for child in children:
            if child.stored.size > page.stored.size:
                raise ValueError("a TIFF whose main image lies under its preview is not supported")
            _attach(picture, child, page.full or page)
        pages += [page, *children]
        tops.append(page)
    series = list(_declared_series(picture, tiff, {page.directory.offset: page for page in pages}))
    taken = {page for own in series for page in own.pages}
    others = [page for page in tops if page.role == "plane" and page not in taken]
    # An OME image that is spread over files has its order of planes elsewhere.
    for _, run in itertools.groupby(others, id if tiff.is_ome else _kind):
        stack = list(run)
        axes = ("I" if len(stack) > 1 else "") + stack[0].stored.axes
        series.append(Series(stack, (len(stack),) * (len(stack) > 1), axes, tiff.is_ome))
    return Contents(pages, series)


def _page(tiff: Any, directory: Directory, index: int) -> Page:
    if Tag.WIDTH not in directory.entries or Tag.HEIGHT not in directory.entries:
        raise ValueError(f"page {index + 1} of the TIFF file holds no image")
    tiff.filehandle.seek(directory.offset)
    return Page(directory, tifffile.TiffPage(tiff, index))


def _attach(picture: Picture, page: Page, full: Page) -> None:
    own, other = page.stored, full.stored
    if own.is_mask or own.photometric == tifffile.PHOTOMETRIC.MASK:
        page.role = "copy"
        if own.shaped[1:4] == other.shaped[1:4]:
            full.mask = page
    elif not _is_in_proportion(own, other):
        page.role = "copy"
    else:
        _make_level(picture, page, full)


def _make_level(picture: Picture, page: Page, full: Page) -> None:
    own, other = page.stored, full.stored
    if (own.dtype, own.axes, own.samplesperpixel) == (
        other.dtype,
        other.axes,
        other.samplesperpixel,
    ):
        page.role, page.full = "level", full
    else:
        page.role = "dropped"
        picture.lose("a preview, which shows the old pixels")


def _is_in_proportion(small: Any, large: Any) -> bool:
    """Up to a level's rounding."""
    scale = max(small.imagewidth, small.imagelength) / max(large.imagewidth, large.imagelength, 1)
    sides = (small.imagewidth, large.imagewidth), (small.imagelength, large.imagelength)
    return all(
        0 < own <= other and abs(own - scale * other) <= 2 + own / 100 for own, other in sides
    )


def _declared_series(picture: Picture, tiff: Any, by_offset: dict[int, Page]) -> Iterator[Series]:
    """Those that the file's own metadata describe. tifffile's other series are guesses."""
    if not any(getattr(tiff, f"is_{kind}") for kind in (*_WITH_OWN_AXES, *_SLIDES)):
        return

    def pages_of(series: Any) -> list[Any]:
        return [page and by_offset.get(page.offset) for page in series.pages]

    base: list[Page] = []
    for series in tiff.series:
        pages = pages_of(series)
        if series.kind not in (*_WITH_OWN_AXES, *_SLIDES) or not all(pages):
            continue
        if base and _ASSOCIATED.fullmatch(series.name or ""):
            for page in pages:
                page.role = "copy"
            continue
        if base and series.kind in _SLIDES and series.name == "Thumbnail":
            _make_level(picture, pages[0], base[0])
            continue
        if any(page.role != "plane" or _storage(page) != _storage(pages[0]) for page in pages):
            continue
        base = base or pages
        for level in series.levels[1:] if series.kind in _SLIDES else ():
            for page, full in zip(pages_of(level), pages, strict=True):
                _make_level(picture, page, full)
        yield _shaped(series, pages)


def _shaped(series: Any, pages: list[Page]) -> Series:
    own = pages[0].stored
    count = len(series.shape) - len(own.shape)
    leading, axes = series.shape[: max(count, 0)], series.axes[: max(count, 0)]
    is_complete = math.prod(leading) == len(pages) or series.is_truncated
    if count < 0 or series.shape[count:] != own.shape or not is_complete:
        leading, axes = ((len(pages),), "I") if len(pages) > 1 else ((), "")
    return Series(pages, leading, axes + own.axes, series.kind in ("ome", "imagej"))


def _storage(page: Page) -> tuple[Any, ...]:
    own = page.stored
    return own.shaped, own.dtype, own.bitspersample, own.photometric, own.extrasamples


def _kind(page: Page) -> tuple[Any, ...]:
    """Neighbouring pages of one kind form a stack."""
    meaning = (page.directory.data(tag) for tag in (Tag.GDAL_NODATA, Tag.COLOUR_MAP))
    return *_storage(page), *meaning, page.mask is None
