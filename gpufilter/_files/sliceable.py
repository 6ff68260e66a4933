"""Arrays that need not be in memory. Writers pull blocks from them, and they from their sources."""

from __future__ import annotations

import itertools
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import IO, TYPE_CHECKING, Any, TypeAlias

import numpy as np

from .._integers import ceil_div

if TYPE_CHECKING:
    from .picture import Picture

Region: TypeAlias = tuple[slice, ...]  # with a start and a stop for every axis
Sliceable: TypeAlias = Any
"""Has `shape` and `dtype`, and gives a NumPy array for a Region. A NumPy array is one."""

# A few blocks are under way at once. Smaller ones filter more halo; `bench/folders.py` shows both.
BLOCK_BYTES = 2**24
HELD_BYTES = 2**25  # up to here, pixels are simply held in memory
_SHORTEST_READ = 2**13  # a read costs as much as copying this many bytes more


class Computed:
    def __init__(self, shape: Sequence[int], dtype: Any, compute: Callable[[Region], Any]) -> None:
        self.shape, self.dtype, self._compute = tuple(shape), np.dtype(dtype), compute

    def __getitem__(self, region: Region) -> np.ndarray:
        return self._compute(region)


class RawArray:
    """In C order in a file. Unlike a memory map, it takes no memory and reports a full disk."""

    def __init__(self, file: IO[bytes], offset: int, shape: Sequence[int], dtype: Any) -> None:
        self.shape, self.dtype = tuple(shape), np.dtype(dtype)
        self._file: Any = file
        self._offset, self._lock = offset, threading.Lock()

    def __getitem__(self, region: Region) -> np.ndarray:
        wider = list(region)
        for axis in reversed(range(len(region))):
            if math.prod(self.shape[axis:]) * self.dtype.itemsize <= _SHORTEST_READ:
                wider[axis] = slice(0, self.shape[axis])
        block = np.empty(extent(wider), self.dtype)
        with self._lock:
            for run in self._runs(wider, block):
                if self._file.readinto(run) != run.size:
                    raise ValueError("the file is cut short")
        return block[within(region, wider)]

    def __setitem__(self, region: Region, block: np.ndarray) -> None:
        with self._lock:
            for run in self._runs(region, np.ascontiguousarray(block, self.dtype)):
                self._file.write(run)

    def _runs(self, region: Sequence[slice], block: np.ndarray) -> Iterator[np.ndarray]:
        """The block's stretches of bytes that lie together in the file, which is moved to each."""
        cut = [axis for axis, length in enumerate(self.shape) if block.shape[axis] != length]
        outer = max(cut, default=0)
        strides = [math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))]
        corner = sum(own.start * stride for own, stride in zip(region, strides, strict=True))
        for index in np.ndindex(block.shape[:outer]):
            at = corner + sum(i * stride for i, stride in zip(index, strides, strict=False))
            self._file.seek(self._offset + at * self.dtype.itemsize)
            yield block[index].reshape(-1).view(np.uint8)


def everything(shape: Sequence[int]) -> Region:
    return tuple(slice(0, length) for length in shape)


def extent(region: Sequence[slice]) -> tuple[int, ...]:
    return tuple(own.stop - own.start for own in region)


def within(region: Sequence[slice], outer: Sequence[slice]) -> Region:
    pairs = zip(region, outer, strict=True)
    return tuple(slice(own.start - other.start, own.stop - other.start) for own, other in pairs)


def size_in_bytes(array: Sliceable) -> int:
    return math.prod(array.shape) * array.dtype.itemsize


