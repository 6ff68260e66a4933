"""Applies filters to pixels that may lie in a file, a block at a time as the writer asks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .. import _backends
from .._backends import BackendName
from .._batches.chain import Chain, Filter, plans_of
from .._files import sliceable
from .._files.picture import Picture
from .._files.sliceable import Sliceable
from .._plan.plan import Plan
from .._plan.tiling import OnDemand

_WORKING_BLOCKS = 6  # a filter's input, result and scratch; a block of bytes is not cut further


@dataclass(frozen=True)
class Streamer:
    picture: Picture
    backend: BackendName
    reserve: Callable[[int], None]  # takes the bytes about to be held, and may refuse them

    def plans(self, filter: Filter, pixels: Sliceable) -> tuple[Plan, ...]:
        return plans_of(filter, tuple(pixels.shape), pixels.dtype, self.backend) or ()

    def apply(self, filter: Filter, pixels: Sliceable) -> Sliceable:
        plans = () if isinstance(pixels, np.ndarray) else self.plans(filter, pixels)
        if not plans or not all(plan.traits.is_local for plan in plans):
            return Chain(filter)(self.held(pixels), backend=self.backend)
        backend = _backends.load(self.backend)
        for plan in plans:
            pixels = OnDemand(backend, plan, pixels, _WORKING_BLOCKS * sliceable.BLOCK_BYTES)
            # Writers ask page by page, and each page would filter its neighbours anew.
            if sum(map(bool, plan.halo(len(pixels.shape)))) > 2:
                pixels = sliceable.stored(pixels, self.picture, pixels.tile_shape(pixels.shape))
        return pixels

    def held(self, pixels: Sliceable, growth: int = 1) -> np.ndarray:
        if not isinstance(pixels, np.ndarray):
            self.reserve(growth * sliceable.size_in_bytes(pixels))
        return sliceable.whole(pixels)
