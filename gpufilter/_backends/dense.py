"""What the compiled backends' kernels for dense weights share."""

from __future__ import annotations

import math

import numpy as np

from .._work import Job, Stencil
from . import samples


def is_dense(job: Job[Stencil]) -> bool:
    """Whether it is a weighted sum, in any order, with a tap for every sample of its box."""
    taps = job.operation
    return taps.formula.is_linear and taps.groups == (math.prod(job.window.sizes),)


def work_type(job: Job[Stencil]) -> np.dtype:
    """For sums that are formed a line of the box at a time."""
    *layers, rows, columns = job.window.sizes
    if math.prod(layers) * max(rows, columns) > samples.FLOAT32_TERMS:
        return np.dtype(np.float64)
    gain = abs(job.operation.weights).sum()
    return samples.float_type(samples.weighing_type(job.source, gain), job.result)
