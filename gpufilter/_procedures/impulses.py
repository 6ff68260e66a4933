"""The procedures that find and replace impulses."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _kept
from .._backends import formulas, stencil_formulas
from .._backends.borders import OUTSIDE, source_indices
from .._work import Array, Reduction, Stencil, Window
from .engines import Engines
from .routes import prepare_route

# Beyond it, a stencil costs more than two extremes and a pass of arithmetic (timed on the CPU, and
# modelled on the GPU). Up to it, one kernel does the work of those three.
_LARGEST_STEP = 7
# With such a `max_size`, each pixel's window grows alone. Medians of the whole image are faster
# below it for the densest noise (timed and modelled at 90%), and above it for flat regions.
# The upper end is a guess: flat bytes would gain from a lower one, and all else from a higher.
_GROWS_ALONE = range(21, 256)


def adaptive_median(engines: Engines, source: Array, result: Array) -> None:
    largest = engines.job.window.sizes[0]
    side = min(largest, _GROWS_ALONE[-1] if largest >= _GROWS_ALONE[0] else _LARGEST_STEP)
    if side == largest:
        engines.record()
        _by_stencils(engines, source, result, side)
        return
    chosen = result if result.dtype == source.dtype else engines.xp.empty_like(source)
    _by_stencils(engines, source, chosen, side)
    _go_on_by_whole_medians(engines, source, chosen, side)
    if chosen is not result:
        engines.convert(chosen, result)


def _by_stencils(engines: Engines, source: Array, result: Array, side: int) -> None:
    """From the larger windows down, so that the smallest one that settles a pixel comes last."""
    larger = None
    if side > _LARGEST_STEP:
        larger = engines.run(_rings(side), Window.centred((side, side)), source)
    for size in range(min(side, _LARGEST_STEP), 2, -2):
        median = engines.median((size, size), source)
        sources = source, median, median if larger is None else larger
        larger = engines.stencil(
            stencil_formulas.AdaptiveStep, size, *sources, out=result if size == 3 else None
        )


@_kept.cache(8)
def _rings(side: int) -> Stencil:
    distances = abs(np.indices((side, side)) - side // 2).max(axis=0)
    rings = distances == np.arange(1, side // 2 + 1).reshape(-1, 1, 1)
    return Stencil.over(stencil_formulas.GrowingMedian, rings, (_LARGEST_STEP**2,))


def _go_on_by_whole_medians(engines: Engines, source: Array, chosen: Array, side: int) -> None:
    """Updates `chosen`, the result for windows of up to `side`."""

    def widened(size: int, low: Array, high: Array) -> tuple[Array, Array]:
        box = Window.centred((size, size))
        lowest = engines.run(Reduction(formulas.Minimum), box, low)
        return lowest, engines.run(Reduction(formulas.Maximum), box, high)

    low, high = widened(side, source, source)
    is_open = engines.xp.ones(source.shape, bool)
    # Only a settled window has a result between its extremes, so this closes just those.
    engines.compute(_settle, [chosen, low, chosen, high, chosen, is_open], chosen, is_open)
    for size in range(side + 2, engines.job.window.sizes[0] + 1, 2):
        if engines.xp is np and not is_open.any():  # asking a GPU would make its stream wait
            break
        low, high = widened(3, low, high)
        median = engines.median((size, size), source)
        engines.compute(_settle, [source, low, median, high, chosen, is_open], chosen, is_open)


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
    engines.record()
    cleaned = engines.stencil(
        stencil_formulas.ImpulseToMedian,
        1,
        source,
        engines.median(sizes, source),
        parameters=(threshold,),
    )
    job = engines.job._replace(operation=stencil, window=window)
    engines.run_job(prepare_route, job, cleaned, result)


def hampel(engines: Engines, source: Array, result: Array, scale: float) -> None:
    engines.record()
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
