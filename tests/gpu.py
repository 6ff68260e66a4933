"""Chooses the GPU for the tests: a real one, else the simulator."""

import ctypes
import functools
import importlib.util
import os
import shutil
import sys
from typing import NamedTuple


class Gpu(NamedTuple):
    kind: str  # "real", "simulated" or "none"
    description: str


@functools.cache
def prepare():
    """Call it before anything imports CuPy. GPUFILTER_SIMULATE=1 prefers the simulator."""
    if importlib.util.find_spec("cupy") is None:
        return Gpu("none", "skipped, because CuPy is not installed (the cuda12 or cuda13 extra)")
    if os.environ.get("GPUFILTER_SIMULATE") != "1" and _has_real_device():
        return Gpu("real", "on a real GPU")
    if sys.platform != "linux" or not (shutil.which("cc") and shutil.which("nm")):
        return Gpu("none", "skipped: there is no GPU, and the simulator needs Linux, cc and nm")
    import cudasim

    cudasim.install()
    return Gpu("simulated", "on the simulator, because there is no GPU; nothing ran on hardware")


def _has_real_device():
    try:
        driver = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    count = ctypes.c_int()
    return (
        driver.cuInit(0) == 0
        and driver.cuDeviceGetCount(ctypes.byref(count)) == 0
        and count.value > 0
    )
