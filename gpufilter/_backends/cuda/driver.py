"""Imports CuPy, and raises unless it can compile and launch kernels here."""

from __future__ import annotations

import atexit
import functools
import importlib.util
import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from .. import UnusableGpuError

_OLDEST_ARCHITECTURE = 60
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


def _obstacle(number: int) -> str | None:
    """Why kernels cannot be compiled for a device, if so. This creates no context on it."""
    if xp.cuda.runtime.is_hip:
        return "CuPy is built for ROCm, and the kernels are CUDA's"
    architecture = int(xp.cuda.Device(number).compute_capability)
    device = f"GPU {number} has compute capability {architecture // 10}.{architecture % 10}"
    if architecture < _OLDEST_ARCHITECTURE:
        return f"{device}, and the least is 6.0"
    try:
        nvrtc = importlib.import_module("cupy_backends.cuda.libs.nvrtc")
        supported = nvrtc.getSupportedArchs()
        if architecture < min(supported):
            return f"{device}, which CUDA {nvrtc.getVersion()[0]} dropped: use the cuda12 extra"
        _try_compiling(nvrtc, max(known for known in supported if known <= architecture))
    except Exception as error:  # a missing or broken library can raise anything
        return f"CUDA's compiler does not work: {error}"
    return None


@functools.cache
def _try_compiling(nvrtc: Any, architecture: int) -> None:
    program = nvrtc.createProgram("__global__ void trial() {}", "trial.cu", (), ())
    try:
        nvrtc.compileProgram(program, ("-std=c++17", f"-arch=compute_{architecture}"))
    finally:
        nvrtc.destroyProgram(program)


# CuPy imports without a driver or a compiler; their absence should show now.
OBSTACLES = [_obstacle(number) for number in range(xp.cuda.runtime.getDeviceCount())]
if not OBSTACLES:
    raise RuntimeError("no CUDA device is visible")
if all(OBSTACLES):
    raise UnusableGpuError(OBSTACLES[0])
