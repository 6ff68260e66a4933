"""The CUDA backend: CuPy RawKernels, built from the files in `kernels/`."""

import functools

from ..relaxation import relax_by_passes
from .driver import xp
from .impulses import restore_impulses
from .integral import integrate
from .reduction import reduce
from .selection import select
from .stencils import stencil

__all__ = ["integrate", "reduce", "relax", "restore_impulses", "select", "stencil", "xp"]

relax = functools.partial(relax_by_passes, stencil)
