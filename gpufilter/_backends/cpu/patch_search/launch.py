"""Cuts an array into the tiles of the kernel for non-local means."""

from __future__ import annotations

import functools
import math

import numpy as np

from ...._integers import ceil_div
from ...._work import Job, PatchSearch
from ... import Prepared
from ...borders import source_indices
from ...patch_search import as_triple, search_of
from ..launch import Launch
from .shifts import emit
from .tile import AXES, MOST_UNROLLED_CHANNELS, Specification

# By the filtered axes. Timed: larger tiles have less halo, but leave the L2 cache.
_TILES = {2: (1, 96, 256), 3: (24, 32, 96)}
_COST_A_SHIFT = 2


def prepare_patch_search(job: Job[PatchSearch], source: np.ndarray, _: np.ndarray) -> Prepared:
    return _prepared(job, source.shape)


@functools.lru_cache(maxsize=32)
def _prepared(job: Job[PatchSearch], shape: tuple[int, ...]) -> Launch:
    channels, search = shape[-1], search_of(job, shape[-1])
    lengths, modes = as_triple(shape[1:-1], 1), as_triple(job.modes, "nearest")
    arguments = {
        "channels": channels,
        "numbers": np.array([search.scale, search.bias]),
        "special": np.array([job.cval, job.nodata if job.has_nodata else 0], job.source),
    }
    tasks, longest = shape[0], _TILES[len(job.modes)]
    for i, (axis, length, halo) in enumerate(zip(AXES, lengths, search.halo, strict=True)):
        side = ceil_div(length, ceil_div(length, longest[i]))
        tasks *= ceil_div(length, side)
        arguments |= {
            f"{axis}_length": length,
            f"{axis}_tile": side,
            f"{axis}_reach": search.reach[i],
            f"{axis}_sources": source_indices(-halo, length + halo, length, modes[i]),
        }
    known_channels = channels if channels <= MOST_UNROLLED_CHANNELS else None
    specification = Specification(
        job.source, job.result, search.work, search.patch, known_channels, job.has_nodata
    )
    work = math.prod(shape) * search.shifts * _COST_A_SHIFT
    return Launch(emit, specification, arguments, tasks=tasks, work=work)
