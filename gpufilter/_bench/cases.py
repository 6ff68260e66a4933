"""What is timed."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import _sample
from .._filters.catalogue import CATALOGUE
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
        window = (
            f" σ={self.sigma:g}"
            if self.filter == "gaussian"
            else f" {self.window}" * self.has_window
        )
        return f"{self.filter}{window} {self.dtype}"

    @property
    def has_window(self) -> bool:
        return bool({"size", "max_size", "weights"} & CATALOGUE[self.filter].arguments.keys())

    @property
    def sigma(self) -> float:
        """That of the Gaussian which fills the window."""
        return max(self.window - 1, 1) / 8

    @property
    def arguments(self) -> dict[str, Any]:
        entry = CATALOGUE[self.filter]
        own: dict[str, Any] = dict.fromkeys(
            {"size", "max_size"} & set(entry.arguments), self.window
        )
        if self.filter == "gaussian":
            own["sigma"] = self.sigma
        if self.filter == "mmse":
            own["mode"] = "constant"  # as SciPy's wiener; the border enters the noise estimate
        if "weights" in entry.example:
            weights = np.random.default_rng(0).random((self.window,) * 2, np.float32)
            own["weights"] = weights / weights.sum()
        return entry.example | own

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
