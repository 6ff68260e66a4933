"""Frozen descriptions of the work that a filter call comes down to.

They hold no arrays and no shapes, so they can key caches and travel to other processes.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, Generic, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np

from . import _kept

if TYPE_CHECKING:
    from ._backends.formulas import Formula
    from ._backends.stencil_formulas import StencilFormula

Array: TypeAlias = Any
"""A NumPy or CuPy array; in the public functions, also whatever converts to one."""

MODES = ("reflect", "mirror", "nearest", "wrap", "constant")
SHRINK = "shrink"  # a further mode, in which the samples beyond the edge are missing
Holes: TypeAlias = Literal["keep", "fill", "only"]
MAX_CHANNELS = 4  # of a pixel, interleaved on the last axis
MAX_WINDOW = 2**24  # samples, where each one costs; also the longest side
MAX_BOX = 2**28  # samples of a reduction's box, whose halo is still read in full
_WEIGHT_BYTES = 32  # of a float in a tuple, and of a tap with its place
_MASK_COPIES = 3  # measured: the key of a call and its plans each hold one


class Meaning(NamedTuple):
    """What an image's container says beyond its samples."""

    dims: tuple[Any, ...] = ()  # the axes' names
    missing_values: tuple[float, ...] = ()
    is_bfloat16: bool = False  # NumPy has no such type, so the samples are float32


