"""NumPy and CuPy arrays, and where they live."""

from __future__ import annotations

import contextlib
import sys
from typing import Any

import numpy as np

from .._work import Array

_ON_HOST = contextlib.nullcontext()


def is_instance(value: Any, module: str, name: str) -> bool:
    """isinstance, without importing a library that the caller has not imported."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def on_gpu(array: Array) -> bool:
    return isinstance(array, getattr(sys.modules.get("cupy"), "ndarray", ()))


def namespace(array: Array) -> Any:
    return sys.modules["cupy"] if on_gpu(array) else np


def device_of(array: Array) -> Any:
    """A context in which the array's device is the current one."""
    return namespace(array).cuda.Device(array.device.id) if on_gpu(array) else _ON_HOST


def download(array: Array) -> np.ndarray:
    with device_of(array):
        return array.get() if on_gpu(array) else array


def upload(xp: Any, array: np.ndarray) -> Array:
    """To the current device. `cupy.asarray` would keep a pinned copy, and a foreign byte order."""
    dense = np.asarray(array, array.dtype.newbyteorder("="), order="C")
    uploaded = xp.empty(dense.shape, dense.dtype)
    uploaded.set(dense)
    # The copy may still be reading, if the caller's memory happens to be pinned.
    xp.cuda.get_current_stream().synchronize()
    return uploaded


def moved_to(model: Array, array: Array) -> Array:
    """`array` where `model` lives."""
    if not on_gpu(model):
        return download(array)
    with device_of(model):
        xp = namespace(model)
        return xp.asarray(array) if on_gpu(array) else upload(xp, array)


def check_out(out: Array, image: Array, dtype: np.dtype) -> None:
    """Refuses an array or a store that the result cannot be written to."""
    if _place(out) != _place(image):
        raise ValueError(f"out is on {_place(out)}, but the image is on {_place(image)}")
    if out.shape != image.shape:
        raise ValueError(f"out has shape {out.shape}, but the image has {image.shape}")
    if out.dtype != dtype and out.dtype.newbyteorder("=") != dtype:
        raise ValueError(f"out has dtype {out.dtype}, but the result has {dtype}: pass dtype=")
    if isinstance(out, np.ndarray) and not out.flags.writeable:
        raise ValueError("out is read-only")
    if (isinstance(out, np.ndarray) or on_gpu(out)) and out.size and _overlaps_itself(out):
        raise ValueError("out is a broadcast or sliding view, whose elements share memory")


def _overlaps_itself(array: Array) -> bool:
    covered = array.itemsize
    for stride, length in sorted(zip(map(abs, array.strides), array.shape, strict=True)):
        if length > 1 and stride < covered:
            return True
        covered += (length - 1) * stride
    return False


def _place(array: Array) -> str:
    return f"CUDA device {array.device.id}" if on_gpu(array) else "the host"
