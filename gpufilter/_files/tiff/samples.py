"""What a page's samples mean, and the way between them and what filters should see."""

from __future__ import annotations

from typing import Any

import numpy as np
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from ... import _checks
from ..picture import Colours, Raster, to_levels
from ..sliceable import Sliceable, mapped
from .directories import Directory, Tag

# With how many channels the colours take.
_COLOURS: dict[Any, tuple[Colours, int]] = {
    PHOTOMETRIC.MINISWHITE: ("grey", 1),
    PHOTOMETRIC.MINISBLACK: ("grey", 1),
    PHOTOMETRIC.PALETTE: ("grey", 1),
    PHOTOMETRIC.MASK: ("grey", 1),
    PHOTOMETRIC.RGB: ("rgb", 3),
    PHOTOMETRIC.YCBCR: ("rgb", 3),
    PHOTOMETRIC.SEPARATED: ("cmyk", 4),
    PHOTOMETRIC.CIELAB: ("bands", 3),
    PHOTOMETRIC.ICCLAB: ("bands", 3),
    PHOTOMETRIC.ITULAB: ("bands", 3),
}
_ALPHAS = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
_INK_SET, _GEOREFERENCING = 332, (33550, 33922, 34264, 34735)


def raster_of(
    page: Any, directory: Directory, samples: Sliceable, axes: str, *, has_lookup_table: bool
) -> Raster:
    """`axes` are tifffile's. With `has_lookup_table`, a colour map only tints intensities."""
    if page.photometric not in _COLOURS:
        name = getattr(page.photometric, "name", page.photometric)
        raise ValueError(f"TIFF's photometric interpretation {name} is not supported")
    if samples.dtype.kind not in "uif":
        raise ValueError(f"its samples are {samples.dtype}, which filters do not take")
    raster = Raster(samples, next((axes.index(a) for a in "SC" if a in axes), None))
    raster.colours, colour_count = _COLOURS[page.photometric]
    raster.window_axes = tuple(axis for axis, name in enumerate(axes) if name in "IQTZYX")
    if directory.numbers(_INK_SET) not in ([], [1]) or ("C" in axes and "S" not in axes):
        raster.colours = "bands"
    first_extra = page.samplesperpixel - len(page.extrasamples)
    for channel, kind in enumerate(page.extrasamples, first_extra):
        if (
            kind in _ALPHAS
            and raster.alpha is None
            and channel >= min(colour_count, first_extra) > 0
        ):
            raster.alpha, raster.is_premultiplied = channel, kind == EXTRASAMPLE.ASSOCALPHA
    raster.nodata = _nodata(directory, samples.dtype)
    if page.photometric == PHOTOMETRIC.PALETTE and not has_lookup_table:
        if page.samplesperpixel > 1 or samples.dtype.kind != "u":
            raise ValueError("a TIFF with a palette and further samples is not supported")
        raster.palette = _palette(directory, page.bitspersample)
        raster.is_class_map = any(
            tag in directory.entries for tag in (*_GEOREFERENCING, Tag.GDAL_NODATA)
        )
        return raster
    if page.bitspersample in (1, 2, 4) and raster.nodata is None:
        raster.bits = page.bitspersample
    elif is_packed(page):
        raster.white = 2**page.bitspersample - 1
    flips, axis = _flips(page, raster), raster.channel_axis
    if raster.bits or flips:
        step = 255 // (2**raster.bits - 1) if raster.bits else 1
        raster.pixels = mapped(
            lambda block: _flipped(block * block.dtype.type(step), flips, axis), samples, axis=axis
        )
    if raster.nodata is not None and flips:
        raster.nodata = int(raster.nodata) ^ flips[0]
    return raster


def is_packed(page: Any) -> bool:
    bits = page.bitspersample
    return isinstance(bits, int) and page.dtype.kind in "ub" and bits < 8 * page.dtype.itemsize


def as_stored(page: Any, raster: Raster, samples: Sliceable, channel_axis: int | None) -> Sliceable:
    """The way back, for a result of the source's type."""
    flips = _flips(page, raster)

    def convert(block: np.ndarray) -> np.ndarray:
        block = _flipped(block, flips, channel_axis)
        return to_levels(block, raster.bits) if raster.bits else block

    return mapped(convert, samples, axis=channel_axis) if raster.bits or flips else samples


def _flipped(block: np.ndarray, flips: list[int], axis: int | None) -> np.ndarray:
    along = [-1 if own == axis else 1 for own in range(block.ndim)]
    return block ^ np.array(flips, block.dtype).reshape(along) if flips else block


def _flips(page: Any, raster: Raster) -> list[int]:
    """The bits to flip in each channel, so that white is high and Lab's a and b do not wrap."""
    if page.dtype.kind not in "ub" or raster.palette is not None:
        return []
    white = 255 if raster.bits else raster.white or np.iinfo(page.dtype).max
    flips = {
        PHOTOMETRIC.MINISWHITE: [white],
        PHOTOMETRIC.CIELAB: [0, white // 2 + 1, white // 2 + 1],
    }
    own = flips.get(page.photometric, [])
    return (own + [0] * page.samplesperpixel)[: page.samplesperpixel] if own else []


def _nodata(directory: Directory, dtype: np.dtype) -> float | None:
    """GDAL's nodata value, if a sample can equal it."""
    text = directory.data(Tag.GDAL_NODATA).decode("latin-1").strip("\0 \t\r\n").replace(",", ".")
    try:
        value = int(text) if text.lstrip("-").isdigit() else float(text)
        _checks.sample("nodata", value, dtype)
    except ValueError:
        return None
    return value


def _palette(directory: Directory, bits: int) -> np.ndarray:
    listed = np.array(directory.numbers(Tag.COLOUR_MAP), np.uint16)
    if not listed.size or listed.size % 3:
        raise ValueError("its palette is missing or damaged")
    colours = listed.reshape(3, -1).T[: 2**bits]
    is_8_bit = not (colours % 256).any() or not (colours % 257).any() or colours.max() < 256
    return (colours >> 8 * int(colours.max() > 255)).astype(np.uint8) if is_8_bit else colours
