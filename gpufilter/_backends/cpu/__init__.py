"""The CPU backend: explicit SIMD kernels, compiled by LLVM and run on all cores.

Each engine is imported on its first use, since most scripts need only one.
"""

from typing import Any

import numpy as xp

from ... import _forking
from .. import cosines
from .compiling import machine_code as machine_code  # fails now if LLVM does not work here
from .emitting import elementary as elementary  # teaches vectors np.exp2 and np.log2

__all__ = ["xp"]

reads_masks = True
sorts_every_window = False
gains_by_bands = True
transforms = True
longest_float32_weights = 0

_ENGINES = {
    "prepare_reduction": ".reductions.windows",
    "prepare_selection": ".selection.choice",
    "prepare_masked_reduction": ".reductions.windows",
    "prepare_masked_selection": ".selection.choice",
    "prepare_decision": ".selection.choice",
    "prepare_stencil": ".stencils.taps",
    "prepare_patch_search": ".patch_search.launch",
    "prepare_arithmetic": ".arithmetic",
    "copy": ".copying",
    "prepare_sweep": ".reductions.sweep",
    "relax": ".stencils.relaxation",
    "integrate": ".reductions.integral",
    "restore_impulses": ".stencils.impulses",
}


def __getattr__(name: str) -> Any:
    if name not in _ENGINES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    engine = globals()[name] = getattr(_forking.imported(_ENGINES[name], __name__), name)
    return engine


def least_swept(job: object, accuracy: cosines.Accuracy) -> int:
    """Timed on a Zen 3. The first two sweep in float32, and the others in float64."""
    return {cosines.FOR_BYTES: 100, cosines.FOR_FLOAT32: 130}.get(accuracy, 162)


def sum_period(size: int) -> int:
    return size
