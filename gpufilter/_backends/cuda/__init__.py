"""The CUDA backend: CuPy RawKernels, built from the files in `kernels/`."""

from .driver import OBSTACLES, xp  # first, since it prepares the import of CuPy

# isort: split
from .arithmetic import prepare_arithmetic
from .bands import sum_period
from .impulses import restore_impulses
from .integral import integrate
from .patch_search import prepare_patch_search
from .reduction import prepare_masked_reduction, prepare_reduction
from .relaxation import relax
from .selection.choice import prepare_decision, prepare_masked_selection, prepare_selection
from .stencils import prepare_stencil
from .sweep import least_swept, prepare_sweep

__all__ = [
    "OBSTACLES",
    "integrate",
    "least_swept",
    "prepare_arithmetic",
    "prepare_decision",
    "prepare_masked_reduction",
    "prepare_masked_selection",
    "prepare_patch_search",
    "prepare_reduction",
    "prepare_selection",
    "prepare_stencil",
    "prepare_sweep",
    "relax",
    "restore_impulses",
    "sum_period",
    "xp",
]

reads_masks = True
sorts_every_window = False
gains_by_bands = False
# Modelled on the RTX 3090. For a GPU with many units for float64, a tenth of it would be best.
transforms = False
longest_float32_weights = 16385


def copy(source: xp.ndarray, target: xp.ndarray) -> None:
    target[...] = source
