"""Intel's Integrated Performance Primitives as a peer, where `pip install ipp` has put them."""

from __future__ import annotations

import ctypes as c
import functools
import importlib.metadata
import os
import re
from collections.abc import Callable

import numpy as np

_FUNCTIONS = {
    "mean": ("ippi", "ippiFilterBoxBorder"),
    "median": ("ippi", "ippiFilterMedianBorder"),
    "minimum": ("ippcv", "ippiFilterMinBorder"),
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
    libraries = {}
    for name in "ippcore", "ippvm", "ipps", "ippi", "ippcv":  # each needs those before it
        for file, path in paths.items():
            if file.startswith(f"lib{name}.so"):
                libraries[name] = c.CDLL(str(path), c.RTLD_GLOBAL)
            elif re.match(rf"lib{name}[a-z]\d\.so", file):  # for one kind of processor
                libraries[file] = c.CDLL(str(path), os.RTLD_LAZY)
    return libraries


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
