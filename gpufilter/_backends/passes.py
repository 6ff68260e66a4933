"""Splits a reduction over any number of axes into two-dimensional passes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .. import _forking
from .._work import Job, Reduction
from .formulas import Formula, axis_weights


class Pass(NamedTuple):
    """Reduces the last two filtered axes of `shape`. Only the last pass finishes its states."""

    job: Job[Reduction]
    shape: tuple[int, ...]
    weights: tuple[np.ndarray, np.ndarray] | None
    fill: np.ndarray  # what lies outside in "constant" mode: a sample, or the parts of a state
    reads_states: bool
    writes_states: bool


@np.errstate(all="ignore")
def passes(
    job: Job[Reduction], formula: Formula, shape: tuple[int, ...], *, fused: bool = True
) -> list[Pass]:
    """A pass down each leading axis, then one for the last two axes if they are `fused`."""
    axes, weights = len(job.window.sizes), axis_weights(job, formula)
    singles = [i for i in range(axes - 2 if fused else axes) if job.window.changes(i)]
    fill, state = np.array([job.cval]), formula.lift(np.array([job.cval]))
    found: list[Pass] = []
    for axis in singles:
        flat = (math.prod(shape[: axis + 1]), shape[axis + 1], math.prod(shape[axis + 2 :]), 1)
        own = weights[axis]
        pair = None if own is None else (own, np.ones(1, own.dtype))
        found.append(Pass(job.along((axis, None)), flat, pair, fill, bool(found), True))
        size = job.window.sizes[axis]
        # Imported late, since it brings the whole NumPy backend, and most windows are planes.
        reduce_axis = _forking.imported(".numpy.reduction", __package__).reduce_axis
        state = reduce_axis(formula, tuple(part.repeat(size) for part in state), 0, size, own)
        fill = np.concatenate(state)
    if not fused:
        return [*found[:-1], found[-1]._replace(writes_states=False)]
    down, across = weights[-2:]
    pair = None if down is None or across is None else (down, across)
    last = job.along((*[None] * (axes - 2), axes - 2, axes - 1))
    return [*found, Pass(last, shape, pair, fill, bool(found), False)]
