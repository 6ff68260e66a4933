"""Ways to correlate a tile with NumPy's FFT: along all axes, or along just one."""

from __future__ import annotations

import functools
import math
from typing import Final, NamedTuple

import numpy as np

from .... import _kept
from ...._integers import ceil_div
from ...._work import Job, Stencil
from ...dense import kernel_of
from ..compiling.processors import host
from ..launch import Launch
from . import columns
from .memory import with_slack

# Timed. Smaller tiles would fit the L2 cache, but have more halo, and wait more often for the GIL.
_TILE_SAMPLES = 2**19
# Timed on volumes: under a large kernel, tiles with less halo save up to 40%. The limits are
# guesses that keep a thread to 70 MB, and leave work for many.
_WINDOWS_A_LARGE_SIDE, _LARGE_TILE_SAMPLES, _LEAST_LARGE_TILES = (6, 5, 4), 2**22, 16
# Timed on batches of 28² to 256². Smaller stacks cost Python more calls; larger ones gain nothing.
_STACK_SAMPLES = 2**18
_LENGTHS = sorted(2**a * odd for a in range(27) for odd in (1, 3, 5, 9, 15))  # the fast ones
# In direct float32 taps, for each byte of a transformed sample; timed by `bench/windows.py`. The
# first two are also for each of `arithmetic_bytes`, since NumPy gains nothing from wider vectors.
_ALL_AXES_COST, _ROWS_COST, _COLUMN_TAP_COST = 2.2, 1.25, 0.3
_UNPAIRED_COST = 1.2  # of real rows in float64, over that of paired halves
# With no factor in one direction, NumPy would transform float32 as float64.
_NORM: Final = "ortho"
_LONGEST_ROW = 1280  # timed: longer transforms leave the L1 cache, and lose what their halos save
_WINDOWS_A_LINE = 6  # where a kernel is one row or column; timed: from 4 to 8 all take as long
_LEAST_COLUMNS = 16  # of a tile for such a column; they fill two cache lines
_LEAST_WINDOWS_A_TILE = 9  # down it, so that at most a ninth of its rows are halo
_LEAST_TILES = 4  # of an image that fills them; fewer would have less halo, but leave cores idle


class Halves(NamedTuple):
    """A row of values holds the tile's samples x and x + `shift` side by side, for each x."""

    shift: int
    length: int  # of a half
    pitch: int  # of the values


