"""The plain NumPy backend: the readable statement of each engine."""

import functools

import numpy as xp

from ..relaxation import relax_by_passes
from .impulses import restore_impulses
from .integral import integrate
from .reduction import reduce
from .selection import select
from .stencils import stencil

__all__ = ["integrate", "reduce", "relax", "restore_impulses", "select", "stencil", "xp"]

relax = functools.partial(relax_by_passes, stencil)
