"""How much a transform in float64 errs, and which results can bear that."""

from __future__ import annotations

import numpy as np

from ...._work import Job, Stencil

SHARE = 2e-15  # bounds the error, over the kernel's gain times the tile's greatest sample
GREATEST_ROUNDED = 2.0**33  # a sum for an integer result, which then errs by under 2e-5


def gain_of(job: Job[Stencil]) -> float:
    return float(abs(job.operation.weights).sum())


def least_share(result: np.dtype) -> float:
    """What a window must hold of the tile's greatest sample, for its sum to dwarf the error."""
    return 1e-3 if result.itemsize == 8 else 1e-8