class Window(NamedTuple):
    """The samples around a pixel. Every tuple has one entry for each filtered axis."""

    sizes: tuple[int, ...]
    before: tuple[int, ...]  # samples that precede the pixel
    mask: bytes | None = None  # a footprint, in C order
    weights: tuple[tuple[float, ...], ...] | None = None  # separable; Python ints are exact

    @classmethod
    def centred(cls, sizes: tuple[int, ...]) -> Window:
        return cls(sizes, tuple([size // 2 for size in sizes]))

    @classmethod
    def reaching(
        cls, before: Iterable[int], after: Iterable[int], lengths: Sequence[int]
    ) -> Window:
        """A box with so many samples on either side, but no more than its axis is long."""
        before, after = (tuple(map(min, side, lengths)) for side in (before, after))
        return cls(tuple(a + b + 1 for a, b in zip(before, after, strict=True)), before)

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

    def changes(self, axis: int) -> bool:
        """Whether filtering along that axis does anything."""
        return self.sizes[axis] > 1 or (self.weights is not None and self.weights[axis] != (1,))

    def along(self, positions: tuple[int | None, ...]) -> Window:
        """The window on these of its axes, in this order.

        None stands for a new axis. Those that come or go are one sample long.
        """
        mask, order = self.mask, [at for at in positions if at is not None]
        if mask and order != sorted(order):
            mask = np.moveaxis(self.footprint, order, range(len(order))).tobytes()
        return Window(
            pick(self.sizes, positions, 1),
            pick(self.before, positions, 0),
            mask,
            self.weights and pick(self.weights, positions, (1,)),
        )


@_kept.cache(32)
def gaussian_window(sigmas: tuple[float, ...], sizes: tuple[int, ...] | None = None) -> Window:
    weights = []
    for sigma, size in zip(sigmas, sizes or gaussian_sizes(sigmas), strict=True):
        with np.errstate(over="ignore"):
            exponents = -0.5 * ((np.arange(size) - size // 2) / (sigma or 1)) ** 2
        weights.append(tuple(np.exp(exponents).tolist()) if sigma and size > 1 else (1,))
    return Window.centred(tuple(map(len, weights)))._replace(weights=tuple(weights))


def gaussian_sizes(sigmas: tuple[float, ...]) -> tuple[int, ...]:
    return tuple([2 * int(min(4 * sigma, MAX_WINDOW) + 0.5) + 1 for sigma in sigmas])


def layered(sizes: tuple[int, ...]) -> tuple[int, int, int]:
    """The layers, rows and columns of a box. All axes before its last two count as layers."""
    *layers, rows, columns = 1, *sizes
    return math.prod(layers), rows, columns


def pick(values: tuple[Any, ...], positions: tuple[int | None, ...], new: Any) -> tuple[Any, ...]:
    return tuple(new if at is None else values[at] for at in positions)


class Traits(NamedTuple):
    """What the generic layers need to know of an operation. Each default is the harmless one."""

    is_local: bool = True  # False if a pixel depends on samples beyond the window
    joins_channels: bool = False  # a pixel's channels are filtered together
    is_mean: bool = False  # a result always lies between its window's extremes
    drops_idle_axes: bool = False  # an axis with a window of one may count as a batch
    bytes_per_sample: int = 0  # of working memory at its peak, if above the usual estimate
    windows: tuple[Window, ...] = ()  # of its parts, if it has several
    reads_centre: bool = True  # it has no value for a pixel whose own sample is missing
    # If it hands missing samples on to its parts: the windows that must each hold a sample.
    supports: tuple[Window, ...] = ()


class Reduction(NamedTuple):
    """Combine the states of a window's samples, by a formula."""

    formula: type[Formula]
    parameters: tuple[float, ...] = ()
    adds_in_groups: bool = False  # the engine does, and so rounds less

    @property
    def traits(self) -> Traits:
        kind = self.formula
        return Traits(is_mean=kind.is_mean, drops_idle_axes=True, reads_centre=kind.reads_centre)


class Selection(NamedTuple):
    """Take one rank of the sorted window, or average some around its middle.

    "trim" leaves out so many at each end, and "middle" all but one or two.
    """

    rule: Literal["rank", "percentile", "trim", "middle"]
    value: float = 0

    @property
    def traits(self) -> Traits:
        return Traits(is_mean=self.averages, drops_idle_axes=True, reads_centre=False)

    @property
    def averages(self) -> bool:
        return self.rule in ("trim", "middle")

    @property
    def sums(self) -> bool:
        """Whether samples may lie between the two ends of its average."""
        return self.rule == "trim"

    def first_rank(self, present: Any, samples: int) -> np.ndarray:
        """The lowest rank taken when `present` of the window's `samples` are not nodata."""
        present = np.maximum(present, 1).astype(np.int64)
        if self.rule == "percentile":
            return np.minimum(present - 1, (present * float(self.value) / 100).astype(np.int64))
        if self.rule == "trim":
            return present * int(self.value) // samples
        if self.rule == "middle":
            return (present - 1) // 2
        span = max(samples - 1, 1)
        return (2 * int(self.value) * (present - 1) + span) // (2 * span)


class Stencil(NamedTuple):
    """Visit groups of taps around each pixel, by a formula."""

    formula: type[StencilFormula]
    parameters: tuple[float, ...]
    groups: tuple[int, ...]  # the number of taps in each
    point_bytes: bytes  # int64 (layer, row, column) of each tap, from the window's corner
    weight_bytes: bytes  # float64

    @classmethod
    def over(
        cls,
        formula: type[StencilFormula],
        masks: np.ndarray,
        parameters: tuple[float, ...] = (),
        weights: Any = 1,
    ) -> Stencil:
        """From boolean masks of the shape (groups, *window), and weights of the window's shape."""
        boxes = masks.reshape(len(masks), *layered(masks.shape[1:]))
        groups = tuple(int(np.count_nonzero(box)) for box in boxes)
        points = np.empty((sum(groups), 3), np.int64)
        for axis, places in enumerate(np.indices(boxes.shape[1:], sparse=True)):
            points[:, axis] = np.broadcast_to(places, boxes.shape)[boxes]
        listed = np.broadcast_to(np.asarray(weights, np.float64), masks.shape)[masks]
        return cls(formula, parameters, groups, points.tobytes(), listed.tobytes())

    @property
    def traits(self) -> Traits:
        kind = self.formula
        return Traits(
            is_mean=kind.is_mean,
            joins_channels=kind.joins_channels,
            drops_idle_axes=not kind.joins_channels,
            reads_centre=kind.reads_centre,
        )

    @property
    def points(self) -> np.ndarray:
        return np.frombuffer(self.point_bytes, np.int64).reshape(-1, 3)

    def coordinates(self, sizes: tuple[int, ...]) -> tuple[np.ndarray, ...]:
        """Of the taps, for each axis of their window."""
        return np.unravel_index(np.ravel_multi_index(tuple(self.points.T), layered(sizes)), sizes)

    @property
    def weights(self) -> np.ndarray:
        return np.frombuffer(self.weight_bytes, np.float64)


class PatchSearch(NamedTuple):
    """Average samples by how alike their patches are. The job's window covers the patches too."""

    patch: tuple[int, ...]  # its odd sides; the canonical layout has the same axes
    h: float
    sigma: float

    @property
    def traits(self) -> Traits:
        return Traits(is_mean=True, joins_channels=True, bytes_per_sample=10)  # a padded copy


class Procedure(NamedTuple):
    """Several steps, from `_procedures`. The job's window is how far they reach together."""

    # A module's own function, so that it hashes and pickles. It takes the engines, the source, the
    # result, the parameters and the job's extras.
    run: Callable[..., None]
    parameters: tuple[object, ...] = ()
    traits: Traits = Traits()


Operation: TypeAlias = Reduction | Selection | Stencil | PatchSearch | Procedure
Kind = TypeVar("Kind", bound=Operation, covariant=True)
OtherKind = TypeVar("OtherKind", bound=Operation)


class Job(NamedTuple, Generic[Kind]):
    """One operation on arrays of the canonical shape (batch, *filtered axes, channels)."""

    operation: Kind
    window: Window
    modes: tuple[str, ...]
    source: np.dtype
    result: np.dtype
    # Bytes of the source type, because a NaN would never equal itself in a cache key.
    cval_bytes: bytes
    nodata_bytes: bytes | None
    has_mask: bool = False  # its first further array is 0 where a sample is missing
    # An engine only tells "keep" from the others, and may leave anything for an empty window.
    holes: Holes = "keep"

    @property
    def cval(self) -> Any:
        return np.frombuffer(self.cval_bytes, self.source)[0]

    @property
    def nodata(self) -> Any:
        return self.nodata_bytes and np.frombuffer(self.nodata_bytes, self.source)[0]

    @property
    def has_nodata(self) -> bool:
        return self.nodata_bytes is not None

    @property
    def has_gaps(self) -> bool:
        """Whether a window may lack samples."""
        return self.has_nodata or self.has_mask or SHRINK in self.modes

    @property
    def has_wide_integers(self) -> bool:
        """Whether float64 cannot hold every sample."""
        return self.source.kind != "f" and self.source.itemsize == 8

    @property
    def table_bytes(self) -> int:
        """About what its windows and its taps take."""
        windows = self.window, *self.operation.traits.windows
        masks = sum(len(own.mask or b"") for own in windows)
        weights = sum(len(line) for own in windows for line in own.weights or ())
        taps = sum(self.operation.groups) if isinstance(self.operation, Stencil) else 0
        return _MASK_COPIES * masks + _WEIGHT_BYTES * (weights + taps)

    @property
    def keeps_holes(self) -> bool:
        return self.holes == "keep"

    def __hash__(self) -> int:  # mypy holds a formula's class, and so a job, to be unhashable
        return tuple.__hash__(self)  # type: ignore[arg-type]

    def doing(self, operation: OtherKind) -> Job[OtherKind]:
        return Job(operation, *self[1:])

    def along(self, positions: tuple[int | None, ...]) -> Job[Kind]:
        """For an operation that has no taps or parts of its own; see `reshaping.along`."""
        modes = pick(self.modes, positions, "nearest")
        return self._replace(window=self.window.along(positions), modes=modes)
