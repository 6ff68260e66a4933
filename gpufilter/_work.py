"""Frozen descriptions of the work that a filter call comes down to.

They hold no arrays and no shapes, so they can key caches and travel to other processes.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np

Array: TypeAlias = Any
"""A NumPy or CuPy array; in the public functions, also whatever converts to one."""

MODES = ("reflect", "mirror", "nearest", "wrap", "constant")
MAX_WINDOW = 2**24


class Window(NamedTuple):
    """The samples around a pixel. Every tuple has one entry for each filtered axis."""

    sizes: tuple[int, ...]
    before: tuple[int, ...]  # samples that precede the pixel
    mask: bytes | None = None  # a footprint, in C order
    weights: tuple[tuple[float, ...], ...] | None = None  # separable; Python ints are exact

    @classmethod
    def centred(cls, sizes: tuple[int, ...]) -> Window:
        return cls(sizes, tuple([size // 2 for size in sizes]))

    @property
    def samples(self) -> int:
        return math.prod(self.sizes) if self.mask is None else self.mask.count(1)

    @property
    def after(self) -> tuple[int, ...]:
        return tuple(k - 1 - before for k, before in zip(self.sizes, self.before, strict=True))

    @property
    def footprint(self) -> np.ndarray:
        if self.mask is None:
            return np.ones(self.sizes, bool)
        return np.frombuffer(self.mask, bool).reshape(self.sizes)

    def along(self, positions: tuple[int | None, ...]) -> Window:
        """The window on these of its axes; None stands for a new axis, one sample long."""
        return Window(
            pick(self.sizes, positions, 1),
            pick(self.before, positions, 0),
            self.mask,
            self.weights and pick(self.weights, positions, (1,)),
        )


def pick(values: tuple[Any, ...], positions: tuple[int | None, ...], new: Any) -> tuple[Any, ...]:
    return tuple(new if at is None else values[at] for at in positions)


class Reduction(NamedTuple):
    """Combine a rectangular window one axis at a time, by a formula of `_backends.formulas`."""

    formula: str
    parameters: tuple[float, ...] = ()


class Selection(NamedTuple):
    """Take one rank of the sorted window or, with the rule "trim", average its middle ranks."""

    rule: str  # "rank", "percentile" or "trim"
    value: float

    @property
    def averages(self) -> bool:
        return self.rule == "trim"

    def first_rank(self, present: Any, samples: int) -> np.ndarray:
        """The lowest rank taken when `present` of the window's `samples` are not nodata."""
        present = np.maximum(present, 1).astype(np.int64)
        if self.rule == "percentile":
            return np.minimum(present - 1, (present * float(self.value) / 100).astype(np.int64))
        if self.rule == "trim":
            return present * int(self.value) // samples
        span = max(samples - 1, 1)
        return (2 * int(self.value) * (present - 1) + span) // (2 * span)


Operation: TypeAlias = Reduction | Selection


class Job(NamedTuple):
    """One operation on arrays of the canonical shape (batch, *filtered axes, channels)."""

    operation: Any  # an Operation; each engine takes its own kind
    window: Window
    modes: tuple[str, ...]
    source: np.dtype
    result: np.dtype
    # Bytes of the source type, because a NaN would never equal itself in a cache key.
    cval_bytes: bytes
    nodata_bytes: bytes | None

    @property
    def cval(self) -> Any:
        return np.frombuffer(self.cval_bytes, self.source)[0]

    @property
    def nodata(self) -> Any:
        return self.nodata_bytes and np.frombuffer(self.nodata_bytes, self.source)[0]

    @property
    def has_nodata(self) -> bool:
        return self.nodata_bytes is not None

    def along(self, positions: tuple[int | None, ...]) -> Job:
        modes = pick(self.modes, positions, "nearest")
        return self._replace(window=self.window.along(positions), modes=modes)
