"""The kinds of array that come in, and where they live."""

from __future__ import annotations

import contextlib
import mmap
import sys
from typing import Any

import numpy as np

from .. import _backends
from .._work import Array

_DLPACK_CUDA = (2, 13)  # device memory, managed memory
_ON_HOST = contextlib.nullcontext()


def is_instance(value: Any, module: str, name: str) -> bool:
    """isinstance, without importing a library that the caller has not imported."""
    kind = getattr(sys.modules.get(module), name, None)
    return kind is not None and isinstance(value, kind)


def on_gpu(array: Array) -> bool:
    return isinstance(array, getattr(sys.modules.get("cupy"), "ndarray", ()))


def dense_overlap(first: Array, second: Array) -> bool:
    """For two contiguous CuPy arrays."""
    start, other_start = first.data.ptr, second.data.ptr
    return start < other_start + second.nbytes and other_start < start + first.nbytes


def namespace(array: Array) -> Any:
    return sys.modules["cupy"] if on_gpu(array) else np


def device_of(array: Array) -> Any:
    """A context in which the array's device is the current one."""
    return namespace(array).cuda.Device(array.device.id) if on_gpu(array) else _ON_HOST


def to_host(array: Any) -> np.ndarray:
    array = adopt("array", array)
    with device_of(array):
        return array.get() if on_gpu(array) else array


def upload(xp: Any, array: np.ndarray) -> Array:
    """CuPy would keep a foreign byte order, or Fortran order."""
    return xp.asarray(np.ascontiguousarray(array, array.dtype.newbyteorder("=")))


def is_mapped(array: Any) -> bool:
    while array is not None and not isinstance(array, mmap.mmap):
        array = getattr(array, "base", None)
    return array is not None


def like(model: Any, array: Array) -> Any:
    """`array` as the same kind of array as `model`, and on its device."""
    adopted = adopt("image", model)
    with device_of(adopted):
        moved = namespace(adopted).asarray(array) if on_gpu(adopted) else to_host(array)
    return as_kind_of(model, moved)


def as_kind_of(model: Any, array: Array) -> Any:
    """`array`, which lives where `model` does, as its kind of array and without a copy."""
    if type(model) is type(array):
        return array
    with device_of(array):
        if is_instance(model, "torch", "Tensor"):
            return sys.modules["torch"].from_dlpack(array)
        if hasattr(model, "__array_namespace__") and not isinstance(model, np.ndarray | np.generic):
            return model.__array_namespace__().from_dlpack(array)
    return array


def adopt(name: str, value: Any) -> Array:
    """`value` as a NumPy or CuPy array, sharing its memory if it has any."""
    if type(value) is np.ndarray or on_gpu(value):
        return value
    if is_instance(value, "numpy.ma", "MaskedArray"):
        raise TypeError(f"{name} is a masked array: pass {name}.filled(v) with nodata=v")
    if getattr(value, "requires_grad", False) is True:
        raise ValueError(
            f"{name} requires gradients, which filters do not carry: pass {name}.detach()"
        )
    place = value.__dlpack_device__() if hasattr(value, "__dlpack_device__") else None
    if place and place[0] in _DLPACK_CUDA:
        cupy = _backends.load("cuda").xp
        with cupy.cuda.Device(place[1]):
            return cupy.from_dlpack(value)
    if hasattr(value, "__cuda_array_interface__"):
        return _backends.load("cuda").xp.asarray(value)
    return np.from_dlpack(value) if place and not hasattr(value, "__array__") else np.asarray(value)


def adopt_out(out: Any) -> Array:
    if not any(hasattr(out, name) for name in ("__dlpack__", "__cuda_array_interface__")):
        raise TypeError(f"out must be an array, not {type(out).__name__}")
    return adopt("out", out)


def checked_out(out: Any, image: Array, dtype: np.dtype) -> Array:
    """`out` as a NumPy or CuPy array, if the result can be written to it."""
    target = adopt_out(out)
    if _place(target) != _place(image):
        raise ValueError(f"out is on {_place(target)}, but the image is on {_place(image)}")
    if target.shape != image.shape:
        raise ValueError(f"out has shape {target.shape}, but the image has {image.shape}")
    if target.dtype != dtype and target.dtype.newbyteorder("=") != dtype:
        raise ValueError(f"out has dtype {target.dtype}, but the result has {dtype}: pass dtype=")
    if not on_gpu(target) and not target.flags.writeable:
        raise ValueError("out is read-only")
    if 0 in target.strides and target.size and not target.flags.c_contiguous:
        spans = zip(target.shape, target.strides, strict=True)
        if any(length > 1 and stride == 0 for length, stride in spans):
            raise ValueError("out is a broadcast array, whose elements share memory")
    return target


def _place(array: Array) -> str:
    return f"CUDA device {array.device.id}" if on_gpu(array) else "the host"
