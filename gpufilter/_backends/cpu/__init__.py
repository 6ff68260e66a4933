"""The CPU backend: explicit SIMD kernels, compiled by Numba and run on all cores."""

import numpy as xp

from . import elementary as elementary  # teaches vectors np.exp2 and np.log2
from .impulses import restore_impulses
from .integral import integrate
from .reduction import reduce
from .relaxation import relax
from .selection import select
from .stencils import stencil

__all__ = ["integrate", "reduce", "relax", "restore_impulses", "select", "stencil", "xp"]