def block_shape(array: Sliceable, unit: Sequence[int] | None = None) -> list[int]:
    """Of about BLOCK_BYTES, in whole units, and cut from the outer axes first."""
    shape = [max(length, 1) for length in array.shape]
    for axis, step in enumerate(unit or [1] * len(shape)):
        others = math.prod(shape) // shape[axis] * array.dtype.itemsize
        if shape[axis] * others > BLOCK_BYTES:
            shape[axis] = min(shape[axis], max(BLOCK_BYTES // others // step, 1) * step)
    return shape


def regions(shape: Sequence[int], sides: Sequence[int]) -> Iterator[Region]:
    cuts = (
        [slice(i * step, min(i * step + step, length)) for i in range(ceil_div(length, step))]
        for length, step in zip(shape, sides, strict=True)
    )
    return itertools.product(*cuts)


def whole(array: Sliceable) -> np.ndarray:
    return array if isinstance(array, np.ndarray) else array[everything(array.shape)]


def copy(source: Sliceable, target: Any, sides: Sequence[int] | None = None) -> None:
    for region in regions(source.shape, sides or block_shape(source)):
        target[region] = source[region]


def stored(array: Sliceable, picture: Picture, sides: Sequence[int] | None = None) -> Sliceable:
    """Computed once, for what is read again and again: in memory, or else in a nameless file."""
    import tempfile

    if isinstance(array, np.ndarray | RawArray):
        return array
    if size_in_bytes(array) <= HELD_BYTES:
        return whole(array)
    file = picture.resources.enter_context(tempfile.TemporaryFile(dir=picture.scratch_folder))  # noqa: SIM115
    copy(array, spool := RawArray(file, 0, array.shape, array.dtype), sides)
    return spool


def mapped(
    function: Callable[..., np.ndarray], *sources: Sliceable, axis: int | None = None
) -> Sliceable:
    """A function of single pixels, whose channels lie along `axis`. It may add an axis of them.

    The other sources broadcast to the first. Arrays in memory give an array at once.
    """
    if all(isinstance(source, np.ndarray) for source in sources):
        return function(*sources)
    shape = list(sources[0].shape)

    def needed(source: Sliceable, region: Sequence[slice]) -> Region:
        lengths = enumerate(source.shape)
        return tuple(slice(0, n) if i == axis or n == 1 else region[i] for i, n in lengths)

    one_pixel = [slice(0, 1)] * len(shape)
    with np.errstate(all="ignore"):
        model = function(*(np.zeros(extent(needed(s, one_pixel)), s.dtype) for s in sources))
    if axis is not None:
        shape[axis : axis + 1] = [model.shape[axis]]

    def compute(region: Region) -> np.ndarray:
        result = function(*(source[needed(source, region)] for source in sources))
        return result if axis is None else result[(*[slice(None)] * axis, region[axis])]

    return Computed(shape, model.dtype, compute)


def plane_of(array: Sliceable, index: tuple[int, ...]) -> Sliceable:
    """array[index], for the first few axes."""
    if isinstance(array, np.ndarray) or not index:
        return array[index] if index else array
    leading = [slice(i, i + 1) for i in index]
    return Computed(
        array.shape[len(index) :],
        array.dtype,
        lambda own: array[(*leading, *own)][(0,) * len(index)],
    )


def stacked(planes: Sequence[Sliceable], leading: Sequence[int]) -> Sliceable:
    """Planes of one shape, laid in C order along new first axes."""
    if not leading:
        return planes[0]
    numbers = np.arange(len(planes)).reshape(leading)

    def compute(region: Region) -> np.ndarray:
        chosen, inner = numbers[region[: len(leading)]], region[len(leading) :]
        block = np.empty(extent(region), planes[0].dtype)
        for index, number in np.ndenumerate(chosen):
            block[index] = planes[int(number)][inner]
        return block

    return Computed((*leading, *planes[0].shape), planes[0].dtype, compute)


def with_new_axis(array: Sliceable, axis: int) -> Sliceable:
    def compute(region: Region) -> np.ndarray:
        return np.expand_dims(array[(*region[:axis], *region[axis + 1 :])], axis)

    return Computed((*array.shape[:axis], 1, *array.shape[axis:]), array.dtype, compute)
