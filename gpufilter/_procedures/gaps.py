"""Missing samples, where an engine's `nodata` is not enough.

That is so for masks, the mode "shrink", holes that are filled, windows that lack their own pixel,
and weighted sums. Some engines do these in one pass. Otherwise the filter's value is found first,
and a last pass puts it where it belongs.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from .. import _kept
from .._backends import Backend
from .._backends.formulas import formula_for
from .._backends.samples import MARK
from .._work import SHRINK, Array, Job, Operation, Reduction, Selection, Stencil
from . import normalised, presence
from .engines import Engines
from .presence import is_present
from .routes import by_route, prepare_route

_FIRST_WIDE_MARKER, _WIDE_MARKER_STEP = 0x5A5A << 48, 2**40  # float64 tells them apart too


@_kept.cache(128)
def suits(job: Job[Operation]) -> bool:
    if not job.has_gaps:
        return job.holes == "only"
    if _has_only_nodata(job):
        if isinstance(job.operation, Reduction):
            return not _is_placed_by_engine(job)
        if isinstance(job.operation, Selection):  # these all write nodata for an empty window
            return job.holes == "only" or (job.holes == "fill" and job.has_wide_integers)
    if presence.needs_search(job):
        return True
    is_handed_on = bool(job.operation.traits.supports)
    return not is_handed_on and (not _has_only_nodata(job) or normalised.suits(job))


def _has_only_nodata(job: Job[Operation]) -> bool:
    return not job.has_mask and SHRINK not in job.modes


@_kept.cache(128)
def _is_placed_by_engine(job: Job[Operation]) -> bool:
    """Whether a reduction or a network keeps the pixels that must not change."""
    operation = job.operation
    if normalised.suits(job) or presence.is_hollow(job):
        return False
    if job.keeps_holes or not isinstance(operation, Reduction):
        return True
    (support,) = presence.supports_of(job)
    formula = formula_for(job._replace(has_mask=True).doing(operation))
    return formula.tells_empty and support.sizes == job.window.sizes and not job.has_wide_integers


def run(engines: Engines, source: Array, result: Array, *others: Array) -> None:
    job = engines.job
    if job.has_gaps and _suits_masked_engine(engines.backend, job):
        _run_masked_engine(engines, source, result, *others)
    else:
        _run_in_passes(engines, source, result, True, *others)


def _run_in_passes(
    engines: Engines, source: Array, result: Array, places_values: bool, *others: Array
) -> None:
    job = engines.job
    masks, others = others[: job.has_mask], others[job.has_mask :]
    if not job.has_wide_integers:  # whose marker depends on the samples
        engines.record()
    if not job.has_gaps:
        engines.convert(source, result)
        return
    _find_values(engines, source, result, masks, others)
    if places_values:
        _place_values(engines, source, result, masks)


def _suits_masked_engine(backend: Backend, job: Job[Operation]) -> bool:
    if not (backend.reads_masks and isinstance(job.operation, Reduction | Selection)):
        return False
    if isinstance(job.operation, Reduction) and job.operation.formula.reads_image_value:
        return False
    spares_a_pass = not _has_only_nodata(job) or _is_placed_by_engine(job)
    return spares_a_pass and not (normalised.suits(job) or job.has_wide_integers)


def _run_masked_engine(engines: Engines, source: Array, result: Array, *masks: Array) -> None:
    engines.record()
    backend, job, is_placed = engines.backend, engines.job, _is_placed_by_engine(engines.job)
    in_passes = by_route(_run_in_passes, backend, job, source.shape, (is_placed,))

    def without_mask(source: Array, result: Array, _: Array) -> None:
        in_passes(source, result)

    if masks:
        mask, otherwise = masks[0], in_passes
    else:
        mask, otherwise = engines.empty(source.shape, np.uint8), without_mask
        engines.launch(lambda flags: flags.fill(1), mask)
    operation, masked, arrays = job.operation, job._replace(has_mask=True), (source, result, mask)
    if isinstance(operation, Reduction):
        prepared = backend.prepare_masked_reduction(masked.doing(operation), *arrays, otherwise)
    else:
        assert isinstance(operation, Selection)
        prepared = backend.prepare_masked_selection(masked.doing(operation), *arrays, otherwise)
    engines.launch(prepared, *arrays)
    if not is_placed:
        _place_values(engines, source, result, masks)


def _find_values(
    engines: Engines,
    source: Array,
    result: Array,
    masks: tuple[Array, ...],
    others: tuple[Array, ...],
) -> None:
    job = engines.job
    if normalised.suits(job):
        normalised.run(engines, source, result, *masks)
    elif job.operation.traits.supports or _has_only_nodata(job):
        engines.run_job(prepare_route, job, source, result, *masks, *others)
    else:
        marker = job.nodata if job.has_nodata else _marker(job, source)
        marked = engines.empty(source.shape, marker.dtype)
        engines.compute(lambda *arrays: _marked(marker, *arrays), (source, *masks), marked)
        fill = marker if presence.is_border_missing(job) else job.cval.astype(marker.dtype)
        on_marked = presence.with_constant_border(job, fill)
        on_marked = on_marked._replace(nodata_bytes=marker.tobytes(), holes=job.holes)
        engines.run_job(prepare_route, on_marked, marked, result, *others)


def _marker(job: Job[Operation], source: Array) -> np.generic:
    """A value that no sample has, in a type that holds them all."""
    dtype = job.source
    if dtype.kind == "f":
        return dtype.type(MARK)
    if dtype.itemsize == 2 and _works_in_floats(job):
        return np.float32(MARK)  # 32-bit integers would take float64
    if dtype.itemsize < 8:
        return np.dtype(f"i{2 * dtype.itemsize}").type(256**dtype.itemsize)
    marker, reals = _FIRST_WIDE_MARKER, source.astype(np.float64)
    while (reals == marker).any() or float(job.cval) == marker:  # this waits for a GPU
        marker += _WIDE_MARKER_STEP
    return dtype.type(marker)


def _works_in_floats(job: Job[Operation]) -> bool:
    if job.window.weights:
        return type(job.window.weights[-1][0]) is float
    operation = job.operation
    return isinstance(operation, Reduction | Stencil) and operation.formula.works_in_floats


def _marked(marker: np.generic, samples: Any, *masks: Any) -> Any:
    marked = samples.astype(marker.dtype)
    if samples.dtype.kind == "f":
        marked = np.where(np.isnan(samples), np.nan, samples)  # so that none is the MARK
    return np.where(masks[0] != 0, marked, marker) if masks else marked


def _place_values(engines: Engines, source: Array, result: Array, masks: tuple[Array, ...]) -> None:
    job, found = engines.job, []
    if presence.needs_search(job):
        if masks and not job.has_nodata:
            flags = masks[0]
        else:
            flags = engines.empty(source.shape, np.uint8)
            engines.compute(functools.partial(is_present, job.nodata), (source, *masks), flags)
        for search in presence.searches_of(job):
            found.append(engines.empty(source.shape, np.uint8))
            engines.run_job(prepare_route, search, flags, found[-1])

    def placed(value: Any, samples: Any, *arrays: Any) -> Any:
        present = is_present(job.nodata, samples, *arrays[: len(masks)])
        otherwise = samples.astype(job.result)
        if job.has_nodata and job.holes != "only":  # a present pixel's window may be empty
            otherwise = np.where(present, job.nodata.astype(job.result), otherwise)
        return np.where(presence.is_computed(job, present, *arrays[len(masks) :]), value, otherwise)

    engines.compute(placed, (result, source, *masks, *found), result)
