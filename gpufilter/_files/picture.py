"""An image file in memory: its pixels, and all that must survive beside them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

Admit: TypeAlias = Callable[[int, int], None]
"""Takes the pixels and the bytes that a header declares, and raises if they are too many."""


@dataclass
class Raster:
    """Pages of one shape. Palettes are resolved, and samples of under 8 bits are scaled to 8."""

    pixels: np.ndarray
    channel_axis: int | None = None
    has_alpha: bool = False  # the last channel, by which the colours are not yet multiplied
    is_cmyk: bool = False
    nodata: float | None = None
    bits: int | None = None  # as stored, if under 8
    palette: np.ndarray | None = None  # as stored: a row of channels for each index

    @property
    def pixel_count(self) -> int:
        return self.pixels.size // (
            1 if self.channel_axis is None else self.pixels.shape[self.channel_axis]
        )


@dataclass
class Picture:
    format: str
    rasters: list[Raster]
    icc_profile: bytes | None = None
    exif: bytes | None = None
    dpi: tuple[float, float] | None = None
    own: Any = None  # what only this format's writer understands
    own_features: list[str] = field(default_factory=list)  # its names, for a conversion's notes
    notes: list[str] = field(default_factory=list)

    def lose(self, what: str) -> None:
        self.note(f"not kept: {what}")

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


def interleaved(pixels: np.ndarray, **facts: Any) -> Raster:
    """A raster from (height, width) or (height, width, channels)."""
    return Raster(pixels, 2 if pixels.ndim == 3 else None, **facts)


def to_levels(pixels: np.ndarray, bits: int) -> np.ndarray:
    step = 255 // (2**bits - 1)
    return ((pixels.astype(np.uint16) + step // 2) // step).astype(np.uint8)


def indexed(
    picture: Picture, raster: Raster, most: int = 256
) -> tuple[np.ndarray, np.ndarray] | None:
    """Indices and their palette, if the raster had one and its colours still fit one."""
    if raster.palette is None:
        return None
    if (
        raster.pixels.dtype == raster.palette.dtype
        and raster.pixels.shape[-1] == raster.palette.shape[1]
    ):
        colours, known = _packed(raster.pixels), _packed(raster.palette)
        used, palette = np.unique(colours), raster.palette
        if not np.isin(used, known).all():
            shifts = np.arange(palette.shape[1], dtype=np.uint64) * np.uint64(16)
            known = used
            palette = (used[:, None] >> shifts & 0xFFFF).astype(palette.dtype)
        if len(known) <= most:
            order = np.argsort(known, kind="stable")
            return order[np.searchsorted(known[order], colours)].astype(
                np.min_scalar_type(most - 1)
            ), palette
    picture.lose("the palette, which cannot hold the filtered colours")
    return None


def _packed(colours: np.ndarray) -> np.ndarray:
    packed = np.zeros(colours.shape[:-1], np.uint64)
    for channel in range(colours.shape[-1]):
        packed |= colours[..., channel].astype(np.uint64) << np.uint64(16 * channel)
    return packed
