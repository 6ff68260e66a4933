"""The procedures that find and replace impulses."""

from __future__ import annotations

import numpy as np

from .._backends import stencil_formulas
from .._backends.borders import OUTSIDE, source_indices
from .._work import Array, Stencil, Window
from .engines import Engines


def adaptive_median(engines: Engines, source: Array, result: Array) -> None:
    """From the largest window down, so that the smallest one that settles a pixel comes last."""
    larger = None
    for size in range(engines.job.window.sizes[0], 2, -2):
        median = engines.median((size, size), source)
        sources = source, median, median if larger is None else larger
        larger = engines.stencil(
            stencil_formulas.AdaptiveStep, size, *sources, out=result if size == 3 else None
        )


def after_impulses(
    engines: Engines,
    source: Array,
    result: Array,
    threshold: float,
    sizes: tuple[int, int],
    stencil: Stencil,
    window: Window,
) -> None:
    """Replaces the pixels that are far from their median, and then runs a stencil."""
    cleaned = engines.stencil(
        stencil_formulas.ImpulseToMedian,
        1,
        source,
        engines.median(sizes, source),
        parameters=(threshold,),
    )
    engines.run(stencil, window, cleaned, out=result)


def hampel(engines: Engines, source: Array, result: Array, scale: float) -> None:
    window = engines.job.window
    median = engines.median(window.sizes, source)
    vote = Stencil.over(stencil_formulas.Hampel, window.footprint[None], (scale,))
    engines.run(vote, window, source, median, out=result)


def directional_impulse(
    engines: Engines, source: Array, result: Array, threshold: float, level: float
) -> None:
    """Works on an extended copy, because the recursion must not see its results reflected."""
    values = _extended(engines, source, 2)
    noisy = engines.stencil(
        stencil_formulas.DirectionalDetector,
        3,
        values,
        parameters=(threshold, level),
        dtype=np.uint8,
    )
    values, noisy = (
        engines.xp.ascontiguousarray(array[:, 1:-1, 1:-1]) for array in (values, noisy)
    )
    engines.backend.restore_impulses(values, noisy)
    engines.convert(values[:, 1:-1, 1:-1], result)


def _extended(engines: Engines, source: Array, margin: int) -> Array:
    xp, (images, height, width, channels) = engines.xp, source.shape
    extended = xp.empty((images, height + 2 * margin, width + 2 * margin, channels), source.dtype)
    extended[:, margin:-margin, margin:-margin] = source
    for lines, mode in zip(
        (extended.swapaxes(0, 1), extended.swapaxes(0, 2)), engines.job.modes, strict=True
    ):
        length = len(lines) - 2 * margin
        for at in (*range(-margin, 0), *range(length, length + margin)):
            (index,) = source_indices(at, at + 1, length, mode)
            lines[at + margin] = (
                engines.job.cval if index == OUTSIDE else lines[int(index) + margin]
            )
    return extended
