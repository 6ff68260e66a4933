"""Intel's Integrated Performance Primitives as a peer, where `pip install ipp` has put them."""

from __future__ import annotations

import atexit
import ctypes as c
import functools
import importlib.metadata
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

_FUNCTIONS = {
    "mean": ("ippi", "ippiFilterBoxBorder"),
    "median": ("ippi", "ippiFilterMedianBorder"),
    "minimum": ("ippi", "ippiFilterMinBorder"),
}
_TYPES = {"uint8": ("8u", 1), "float32": ("32f", 13)}  # their suffix, and their IppDataType
_REPLICATE = 1


class _Size(c.Structure):
    _fields_ = (("width", c.c_int), ("height", c.c_int))


@functools.cache
def _libraries() -> dict[str, c.CDLL]:
    try:
        paths = {file.name: file.locate() for file in importlib.metadata.files("ipp") or []}
    except importlib.metadata.PackageNotFoundError:
        return {}
    # A library looks beside itself for its processor's, under a longer name than the wheel's.
    folder = Path(tempfile.mkdtemp(prefix="ipp"))
    atexit.register(shutil.rmtree, folder)
    for file, path in paths.items():
        for name in [file, *(f"{file}.{minor}" for minor in range(10))]:
            (folder / name).symlink_to(Path(path).resolve())
    names = "ippcore", "ippvm", "ipps", "ippi", "ippcv"  # each needs those before it
    return {
        name: c.CDLL(str(folder / file), c.RTLD_GLOBAL)
        for name in names
        for file in paths
        if file.startswith(f"lib{name}.so")
    }


def call_for(name: str, image: np.ndarray, size: int, out: np.ndarray) -> Callable[[], None] | None:
    """It runs on one thread."""
    if name not in _FUNCTIONS or not _libraries():
        return None
    (library, stem), (suffix, data_type) = _FUNCTIONS[name], _TYPES[image.dtype.name]
    functions, room = _libraries()[library], c.c_int()
    sizes = _Size(*image.shape[::-1]), _Size(size, size)
    if functions[f"{stem}GetBufferSize"](*sizes, data_type, 1, c.byref(room)):
        return None
    buffer = c.create_string_buffer(room.value)
    arrays = image.ctypes, image.strides[0], out.ctypes, out.strides[0]
    fill = c.c_float() if name != "mean" and suffix == "32f" else None

    def call() -> None:
        if status := functions[f"{stem}_{suffix}_C1R"](*arrays, *sizes, _REPLICATE, fill, buffer):
            raise RuntimeError(f"{stem} gave status {status}")

    return call
