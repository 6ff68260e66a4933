"""The CPU backend: explicit SIMD kernels, compiled by Numba and run on all cores."""

import numpy as xp

from .emitting import elementary as elementary  # teaches vectors np.exp2 and np.log2
from .reductions.integral import integrate
from .reductions.windows import reduce
from .selection.choice import select
from .stencils.impulses import restore_impulses
from .stencils.relaxation import relax
from .stencils.taps import stencil

__all__ = ["integrate", "reduce", "relax", "restore_impulses", "select", "stencil", "xp"]
