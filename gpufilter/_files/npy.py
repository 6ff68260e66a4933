"""NumPy's own files. They are read and written by blocks, and never unpickled."""

from __future__ import annotations

import math
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from .._work import MAX_CHANNELS
from .format import Format
from .picture import Admit, Picture, Raster
from .sliceable import Computed, RawArray, Sliceable, copy


def raster_of_array(pixels: Sliceable) -> Raster:
    """Nothing says what its axes are, so a short last one holds channels, as in the API."""
    has_channels = len(pixels.shape) >= 3 and 0 < pixels.shape[-1] <= MAX_CHANNELS
    return Raster(pixels, len(pixels.shape) - 1 if has_channels else None)


def _read(path: Path, picture: Picture, admit: Admit) -> None:
    file = picture.resources.enter_context(path.open("rb"))
    is_first_version = npy_format.read_magic(file) == (1, 0)
    read_header = (
        npy_format.read_array_header_1_0 if is_first_version else npy_format.read_array_header_2_0
    )
    shape, is_fortran, dtype = read_header(file)
    if dtype.kind not in "biuf" or not shape or min(shape) < 0:
        raise ValueError(f"it holds {dtype} of shape {shape}, which is no image")
    if file.tell() + math.prod(shape) * dtype.itemsize > path.stat().st_size:
        raise ValueError("the .npy file is cut short")
    raw = RawArray(file, file.tell(), shape[::-1] if is_fortran else shape, dtype)
    pixels = Computed(shape, dtype, lambda region: raw[region[::-1]].T) if is_fortran else raw
    picture.rasters, picture.own = [raster_of_array(pixels)], dtype
    admit(picture.rasters[0].pixel_count, 0)


def _write(picture: Picture, file: BinaryIO) -> None:
    pixels, stored = picture.rasters[0].pixels, picture.own
    is_same = stored is not None and stored.newbyteorder("=") == pixels.dtype
    dtype: np.dtype = stored if is_same else pixels.dtype
    header = {"descr": dtype.str, "fortran_order": False, "shape": tuple(pixels.shape)}
    npy_format.write_array_header_1_0(file, header)
    copy(pixels, RawArray(file, file.tell(), pixels.shape, dtype))


FORMAT = Format(
    "npy", ".npy", (".npy",), signature=rb"\x93NUMPY", read=_read, write=_write, streams=True
)
