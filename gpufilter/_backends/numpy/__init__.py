"""The plain NumPy backend: the readable statement of each engine."""

import numpy as xp

from .. import Prepared
from .arithmetic import prepare_arithmetic
from .impulses import restore_impulses
from .integral import integrate
from .patch_search import prepare_patch_search
from .reduction import prepare_reduction
from .relaxation import relax
from .selection import prepare_selection
from .stencils import prepare_stencil
from .sweep import prepare_sweep

__all__ = [
    "integrate",
    "prepare_arithmetic",
    "prepare_patch_search",
    "prepare_reduction",
    "prepare_selection",
    "prepare_stencil",
    "prepare_sweep",
    "relax",
    "restore_impulses",
    "xp",
]

reads_masks = False
sorts_every_window = True
gains_by_bands = False
transforms = False
longest_float32_weights = 0


def copy(source: xp.ndarray, target: xp.ndarray) -> None:
    target[...] = source


def prepare_decision(*_: object, otherwise: Prepared) -> Prepared:
    return otherwise


def least_swept(job: object, accuracy: object) -> int:
    return 194


def sum_period(size: int) -> int:
    return size
