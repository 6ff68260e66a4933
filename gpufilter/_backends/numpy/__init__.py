"""The plain NumPy backend: the readable statement of each engine."""

import numpy as xp

from .impulses import restore_impulses
from .integral import integrate
from .reduction import reduce
from .selection import select
from .stencils import stencil

__all__ = ["integrate", "reduce", "restore_impulses", "select", "stencil", "xp"]
