"""What is timed."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import _sample
from .._filters.catalogue import CATALOGUE
from .._filters.linear import sigma_filling
from .._plan.call import Probe
from .._plan.plan import Plan


class Case(NamedTuple):
    filter: str
    window: int
    dtype: str
    shape: tuple[int, int]
    batch: int = 1

    @property
    def label(self) -> str:
        if "sigma" in self._window_arguments:
            return f"{self.filter} σ={self.sigma:g} {self.dtype}"
        if self._window_arguments:
            return f"{self.filter} {self.window} {self.dtype}"
        return f"{self.filter} {self.dtype}"

    @property
    def _window_arguments(self) -> dict[str, Any]:
        entry = CATALOGUE[self.filter]
        if entry.for_window:
            return entry.for_window(self.window)
        return {"size": self.window} if "size" in entry.arguments else {}

    @property
    def sigma(self) -> float:
        """That of the Gaussian which fills the window."""
        return sigma_filling(self.window)

    @property
    def arguments(self) -> dict[str, Any]:
        return CATALOGUE[self.filter].example | self._window_arguments

    def function(self, backend: str) -> Callable[..., Any]:
        return functools.partial(
            CATALOGUE[self.filter].function, axes=(-2, -1), backend=backend, **self.arguments
        )

    def plan(self) -> Plan:
        return self.function("numpy")(Probe(self.shape, np.dtype(self.dtype))).plans[0]

    def images(self) -> np.ndarray:
        return _batch(self.shape, self.dtype, self.batch)


@functools.lru_cache(maxsize=2)
def _batch(shape: tuple[int, int], dtype: str, count: int) -> np.ndarray:
    return np.stack([_sample.benchmark_image(*shape, dtype, seed) for seed in range(count)])
