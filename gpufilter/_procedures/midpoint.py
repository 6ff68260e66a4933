"""The midpoint of a footprint; that of a rectangle is a single reduction."""

from __future__ import annotations

from .._work import Array, Reduction, Selection, Window
from .steps import Steps


def footprint_midpoint(steps: Steps, source: Array, result: Array) -> None:
    xp, job = steps.xp, steps.job
    ends = xp.empty((2, *source.shape), source.dtype)
    for end, percentile in zip(ends, (0, 100), strict=True):
        steps.run(Selection("percentile", percentile), job.window, source, out=end)
    pairs = Steps(steps.backend, job._replace(modes=("nearest",) * 2))
    both = pairs.run(
        Reduction("Midpoint"), Window((2, 1), (0, 0)), ends.reshape(1, 2, -1, 1), dtype=result.dtype
    )
    result[...] = both[0, 0].reshape(result.shape)
