"""An open image file: what its samples mean, and all that must survive beside them."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np

from .format import DEFAULT_QUALITY, Format, Settings
from .sliceable import Sliceable

Admit: TypeAlias = Callable[[int, int], None]
"""Takes the pixels that a header declares, and the bytes to be held at once. It may refuse."""

# "bands" are declared not to be colours. For "unknown" nothing is declared, and the count decides.
Colours: TypeAlias = Literal["grey", "rgb", "cmyk", "bands", "unknown"]


@dataclass
class Raster:
    """Pages of one shape. White is high, and samples of 1, 2 or 4 bits are scaled to 8."""

    pixels: Sliceable
    channel_axis: int | None = None
    colours: Colours = "unknown"
    alpha: int | None = None  # its channel
    is_premultiplied: bool = False
    window_axes: tuple[int, ...] | None = None  # those that a window may run along, if not all
    nodata: float | None = None
    valid: Sliceable = None  # zero where samples are missing; it broadcasts to the pixels
    bits: int | None = None  # as stored, if scaled to 8
    white: int | None = None  # the greatest sample, if that is below the type's
    palette: np.ndarray | None = None  # a row of channels for each code
    is_class_map: bool = False  # the codes matter, and the palette only shows them
    codes: np.ndarray | None = None  # the source's, while `pixels` are their colours

    @property
    def channels(self) -> int:
        return 1 if self.channel_axis is None else self.pixels.shape[self.channel_axis]

    @property
    def pixel_count(self) -> int:
        return math.prod(self.pixels.shape) // max(self.channels, 1)

    @property
    def spatial_axes(self) -> tuple[int, ...]:
        others = (axis for axis in range(len(self.pixels.shape)) if axis != self.channel_axis)
        return tuple(others) if self.window_axes is None else self.window_axes


@dataclass
class Picture:
    format: Format
    rasters: list[Raster] = field(default_factory=list)
    icc_profile: bytes | None = None
    exif: bytes | None = None
    dpi: tuple[float, float] | None = None
    own: Any = None  # what only this format's writer understands
    own_features: list[str] = field(default_factory=list)  # its names, for a conversion's notes
    notes: list[str] = field(default_factory=list)
    settings: Settings = field(default_factory=Settings)
    scratch_folder: Path | None = None  # for pixels that outgrow the memory
    resources: contextlib.ExitStack = field(default_factory=contextlib.ExitStack)

    def lose(self, what: str) -> None:
        self.note(f"not kept: {what}")

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def quality_for(self, codec: str) -> int:
        """Where the source's cannot be known."""
        if self.settings.quality is None and self.own is not None:
            self.note(f"{codec} does not record its quality, so it is now {DEFAULT_QUALITY}")
        return self.settings.quality or DEFAULT_QUALITY

    def close(self) -> None:
        self.resources.close()


def interleaved(pixels: np.ndarray, *, is_stack: bool = False, **facts: Any) -> Raster:
    """From grey, grey and alpha, RGB or RGBA, with any channels last."""
    if pixels.ndim == (3 if is_stack else 2):
        return Raster(pixels, None, "grey", **facts)
    channels = pixels.shape[-1]
    alpha = channels - 1 if channels % 2 == 0 else None
    return Raster(pixels, pixels.ndim - 1, "grey" if channels < 3 else "rgb", alpha, **facts)


def to_levels(pixels: np.ndarray, bits: int) -> np.ndarray:
    """From 8 bits back to 1, 2 or 4."""
    step = 255 // (2**bits - 1)
    return ((pixels.astype(np.uint16) + step // 2) // step).astype(np.uint8)


def packed_rows(levels: np.ndarray, bits: int) -> np.ndarray:
    """Rows of samples as bytes, with the highest bit first and each row padded."""
    if bits == 1:
        return np.packbits(levels, axis=1)
    places = np.arange(bits - 1, -1, -1, dtype=levels.dtype)
    single_bits = (levels[..., None] >> places & 1).astype(np.uint8)
    return np.packbits(single_bits.reshape(len(levels), -1), axis=1)
