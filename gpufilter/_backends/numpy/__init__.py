"""The plain NumPy backend: the readable statement of each engine."""

import functools

import numpy as xp

from ..relaxation import relax_by_passes
from .impulses import restore_impulses
from .integral import integrate
from .reduction import prepare_reduction
from .selection import prepare_selection
from .stencils import prepare_stencil

__all__ = [
    "integrate",
    "prepare_reduction",
    "prepare_selection",
    "prepare_stencil",
    "relax",
    "restore_impulses",
    "xp",
]

relax = functools.partial(relax_by_passes, prepare_stencil)


def sum_period(size: int) -> int:
    return size
