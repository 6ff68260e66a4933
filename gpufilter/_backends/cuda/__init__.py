"""The CUDA backend: CuPy RawKernels, built from the files in `kernels/`."""

import cupy as xp
from cupy_backends.cuda.libs import nvrtc

from .impulses import restore_impulses
from .integral import integrate
from .reduction import reduce
from .selection import select
from .stencils import stencil

__all__ = ["integrate", "reduce", "restore_impulses", "select", "stencil", "xp"]

# CuPy imports without a driver or a compiler; their absence should show now.
if not xp.cuda.runtime.getDeviceCount():
    raise RuntimeError("no CUDA device is visible")
nvrtc.getVersion()
