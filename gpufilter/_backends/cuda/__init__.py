"""The CUDA backend: CuPy RawKernels, built from the files in `kernels/`."""

from .driver import OBSTACLES, xp  # first, since it prepares the import of CuPy

# isort: split
from .arithmetic import compute
from .bands import sum_period
from .impulses import restore_impulses
from .integral import integrate
from .reduction import prepare_reduction
from .relaxation import relax
from .selection.choice import prepare_selection
from .stencils import prepare_stencil
from .sweep import sweep

__all__ = [
    "OBSTACLES",
    "compute",
    "integrate",
    "prepare_reduction",
    "prepare_selection",
    "prepare_stencil",
    "relax",
    "restore_impulses",
    "sum_period",
    "sweep",
    "xp",
]
