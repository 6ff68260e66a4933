"""The CPU backend: explicit SIMD kernels, compiled by Numba and run on all cores."""

import numpy as xp

from .reduction import reduce
from .selection import select

__all__ = ["reduce", "select", "xp"]
