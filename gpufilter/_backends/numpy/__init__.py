"""The plain NumPy backend: the readable statement of each engine."""

import numpy as xp

from .reduction import reduce
from .selection import select

__all__ = ["reduce", "select", "xp"]
