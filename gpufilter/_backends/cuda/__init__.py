"""The CUDA backend: CuPy RawKernels, built from the files in `kernels/`."""

import cupy as xp
from cupy_backends.cuda.libs import nvrtc

from .reduction import reduce
from .selection import select

__all__ = ["reduce", "select", "xp"]

# CuPy imports without a driver or a compiler; their absence should show now.
if not xp.cuda.runtime.getDeviceCount():
    raise RuntimeError("no CUDA device is visible")
nvrtc.getVersion()
