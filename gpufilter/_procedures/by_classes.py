"""The commonest value of a large window among few classes, from one sum for each class.

A GPU would have to wait for the list of classes, so its engine finds them tile by tile instead.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from .._backends import Backend, formulas, stencil_formulas
from .._backends.samples import glimpse
from .._work import Array, Job, Operation, Reduction, Stencil
from .engines import Engines, run_engine

_LEAST_SAMPLES = 64  # timed: with fewer, the engine wins even for two classes
_SAMPLED = 4096  # they show nearly all classes, and take no time to sort
# Nanoseconds a sample, timed on two cores. The engine takes the faster of a stencil and votes.
_STENCIL_NS_A_BYTE, _VOTES_NS, _VOTES_NS_A_ROW = 0.035, 30, 1
_BYTE_VOTES_NS, _BYTE_VOTES_NS_A_BOX_ROW, _BYTE_VOTES_NS_A_ROW = 7, 0.14, 0.4
_CLASS_NS, _CLASS_NS_A_BYTE, _CLASS_NS_A_FOOTPRINT_ROW = 0.35, 0.15, 0.04
_CALLS_NS = 1e5  # Python's time for each class
_SORTED_FOR_A_CLASS = 1.6  # samples of a window that NumPy sorts in the time of its sum


def suits(backend: Backend, job: Job[Operation]) -> bool:
    taps = job.operation
    is_majority = isinstance(taps, Stencil) and taps.formula is stencil_formulas.Majority
    return backend.xp is np and is_majority and job.window.samples >= _LEAST_SAMPLES


def run(engines: Engines, source: Array, result: Array) -> None:
    job = engines.job
    classes = _classes_of(job, source, _most_classes(engines.backend, job, source.size))
    if classes is None:
        engines.run(job.operation, job.window, source, out=result)
        return
    flags = np.empty(source.shape, np.uint8)
    counts = np.empty(source.shape, np.promote_types(np.min_scalar_type(job.window.samples), "u2"))
    most = np.zeros_like(counts)
    winners = result if result.dtype == source.dtype else np.empty_like(source)
    winners[...] = 0
    counting = job._replace(
        operation=Reduction(formulas.WeightedSum),
        source=flags.dtype,
        result=counts.dtype,
        nodata_bytes=None,
    )
    for value in classes:
        engines.compute(functools.partial(np.equal, value), [source], flags)
        border = bytes([bool(value == job.cval)])
        run_engine(engines.backend, counting._replace(cval_bytes=border), flags, counts)
        engines.compute(functools.partial(_vote, value), [counts, most, winners], most, winners)
    if job.has_nodata and job.keeps_holes:
        engines.compute(functools.partial(_with_holes, job.nodata), [source, winners], result)
    elif winners is not result:
        engines.convert(winners, result)


def _classes_of(job: Job[Operation], source: np.ndarray, most: float) -> np.ndarray | None:
    """In ascending order. None if they are more than `most`."""
    samples = source.reshape(-1)
    common = np.unique(glimpse(samples, _SAMPLED))
    if len(common) > most:
        return None
    rare = samples[np.isin(samples, common, invert=True, kind="sort")]
    border = np.array([job.cval] if "constant" in job.modes else [], job.source)
    classes = np.unique(np.concatenate([common, rare, border]))
    if job.has_nodata:
        classes = classes[classes != job.nodata]
    return classes if len(classes) <= most else None


def _most_classes(backend: Backend, job: Job[Operation], size: int) -> float:
    """With more, the engine is faster."""
    window, itemsize = job.window, job.source.itemsize
    if backend.sorts_every_window:
        return window.samples / _SORTED_FOR_A_CLASS / (1 + _CALLS_NS / size)
    rows = math.prod(window.sizes[:-1])
    votes: float = _VOTES_NS + _VOTES_NS_A_ROW * rows
    if itemsize == 1:
        a_row = _BYTE_VOTES_NS_A_BOX_ROW if window.mask is None else _BYTE_VOTES_NS_A_ROW
        votes = _BYTE_VOTES_NS + a_row * rows
    engine = min(_STENCIL_NS_A_BYTE * window.samples * itemsize, votes)
    a_class = _CLASS_NS + _CLASS_NS_A_BYTE * itemsize + _CALLS_NS / size
    if window.mask is not None:
        a_class += _CLASS_NS_A_FOOTPRINT_ROW * rows
    return engine / a_class


def _vote(value: np.generic, count: Any, most: Any, winner: Any) -> tuple[Any, Any]:
    return np.maximum(count, most), np.where(count > most, value, winner)


def _with_holes(nodata: np.generic, sample: Any, winner: Any) -> Any:
    return np.where(sample == nodata, sample, winner)
