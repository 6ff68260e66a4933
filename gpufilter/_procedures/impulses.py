"""The procedures that find and replace impulses."""

from __future__ import annotations

import numpy as np

from .._backends.borders import OUTSIDE, source_indices
from .._work import Array, Stencil, Window
from .steps import Steps


def adaptive_median(steps: Steps, source: Array, result: Array) -> None:
    """From the largest window down, so that the smallest one that settles a pixel comes last."""
    larger = None
    for size in range(steps.job.window.sizes[0], 2, -2):
        median = steps.median((size, size), source)
        sources = source, median, median if larger is None else larger
        larger = steps.stencil("AdaptiveStep", size, *sources, out=result if size == 3 else None)


def after_impulses(
    steps: Steps,
    source: Array,
    result: Array,
    threshold: float,
    sizes: tuple[int, int],
    stencil: Stencil,
    window: Window,
) -> None:
    """Replaces the pixels that are far from their median, and then runs a stencil."""
    cleaned = steps.stencil(
        "ImpulseToMedian", 1, source, steps.median(sizes, source), parameters=(threshold,)
    )
    steps.run(stencil, window, cleaned, out=result)


def directional_impulse(
    steps: Steps, source: Array, result: Array, threshold: float, level: float
) -> None:
    """Works on an extended copy, because the recursion must not see its results reflected."""
    values = _extended(steps, source, 2)
    noisy = steps.stencil(
        "DirectionalDetector", 3, values, parameters=(threshold, level), dtype=np.uint8
    )
    values, noisy = (steps.xp.ascontiguousarray(array[:, 1:-1, 1:-1]) for array in (values, noisy))
    steps.backend.restore_impulses(values, noisy)
    steps.convert(values[:, 1:-1, 1:-1], result)


def _extended(steps: Steps, source: Array, margin: int) -> Array:
    xp, (images, height, width, channels) = steps.xp, source.shape
    extended = xp.empty((images, height + 2 * margin, width + 2 * margin, channels), source.dtype)
    extended[:, margin:-margin, margin:-margin] = source
    for lines, mode in zip(
        (extended.swapaxes(0, 1), extended.swapaxes(0, 2)), steps.job.modes, strict=True
    ):
        length = len(lines) - 2 * margin
        for at in (*range(-margin, 0), *range(length, length + margin)):
            (index,) = source_indices(at, at + 1, length, mode)
            lines[at + margin] = steps.job.cval if index == OUTSIDE else lines[int(index) + margin]
    return extended
