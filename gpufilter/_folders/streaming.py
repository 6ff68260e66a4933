"""Applies filters to pixels that may lie in a file, a block at a time as the writer asks."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _backends
from .._backends import BackendName
from .._batches.chain import Chain, Filter, plans_of
from .._files import sliceable
from .._files.picture import Picture
from .._files.sliceable import Sliceable
from .._plan.extras import Companion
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

    def apply(
        self, filter: Callable[..., Any], pixels: Sliceable, valid: Sliceable = None
    ) -> Sliceable:
        """`valid` is zero where samples are missing. With it, the filter is a single one."""
        plans = () if isinstance(pixels, np.ndarray) else self._masked_plans(filter, pixels, valid)
        if not plans or not all(plan.traits.is_local for plan in plans):
            if valid is not None:
                filter = functools.partial(filter, valid=self.held(valid) != 0)
            return Chain(filter)(self.held(pixels), backend=self.backend)
        backend = _backends.load(self.backend)
        for plan in plans:
            pixels = OnDemand(backend, plan, pixels, _WORKING_BLOCKS * sliceable.BLOCK_BYTES)
            # Writers ask page by page, and each page would filter its neighbours anew.
            if sum(map(bool, plan.halo(len(pixels.shape)))) > 2:
                pixels = sliceable.stored(pixels, self.picture, pixels.tile_shape(pixels.shape))
        return pixels

    def _masked_plans(
        self, filter: Callable[..., Any], pixels: Sliceable, valid: Sliceable
    ) -> tuple[Plan, ...]:
        if valid is None:
            return self.plans(filter, pixels)
        # A filter takes only real arrays, so the mask replaces a stand-in among the plan's extras.
        (plan,) = self.plans(functools.partial(filter, valid=np.ones(1, bool)), pixels)
        mask = Companion(sliceable.mapped(lambda own: own != 0, valid))
        return (plan._replace(extras=(mask, *plan.extras[1:])),)

    def held(self, pixels: Sliceable, growth: int = 1) -> np.ndarray:
        if not isinstance(pixels, np.ndarray):
            self.reserve(growth * sliceable.size_in_bytes(pixels))
        return sliceable.whole(pixels)
