"""Runs a plan: picks the backend, and takes the array to the canonical layout and back."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from .. import _backends
from .._backends import Backend
from .._work import Array, Job, Reduction, Selection
from . import arrays
from .layout import Layout, compact_layout

_STORAGE = {np.dtype(bool): np.dtype(np.uint8), np.dtype(np.float16): np.dtype(np.float32)}


class Plan(NamedTuple):
    """A checked call, apart from its arrays. The job's window follows `axes`."""

    name: str
    job: Job
    axes: tuple[int, ...]
    channel: int | None
    result: np.dtype


def storage_type(dtype: np.dtype) -> np.dtype:
    """The type in which the engines see samples of `dtype`; it holds them all exactly."""
    return _STORAGE.get(dtype, dtype)


def execute(plan: Plan, image: Array, out: Array | None, backend_name: str) -> Array:
    on_gpu = arrays.on_gpu(image)
    backend = _backends.choose(backend_name, on_gpu)
    with arrays.device_of(image):
        if out is None:
            out = arrays.namespace(image).empty(image.shape, plan.result)
        if image.size == 0:
            return out
        if on_gpu == (backend.xp is not np):
            _run_in_place(backend, plan, image, out)
            return out
        moved = image.get() if on_gpu else backend.xp.asarray(_dense(np, image, plan.job.source))
        result = backend.xp.empty(image.shape, plan.result)
        _run_in_place(backend, plan, moved, result)
        out[...] = arrays.namespace(image).asarray(result) if on_gpu else result.get()
    return out


def _run_in_place(backend: Backend, plan: Plan, image: Array, out: Array) -> None:
    """Filter an image that already lives where the backend computes."""
    xp = backend.xp
    layout, job = _canonical(plan, image.shape)
    source = _dense(xp, layout.arrange(image), job.source).reshape(layout.shape)
    target = layout.arrange(out)
    if _is_dense(target, job.result) and not xp.may_share_memory(source, target):
        _run_job(backend, job, source, target.reshape(layout.shape))
    else:
        result = xp.empty(layout.shape, job.result)
        _run_job(backend, job, source, result)
        with np.errstate(over="ignore"):  # float16 overflows to infinity, like any float
            target[...] = result.reshape(target.shape)


@functools.lru_cache(maxsize=256)
def _canonical(plan: Plan, shape: tuple[int, ...]) -> tuple[Layout, Job]:
    layout = compact_layout(shape, plan.axes, plan.job.window)
    return layout, plan.job.along(layout.positions)


def _run_job(backend: Backend, job: Job, source: Array, result: Array) -> None:
    if isinstance(job.operation, Selection):
        backend.select(job, source, result)
    else:
        backend.reduce(job, source, result)
    if job.source.itemsize == 8 and job.source.kind != "f" and _smooths_integers(job):
        _confine_to_window(backend, job, source, result)


def _smooths_integers(job: Job) -> bool:
    if job.result != job.source:
        return False
    if isinstance(job.operation, Selection):
        return job.operation.averages
    return job.operation.formula not in ("minimum", "maximum", "variance", "weighted_sum")


def _confine_to_window(backend: Backend, job: Job, source: Array, result: Array) -> None:
    """Means of 64-bit integers pass through float64, which alone would not keep a constant."""
    xp, bound = backend.xp, backend.xp.empty_like(result)
    box = job.window._replace(mask=None, weights=None)
    for formula, limit in (("minimum", xp.maximum), ("maximum", xp.minimum)):
        backend.reduce(job._replace(operation=Reduction(formula), window=box), source, bound)
        limit(result, bound, out=result)


def _is_dense(array: Array, dtype: np.dtype) -> bool:
    flags = array.flags
    return array.dtype == dtype and flags.c_contiguous and getattr(flags, "aligned", True)


def _dense(xp: Array, array: Array, dtype: np.dtype) -> Array:
    return array if _is_dense(array, dtype) else xp.array(array, dtype, order="C")
