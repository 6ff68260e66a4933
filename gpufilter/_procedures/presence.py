"""Which samples are present, and which windows hold one."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from .. import _kept
from .._backends import formulas
from .._backends.dense import kernel_of
from .._work import SHRINK, Job, Operation, Procedure, Reduction, Stencil, Window

_LEAST_WEIGHT = 1e-100  # beside the greatest; the product of a few lesser ones would underflow


def is_present(nodata: Any, samples: Any, *masks: Any) -> Any:
    """For arrays and symbols alike. `nodata` may be None."""
    reasons = [mask != 0 for mask in masks]
    if nodata is not None:
        reasons.append(~np.isnan(samples) if np.isnan(nodata) else samples != nodata)
    return functools.reduce(np.bitwise_and, reasons or [np.isnan(samples) | True])


def is_border_missing(job: Job[Operation]) -> bool:
    return SHRINK in job.modes or not is_present(job.nodata, job.cval)


def with_constant_border(job: Job[Operation], fill: np.generic) -> Job[Operation]:
    """The same work on samples of the fill's type, of which none is missing."""
    modes = tuple("constant" if mode == SHRINK else mode for mode in job.modes)
    return Job(job.operation, job.window, modes, fill.dtype, job.result, fill.tobytes(), None)


@_kept.cache(64)
def supports_of(job: Job[Operation]) -> tuple[Window, ...]:
    """The windows that must each hold a sample for a pixel to have a value."""
    operation, window = job.operation, job.window
    if isinstance(operation, Procedure) and operation.traits.supports:
        return operation.traits.supports
    if isinstance(operation, Stencil) and operation.formula.is_linear:
        return (_where(window, kernel_of(job) != 0),)
    if window.weights is None:
        return (window,)
    if not operation.traits.is_mean:
        return (_where(window, kernel_of(job) != 0),)
    kept = [np.flatnonzero(np.divide(own, max(own)) > _LEAST_WEIGHT) for own in window.weights]
    before = (own - int(places[0]) for own, places in zip(window.before, kept, strict=True))
    return (Window(tuple(map(len, kept)), tuple(before)),)


def _where(window: Window, footprint: np.ndarray) -> Window:
    return Window(window.sizes, window.before, None if footprint.all() else footprint.tobytes())


def is_hollow(job: Job[Operation]) -> bool:
    """Whether a pixel's window may be empty although the pixel is present."""
    return any(own.mask and not own.footprint[own.before] for own in supports_of(job))


def searches_of(job: Job[Operation]) -> list[Job[Operation]]:
    """From bytes that are 1 where a sample is present, each finds a support that holds one."""
    return [search_in(job, own, border=not is_border_missing(job)) for own in supports_of(job)]


def search_in(job: Job[Operation], window: Window, *, border: bool) -> Job[Operation]:
    """Tells whether the window holds a byte that is 1, as a constant `border` may be."""
    on_bytes = with_constant_border(job, np.uint8(border))
    return on_bytes._replace(
        operation=Reduction(formulas.Maximum), window=window, result=on_bytes.source
    )


def is_computed(job: Job[Operation], present: Any, *found: Any) -> Any:
    """Whether a pixel gets the filter's value, given the results of any searches."""
    conditions = [own != 0 for own in found]
    if job.holes != "fill":  # which always has a search
        conditions.append(present if job.keeps_holes else ~present)
    return functools.reduce(np.bitwise_and, conditions)


def needs_search(job: Job[Operation]) -> bool:
    return job.has_gaps and (not job.keeps_holes or is_hollow(job))
