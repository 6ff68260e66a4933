"""The CUDA backend: CuPy RawKernels, built from the files in `kernels/`."""

from .driver import xp
from .impulses import restore_impulses
from .integral import integrate
from .reduction import reduce
from .selection import select
from .stencils import stencil

__all__ = ["integrate", "reduce", "restore_impulses", "select", "stencil", "xp"]
