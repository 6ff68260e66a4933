"""NumPy's own files. They are mapped, and never unpickled."""

from __future__ import annotations

from pathlib import Path
from typing import BinaryIO

import numpy as np

from .._plan.axes import MAX_CHANNELS
from .picture import Admit, Picture, Raster


def read(path: Path, admit: Admit) -> Picture:
    pixels = np.load(path, mmap_mode="r", allow_pickle=False)
    has_channels = pixels.ndim >= 3 and 0 < pixels.shape[-1] <= MAX_CHANNELS
    admit(pixels.size // (pixels.shape[-1] if has_channels else 1), pixels.nbytes)
    return Picture(
        "npy",
        [Raster(np.asarray(pixels), pixels.ndim - 1 if has_channels else None)],
        own=pixels.dtype,
    )


def write(picture: Picture, file: BinaryIO) -> None:
    pixels, stored = picture.rasters[0].pixels, picture.own
    if stored is not None and stored.newbyteorder("=") == pixels.dtype:
        pixels = pixels.astype(stored, copy=False)
    np.save(file, pixels, allow_pickle=False)
