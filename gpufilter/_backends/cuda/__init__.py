"""The CUDA backend: CuPy RawKernels, built from the files in `kernels/`."""

from .driver import OBSTACLES, xp  # first, since it prepares the import of CuPy

# isort: split
from .arithmetic import compute
from .bands import sum_period
from .impulses import restore_impulses
from .integral import integrate
from .patch_search import prepare_patch_search
from .reduction import prepare_reduction, reduce_masked
from .relaxation import relax
from .selection.choice import prepare_selection, select_and_compute, select_masked
from .stencils import prepare_stencil
from .sweep import least_swept, sweep

__all__ = [
    "OBSTACLES",
    "compute",
    "integrate",
    "least_swept",
    "prepare_patch_search",
    "prepare_reduction",
    "prepare_selection",
    "prepare_stencil",
    "reduce_masked",
    "relax",
    "restore_impulses",
    "select_and_compute",
    "select_masked",
    "sum_period",
    "sweep",
    "xp",
]

reads_masks = True
gains_by_bands = False
# Modelled on the RTX 3090. For a GPU with many units for float64, a tenth of it would be best.
longest_float32_weights = 16385


def copy(source: xp.ndarray, target: xp.ndarray) -> None:
    target[...] = source
