"""The procedures that find and replace impulses."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._backends import formulas, stencil_formulas
from .._backends.borders import OUTSIDE, source_indices
from .._work import Array, Reduction, Stencil, Window
from .engines import Engines
from .routes import run_route

# Beyond it, a stencil costs more than two extremes and a pass of arithmetic (timed on the CPU, and
# modelled on the GPU). Up to it, one kernel does the work of those three.
_LARGEST_ADAPTIVE_STENCIL = 7


def adaptive_median(engines: Engines, source: Array, result: Array) -> None:
    """From the largest window down, so that the smallest one that settles a pixel comes last."""
    largest = engines.job.window.sizes[0]
    larger = _by_large_windows(engines, source) if largest > _LARGEST_ADAPTIVE_STENCIL else None
    for size in range(min(largest, _LARGEST_ADAPTIVE_STENCIL), 2, -2):
        median = engines.median((size, size), source)
        sources = source, median, median if larger is None else larger
        larger = engines.stencil(
            stencil_formulas.AdaptiveStep, size, *sources, out=result if size == 3 else None
        )


def _by_large_windows(engines: Engines, source: Array) -> Array:
    """These go upwards, since the extremes of each follow from those of the one before."""
    xp, low, high, growth = engines.xp, source, source, _LARGEST_ADAPTIVE_STENCIL + 2
    chosen, is_open = xp.zeros_like(source), xp.ones(source.shape, bool)
    for size in range(growth, engines.job.window.sizes[0] + 1, 2):
        box, growth = Window.centred((growth, growth)), 3
        low = engines.run(Reduction(formulas.Minimum), box, low)
        high = engines.run(Reduction(formulas.Maximum), box, high)
        median = engines.median((size, size), source)
        engines.compute(_settle, [source, low, median, high, chosen, is_open], chosen, is_open)
        if xp is np and not is_open.any():  # asking a GPU would make its stream wait
            break
    return chosen


def _settle(
    centre: Any, low: Any, median: Any, high: Any, chosen: Any, is_open: Any
) -> tuple[Any, Any]:
    settles = (low < median) & (median < high)
    own = np.where(settles & (low < centre) & (centre < high), centre, median)
    return np.where(is_open, own, chosen), is_open & ~settles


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
    job = engines.job._replace(operation=stencil, window=window)
    run_route(engines.backend, job, cleaned, result)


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
