"""Whether writing one array can change another, by their addresses and the files behind them."""

from __future__ import annotations

import contextlib
import mmap
import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._work import Array
from . import native, stores

_MEMORY_MAP = "/proc/self/maps"
# Below this, a spare copy of the result is cheaper than reading the process's memory map.
_CHEAPLY_COPIED_BYTES = 2**20


def may_overlap(first: Any, second: Any) -> bool:
    """For NumPy arrays, CuPy arrays and stores. In doubt, they do."""
    if type(first) is type(second) is np.ndarray and (first.base is None or second.base is None):
        return np.may_share_memory(first, second)
    if stores.is_store(first) or stores.is_store(second):
        if stores.is_store(first) and stores.is_store(second):
            return stores.may_share(first, second)
        return is_mapped(first) or is_mapped(second)  # it could map the store's own file
    (start, stop), (other_start, other_stop) = _addresses(first), _addresses(second)
    if start < other_stop and other_start < stop:
        return True
    if native.on_gpu(first) or not (_is_borrowed(first) and _is_borrowed(second)):
        return False
    return second.nbytes < _CHEAPLY_COPIED_BYTES or _map_the_same_bytes(first, second)


def dense_on_gpu(first: Array, second: Array) -> bool:
    """The same for two contiguous CuPy arrays, in less time."""
    start, other_start = first.data.ptr, second.data.ptr
    return start < other_start + second.nbytes and other_start < start + first.nbytes


def is_mapped(array: Any) -> bool:
    return any(isinstance(owner, mmap.mmap) for owner in _owners(array))


def _addresses(array: Array) -> tuple[int, int]:
    """`cupy.may_share_memory` compares allocations, and each import by DLPack makes a new one."""
    first = array.data.ptr if native.on_gpu(array) else array.ctypes.data
    spans = [(length - 1) * step for length, step in zip(array.shape, array.strides, strict=True)]
    start = first + sum(span for span in spans if span < 0)
    return start, first + sum(span for span in spans if span > 0) + array.itemsize


def _owners(array: Any) -> Iterator[Any]:
    while array is not None:
        yield array
        array = array.obj if isinstance(array, memoryview) else getattr(array, "base", None)


def _is_borrowed(array: np.ndarray) -> bool:
    """Memory that NumPy did not allocate may be a file, or be shared, and mapped twice."""
    *_, owner = _owners(array)
    return not (isinstance(owner, np.ndarray) and owner.flags.owndata)


class _FileRange(NamedTuple):
    file: tuple[str, str]  # its device and inode
    start: int
    stop: int


def _map_the_same_bytes(first: np.ndarray, second: np.ndarray) -> bool:
    try:
        ours, others = _file_ranges(first, second)
    except OSError:
        return is_mapped(first) and is_mapped(second) and not _name_two_files(first, second)
    return any(
        a.file == b.file and a.start < b.stop and b.start < a.stop for a in ours for b in others
    )


def _file_ranges(*arrays: np.ndarray) -> list[list[_FileRange]]:
    spans = [_addresses(array) for array in arrays]
    found: list[list[_FileRange]] = [[] for _ in arrays]
    for low, high, file, offset in _mapped_files():
        for (start, stop), ranges in zip(spans, found, strict=True):
            if low < stop and start < high:
                shift = offset - low
                ranges.append(_FileRange(file, max(start, low) + shift, min(stop, high) + shift))
    return found


def _mapped_files() -> Iterator[tuple[int, int, tuple[str, str], int]]:
    """A line at a time, since a process with many libraries and kernels has thousands."""
    with open(_MEMORY_MAP, encoding="ascii", errors="replace") as lines:
        for addresses, _, offset, device, inode, *_ in map(str.split, lines):
            if inode != "0":
                low, high = (int(address, 16) for address in addresses.split("-"))
                yield low, high, (device, inode), int(offset, 16)


def _name_two_files(first: np.ndarray, second: np.ndarray) -> bool:
    names = [
        next(filter(None, (getattr(owner, "filename", None) for owner in _owners(array))), "")
        for array in (first, second)
    ]
    with contextlib.suppress(OSError):
        return not os.path.samefile(*names)
    return False
