"""HDF5 datasets and Zarr arrays: read and written by slices, and perhaps larger than memory."""

from __future__ import annotations

import contextlib
import os
from typing import Any

from .native import is_instance


def is_store(value: Any) -> bool:
    return _is_hdf5(value) or is_instance(value, "zarr", "Array")


def is_read_only(store: Any) -> bool:
    return store.file.mode == "r" if _is_hdf5(store) else store.read_only


def chunk_shape(store: Any) -> tuple[int, ...] | None:
    """The pieces in which it is written."""
    return getattr(store, "shards", None) or store.chunks


def may_share(first: Any, second: Any) -> bool:
    """Whether they might be the same data, however each was opened."""
    if _is_hdf5(first) != _is_hdf5(second):
        return False
    if _is_hdf5(first):
        borrows = any(dataset.is_virtual or dataset.external for dataset in (first, second))
        is_one_file = not _differ(first.file.filename, second.file.filename)
        return borrows or first == second or (is_one_file and first.file != second.file)
    return not _differ(_folder(first), _folder(second))


def _is_hdf5(value: Any) -> bool:
    return is_instance(value, "h5py", "Dataset")


def _folder(array: Any) -> str:
    """That of a Zarr array, if it is on a local disk."""
    root = getattr(array.store, "root", None)
    return os.path.join(root, array.path) if isinstance(root, os.PathLike) else ""


def _differ(path: str, other: str) -> bool:
    with contextlib.suppress(OSError):
        return not os.path.samefile(path, other)
    return False
