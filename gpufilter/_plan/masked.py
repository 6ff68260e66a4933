"""Masked arrays of NumPy and Dask: their mask becomes `valid`, and the result gets one too."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import containers
from .._procedures import presence
from .._work import Array, Job, Operation
from .call import Probe, gaps_of
from .entry import filtered
from .plan import Plan


def filtered_masked(
    planner: Callable[..., Probe],
    image: Array,
    out: Array,
    args: tuple[Any, ...],
    kwargs: dict[str, Any],
) -> Array:
    name, is_lazy = planner.__name__, containers.LAZY.matches(image)
    if out is not None and not is_lazy and not isinstance(out, np.ma.MaskedArray):
        raise TypeError("out must be a masked array, as the image is")
    masked = sys.modules["dask.array"].ma if is_lazy else np.ma
    data, valid = masked.getdata(image), ~masked.getmaskarray(image)
    probe = Probe(image.shape, image.dtype)
    if given := gaps_of(name, probe, {"valid": kwargs.get("valid")}).mask:
        valid = valid & (given.array if is_lazy else containers.to_host(given.array))
    planned = planner(probe, *args, **kwargs | {"valid": valid})
    mask = ~_has_value(planned.plans[0], data, valid)
    result = filtered(data, out if out is None or is_lazy else out.data, lambda _: planned)
    if out is not None:
        out.mask = mask
        return out
    model = image._meta if is_lazy else image
    fill_value = model.fill_value if result.dtype == image.dtype else None
    return masked.masked_array(result, mask, fill_value=fill_value)


def _has_value(plan: Plan, data: Array, valid: Array) -> Array:
    job = plan.job
    if not presence.needs_search(job):
        return valid
    present = valid & presence.is_present(job.nodata, data) if job.has_nodata else valid
    flags = present.view(np.uint8)
    found = [
        filtered(flags, None, functools.partial(_searching, plan, search))
        for search in presence.searches_of(job)
    ]
    is_computed = presence.is_computed(job, present, *found)
    if job.holes == "only":
        return is_computed | valid
    return is_computed | (valid & ~present) if job.has_nodata else is_computed


def _searching(plan: Plan, search: Job[Operation], flags: Probe) -> Probe:
    own = plan._replace(job=search, result=search.result, refuses_negatives=False, extras=())
    return flags._replace(plans=(own,))
