"""Extremes under a large cross, or any union of a few boxes around the pixel, box by box.

A footprint costs about its sides, but a box hardly more than a copy.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from .. import _kept
from .._backends import Backend
from .._work import Array, Job, Operation, Reduction, Window
from .engines import Engines

_MOST_BOXES = 3  # a volume's cross has as many
# What a box and a layer cost, in rows and columns of a footprint. Timed on crosses on the CPU, and
# modelled on the GPU, where floats would gain later and bytes sooner.
_STEPS_A_BOX, _STEPS_A_LAYER = 35, 10


def suits(backend: Backend, job: Job[Operation]) -> bool:
    operation, window = job.operation, job.window
    is_extreme = isinstance(operation, Reduction) and operation.formula.percentile is not None
    if not is_extreme or window.mask is None or job.has_gaps:
        return False
    return _boxes_of(window) is not None


@_kept.cache(64)
def _boxes_of(window: Window) -> tuple[Window, ...] | None:
    """Those that cover the footprint, if they are faster."""
    footprint = window.footprint
    boxes: list[Window] = []
    steps = int(np.sum(footprint.any(axis=-1))) + window.sizes[-1]
    steps += _STEPS_A_LAYER * (math.prod(window.sizes[:-2]) - 1)
    uncovered = footprint.copy()
    while len(boxes) < min(steps // _STEPS_A_BOX, _MOST_BOXES):
        point = np.unravel_index(uncovered.argmax(), window.sizes)
        spans = _largest_box(footprint, window.before, point)
        if spans is None:
            return None
        uncovered[spans] = False
        before = (centre - span.start for centre, span in zip(window.before, spans, strict=True))
        boxes.append(Window(footprint[spans].shape, tuple(before)))
        if not uncovered.any():
            return tuple(boxes)
    return None


def _largest_box(footprint: np.ndarray, *points: Any) -> tuple[slice, ...] | None:
    """One that holds the points, and can grow no further within the footprint."""
    spans = [slice(int(min(own)), int(max(own)) + 1) for own in zip(*points, strict=True)]
    if not footprint[tuple(spans)].all():
        return None
    for axis, span in enumerate(spans):
        beam = footprint[(*spans[:axis], slice(None), *spans[axis + 1 :])]
        is_full = np.moveaxis(beam, axis, 0).reshape(beam.shape[axis], -1).all(axis=1)
        walls = np.flatnonzero(~is_full)
        start = walls[walls < span.start].max(initial=-1) + 1
        stop = walls[walls >= span.stop].min(initial=beam.shape[axis])
        spans[axis] = slice(int(start), int(stop))
    return tuple(spans)


def run(engines: Engines, source: Array, result: Array) -> None:
    job, boxes = engines.job, _boxes_of(engines.job.window)
    assert boxes and isinstance(job.operation, Reduction)
    engines.record()
    extremes = [result if job.result == job.source else engines.empty(source.shape, job.source)]
    extremes += [engines.empty(source.shape, job.source) for _ in boxes[1:]]
    for box, own in zip(boxes, extremes, strict=True):
        engines.run(job.operation, box, source, out=own)
    pick = np.maximum if job.operation.formula.percentile else np.minimum
    engines.compute(lambda *values: functools.reduce(pick, values), extremes, result)
