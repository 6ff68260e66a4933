"""Decides whether a file's rows go through our compiled predictors."""

from __future__ import annotations

from typing import Any

from .. import _backends, _forking

_LEAST_FOR_KERNELS = 2**20  # bytes; below this, starting LLVM is not repaid
_SHORTEST_ROW = 128  # the kernels work in whole vectors


def kernels_for(size: int, row_bytes: int) -> Any:
    """The module of the compiled row filters, if they suit an image of so many bytes."""
    if size < _LEAST_FOR_KERNELS or row_bytes < _SHORTEST_ROW or not _backends.is_available("cpu"):
        return None
    return _forking.imported("._backends.cpu.row_filters", __name__.split(".")[0])
