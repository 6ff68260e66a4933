"""What the backends' engines for non-local means share.

A sample's weight is 2**min(0, bias − S). S sums the squares of the differences between two patches,
each times `scale`. Where samples are missing, S is scaled up to a whole patch.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._work import Job, PatchSearch
from .samples import float_type

Triple = tuple[int, int, int]  # layers, rows and columns; a plane has one layer


class Search(NamedTuple):
    work: np.dtype
    patch: Triple
    reach: Triple  # of the shifts, on each side
    scale: Any
    bias: Any

    @property
    def halo(self) -> tuple[int, ...]:
        return tuple(own + side // 2 for own, side in zip(self.reach, self.patch, strict=True))

    @property
    def shifts(self) -> int:
        return math.prod(2 * own + 1 for own in self.reach)


def search_of(job: Job[PatchSearch], channels: int) -> Search:
    (patch, h, sigma), work = job.operation, float_type(job.source, job.result)
    reach = [before - side // 2 for before, side in zip(job.window.before, patch, strict=True)]
    most, to_log2 = float(np.finfo(work).max), math.log2(math.e)
    scale = math.sqrt(to_log2 / (math.prod(patch) * channels)) / h
    bias = 2 * to_log2 * (sigma / h) * (sigma / h)
    numbers = (work.type(min(own, most)) for own in (scale, bias))
    return Search(work, as_triple(patch, 1), as_triple(reach, 0), *numbers)


def as_triple(values: Any, first: Any) -> Any:
    return (first, *values)[-3:]
