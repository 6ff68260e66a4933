"""What the code for dense weights shares."""

from __future__ import annotations

import functools
import math

import numpy as np

from .._work import Job, Operation, Stencil
from . import samples

LEAST_TRANSFORMED = 200  # taps; timed on the CPU, where fewer are always summed faster


def is_dense(job: Job[Stencil]) -> bool:
    """Whether it is a weighted sum, in any order, with a tap for every sample of its box."""
    taps = job.operation
    return taps.formula.is_linear and taps.groups == (math.prod(job.window.sizes),)


def work_type(job: Job[Stencil]) -> np.dtype:
    """For sums that are formed a line of the box at a time."""
    *layers, rows, columns = job.window.sizes
    if math.prod(layers) * max(rows, columns) > samples.FLOAT32_TERMS:
        return np.dtype(np.float64)
    return narrowest_type(job)


def narrowest_type(job: Job[Stencil]) -> np.dtype:
    """For sums that are formed in groups of at most FLOAT32_TERMS."""
    gain = abs(job.operation.weights).sum()
    return samples.float_type(samples.weighing_type(job.source, gain), job.result)


def kernel_of(job: Job[Operation]) -> np.ndarray:
    """Of a weighted sum."""
    if not isinstance(job.operation, Stencil):
        return functools.reduce(np.multiply.outer, map(np.array, job.window.weights or ()))
    if is_dense(job.doing(job.operation)):
        return job.operation.weights.reshape(job.window.sizes)
    kernel = np.zeros(job.window.sizes)
    kernel[job.operation.coordinates(kernel.shape)] = job.operation.weights
    return kernel