class Transform:
    """Along all axes. `lengths` are a tile's with its halo; `cost` is in direct taps a result.

    Its values are a stack: the same tile of so many `images`.
    """

    samples_a_row = 40  # timed on batches: to start a row costs as much as so many of its samples

    def __init__(self, job: Job[Stencil], shape: tuple[int, ...], real: np.dtype) -> None:
        self.job, self.sizes, self.real = job, job.window.sizes, real
        self.complex = np.result_type(real, np.complex64)
        self.is_batch = shape[0] > 1
        self.lengths = self._lengths(shape[1:-1])
        stacks = ceil_div(shape[0], max(_STACK_SAMPLES // math.prod(self.lengths), 1))
        self.images = ceil_div(shape[0], stacks)
        sides = zip(self.lengths, self.sizes, shape[1:-1], strict=True)
        self.wastes = [n * ceil_div(length, n - size + 1) / length for n, size, length in sides]
        self.wastes[-1] *= 1 + self.samples_a_row / self.lengths[-1]

    @property
    def cost(self) -> float:
        return (
            _ALL_AXES_COST * host().arithmetic_bytes * math.prod(self.wastes) * self.real.itemsize
        )

    def _lengths(self, extents: tuple[int, ...]) -> list[int]:
        side = round(_TILE_SAMPLES ** (1 / max(sum(size > 1 for size in self.sizes), 1)))
        sides = list(zip(self.sizes, extents, strict=True))
        for windows in _WINDOWS_A_LARGE_SIDE:
            lengths = [
                _best_length(size, extent, max(side, windows * size)) for size, extent in sides
            ]
            steps = np.subtract(lengths, self.sizes) + 1
            tiles = math.prod(map(ceil_div, extents, steps))
            if math.prod(lengths) <= _LARGE_TILE_SAMPLES and tiles >= _LEAST_LARGE_TILES:
                return lengths
        return [_best_length(size, extent, side) for size, extent in sides]

    @functools.cached_property
    def _spectrum(self) -> np.ndarray:
        spectrum = np.fft.rfftn(kernel_of(self.job), self.lengths, range(len(self.lengths)))
        return self._for_correlating(spectrum)

    def _for_correlating(self, spectrum: np.ndarray) -> np.ndarray:
        """In place if it can, since fresh memory takes as long as a transform."""
        spectrum = np.conjugate(spectrum, out=spectrum).astype(self.complex, copy=False)
        _kept.note(spectrum.nbytes)
        return spectrum

    @property
    def halves(self) -> Halves | None:
        return None

    @property
    def planes_shape(self) -> tuple[int, ...]:
        """Of the values as a canonical array, in which windows lie as they do in the image."""
        return self.images, *self.lengths, 1

    def new_values(self) -> np.ndarray:
        return with_slack([self.images, *self.lengths], self.real)

    def clear_padding(self, values: np.ndarray) -> None:
        """These values have none."""

    def fill_beyond(self, planes: np.ndarray, shape: tuple[int, ...], value: int) -> None:
        """Wherever no result lies, if those are the first `shape`."""
        for axis, length in enumerate(shape, 1):
            planes.swapaxes(0, axis)[length:] = value

    def in_order(self, values: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """As the tile's samples lie."""
        if out is None:
            return values
        out[...] = values
        return out

    def new_room(self) -> np.ndarray:
        return np.empty((self.images, *self._spectrum.shape), self.complex)

    def correlate(self, values: np.ndarray, room: np.ndarray, shape: tuple[int, ...]) -> None:
        """In place. The results are the first `shape` of each image's values."""
        np.fft.rfftn(values, axes=range(1, values.ndim), out=room, norm=_NORM)
        room *= self._spectrum
        kept: tuple[slice, ...] = (slice(None),)
        for axis, length in enumerate(shape[:-1], 1):  # each axis leaves fewer lines for the next
            np.fft.ifft(room[kept], axis=axis, out=room[kept], norm=_NORM)
            kept += (slice(length),)
        np.fft.irfft(room[kept], self.lengths[-1], out=values[kept], norm=_NORM)


class RowTransform(Transform):
    """For planes. Down the columns it weighs the rows' spectra directly, which for up to about 300
    rows is faster than two more transforms."""

    @property
    def _cost_of_rows(self) -> float:
        return _ROWS_COST * (_UNPAIRED_COST if self.real == np.float64 else 1)

    @property
    def cost(self) -> float:
        transforms = self._cost_of_rows * host().arithmetic_bytes * (self.wastes[0] + 1) / 2
        weighed = self.wastes[0] if self.images > 1 else 1  # with the rows between two images
        return (
            (transforms + _COLUMN_TAP_COST * self.sizes[0] * weighed)
            * self.wastes[1]
            * self.real.itemsize
        )

    def _lengths(self, extents: tuple[int, ...]) -> list[int]:
        width = _best_length(self.sizes[1], extents[1], longest_line(self.sizes))
        return [self._height(extents, width, self._tallest(width)), width]

    def _tallest(self, width: int) -> int:
        return max(_TILE_SAMPLES // width, _LEAST_WINDOWS_A_TILE * self.sizes[0])

    def _height(self, extents: tuple[int, ...], width: int, tallest: int) -> int:
        """For an even number of tiles, and so of threads, unless those would be mostly halo."""
        is_stacked = self.is_batch and math.prod(extents) <= _STACK_SAMPLES
        if is_stacked or extents[0] < 2 * self.sizes[0]:
            return extents[0] + self.sizes[0] - 1
        across = ceil_div(extents[1], width - self.sizes[1] + 1)
        least_tiles = min(_LEAST_TILES, ceil_div(math.prod(extents), _TILE_SAMPLES))
        down = max(ceil_div(extents[0], tallest), ceil_div(least_tiles, across))
        return ceil_div(extents[0], down + down % 2) + self.sizes[0] - 1

    @functools.cached_property
    def _weigh_columns(self) -> Launch:
        taps = np.fft.rfft(kernel_of(self.job), self.lengths[1]).conj()
        return columns.weighing(taps, self.images * self.lengths[0], self.real)

    def new_room(self) -> np.ndarray:
        frequencies = self.lengths[1] // 2 + 1
        pitch = columns.padded(frequencies, self.real)
        room = with_slack([self.images, self.lengths[0], pitch], self.complex)
        room[..., frequencies:] = 0  # it is weighed too, and subnormals would be slow
        return room

    def correlate(self, values: np.ndarray, room: np.ndarray, shape: tuple[int, ...]) -> None:
        spectra = room[..., : self.lengths[1] // 2 + 1]
        np.fft.rfft(values, out=spectra, norm=_NORM)
        self._weigh_columns(room, room)
        kept = np.s_[:, : shape[0]]
        np.fft.irfft(spectra[kept], self.lengths[1], out=values[kept], norm=_NORM)


class PairedRowTransform(RowTransform):
    """A tile's left half is the real part of its rows, and its right half the imaginary part.

    That needs no second array, and in float64 NumPy takes a third less time than for real rows.
    """

    def __init__(self, job: Job[Stencil], shape: tuple[int, ...], real: np.dtype) -> None:
        super().__init__(job, shape, real)
        self.wastes[1] *= 2 * self.halves.length / self.lengths[1]  # each half has a halo

    @property
    def _cost_of_rows(self) -> float:
        return _ROWS_COST

    @property
    def halves(self) -> Halves:
        length = (self.lengths[1] + self.sizes[1] - 1) // 2
        return Halves(self.lengths[1] - length, length, 2 * columns.padded(length, self.real))

    def _lengths(self, extents: tuple[int, ...]) -> list[int]:
        half = _best_length(self.sizes[1], ceil_div(extents[1], 2), longest_line(self.sizes))
        width = 2 * half - (self.sizes[1] - 1)  # the halves share a halo
        return [self._height(extents, width, ceil_div(self._tallest(half), 2)), width]

    @functools.cached_property
    def _weigh_columns(self) -> Launch:
        taps = np.fft.fft(kernel_of(self.job), self.halves.length).conj()
        return columns.weighing(taps, self.images * self.lengths[0], self.real)

    @property
    def planes_shape(self) -> tuple[int, ...]:
        return self.images, self.lengths[0], self.halves.pitch // 2, 2

    def new_values(self) -> np.ndarray:
        values = with_slack([self.images, self.lengths[0], self.halves.pitch], self.real)
        self.clear_padding(values)
        return values

    def clear_padding(self, values: np.ndarray) -> None:
        values[..., 2 * self.halves.length :] = 0

    def fill_beyond(self, planes: np.ndarray, shape: tuple[int, ...], value: int) -> None:
        (height, width), shift = shape, self.halves.shift
        planes[:, height:] = value
        planes[:, :, min(width, shift) :, 0] = value
        planes[:, :, max(width - shift, 0) :, 1] = value

    def in_order(self, values: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        rows = values.view(self.complex)[..., : self.halves.length]
        return np.concatenate([rows.real[..., : self.halves.shift], rows.imag], -1, out=out)

    def new_room(self) -> np.ndarray:
        return np.empty(0)

    def correlate(self, values: np.ndarray, room: np.ndarray, shape: tuple[int, ...]) -> None:
        rows = values.view(self.complex)[..., : self.halves.length]
        np.fft.fft(rows, out=rows, norm=_NORM)
        self._weigh_columns(values, values)
        np.fft.ifft(rows[:, : shape[0]], out=rows[:, : shape[0]], norm=_NORM)


class ColumnTransform(Transform):
    """For a kernel of one column. Two neighbouring columns are the parts of a complex one."""

    samples_a_row = 10  # timed on narrow tables; a row is only copied

    @property
    def cost(self) -> float:
        return _ROWS_COST * host().arithmetic_bytes * math.prod(self.wastes) * self.real.itemsize

    def _lengths(self, extents: tuple[int, ...]) -> list[int]:
        height = _best_length(self.sizes[0], extents[0], longest_line(self.sizes))
        tiles = ceil_div(extents[1], max(_STACK_SAMPLES // height, _LEAST_COLUMNS))
        # An odd number of pairs spreads a column over the cache.
        return [height, 2 * (ceil_div(extents[1], 2 * tiles) | 1)]

    @functools.cached_property
    def _spectrum(self) -> np.ndarray:
        return self._for_correlating(np.fft.fft(kernel_of(self.job), self.lengths[0], axis=0))

    def new_room(self) -> np.ndarray:
        return np.empty(0)

    def correlate(self, values: np.ndarray, room: np.ndarray, shape: tuple[int, ...]) -> None:
        pairs = values.view(self.complex)
        np.fft.fft(pairs, axis=1, out=pairs, norm=_NORM)
        pairs *= self._spectrum
        np.fft.ifft(pairs, axis=1, out=pairs, norm=_NORM)


def cheapest(job: Job[Stencil], shape: tuple[int, ...], real: np.dtype) -> Transform:
    transforms = (kind(job, shape, real) for kind in _kinds_for(job.window.sizes, real))
    return min(transforms, key=lambda transform: transform.cost)


def _kinds_for(sizes: tuple[int, ...], real: np.dtype) -> list[type[Transform]]:
    if len(sizes) > 2:
        return [Transform]
    if sizes[1] == 1:
        return [ColumnTransform]
    kinds: list[type[Transform]] = [RowTransform]
    if real == np.float64:
        kinds.append(PairedRowTransform)
    if sizes[0] > 1:  # else its tiles would be single rows
        kinds.append(Transform)
    return kinds


def longest_line(sizes: tuple[int, ...]) -> int:
    """Of a transform along one axis of a plane."""
    return max(_LONGEST_ROW, _WINDOWS_A_LINE * max(sizes)) if 1 in sizes else _LONGEST_ROW


def longest_step(sizes: tuple[int, ...]) -> int:
    """The results of one such transform, for a kernel of one row."""
    return max(n for n in _LENGTHS if n <= longest_line(sizes)) - sizes[-1] + 1


def _best_length(size: int, extent: int, longest: int) -> int:
    fitting = [n for n in _LENGTHS if size <= n <= (max(longest, 3 * size) if size > 1 else 1)]
    # Of equals, the longest: fewer tiles take fewer calls.
    return min(reversed(fitting), key=lambda n: n * ceil_div(extent, n - size + 1))
