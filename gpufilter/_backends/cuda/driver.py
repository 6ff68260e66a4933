"""Imports CuPy, and raises unless it can compile and launch kernels here."""

from __future__ import annotations

import atexit
import importlib.util
import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

_CACHE_VARIABLE = "CUPY_CACHE_DIR"


def _has_writable_cache() -> bool:
    try:
        folder = Path(os.environ.get(_CACHE_VARIABLE, "~/.cupy/kernel_cache")).expanduser()
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):  # the latter if there is no home folder
        return False
    return os.access(folder, os.W_OK)


def _import_cupy() -> Any:
    """CuPy's import fails without a folder for its cache, as in a read-only home."""
    if "cupy" not in sys.modules and importlib.util.find_spec("cupy") and not _has_writable_cache():
        os.environ[_CACHE_VARIABLE] = folder = tempfile.mkdtemp(prefix="gpufilter-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return importlib.import_module("cupy")


xp = _import_cupy()

# CuPy imports without a driver or a compiler; their absence should show now.
if not xp.cuda.runtime.getDeviceCount():
    raise RuntimeError("no CUDA device is visible")
importlib.import_module("cupy_backends.cuda.libs.nvrtc").getVersion()
