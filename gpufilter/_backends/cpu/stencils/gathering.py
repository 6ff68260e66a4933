"""Gathers one channel of a transform's tile, with its borders, and finds the range of its sizes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .... import _kept
from ...._work import Job, Stencil
from ...borders import OUTSIDE, source_indices
from ...numpy.blocks import Region
from ..emitting.code import Code
from ..emitting.vector import INDEX, Value, interleaved, maximum, minimum, where
from ..launch import Launch, address_of
from .spectra import Halves, Transform


class Magnitudes(NamedTuple):
    least: float  # apart from zeros
    greatest: float  # NaN if there is one


class _Specification(NamedTuple):
    source: np.dtype
    real: np.dtype
    keeps_bytes: bool  # it copies the samples too, and finds no magnitudes
    has_halves: bool
    channels: int


class Gathering:
    """The source's rows may lie anywhere, and even overlap."""

    def __init__(self, job: Job[Stencil], channels: int, transform: Transform) -> None:
        lengths, real, halves = transform.lengths, transform.real, transform.halves
        self._job, self._lengths = job, lengths
        self._images = np.arange(transform.images)
        arguments = {
            "rows": transform.images * math.prod(lengths[:-1]),
            "pitch": lengths[-1],
            "fill": np.array([job.cval]),
        }
        if halves:
            arguments |= {f"half_{name}": value for name, value in halves._asdict().items()}
        specification = _Specification(job.source, real, real.itemsize == 4, bool(halves), channels)
        self._launch = Launch(_emit, specification, arguments, tasks=1, work=1)

    def __call__(
        self, source: np.ndarray, region: Region, channel: int, values: np.ndarray, copy: np.ndarray
    ) -> Magnitudes:
        """Where the tile is larger than the region's windows, it repeats their last samples. So
        it does with its last image."""
        spans = zip(region[1:-1], source.shape[1:-1], strict=True)
        *others, columns = (self._indices(axis, *span) for axis, span in enumerate(spans))
        image_step, *steps = (stride // source.itemsize for stride in source.strides)
        images = np.minimum(region[0].start + self._images, region[0].stop - 1)
        starts = images * image_step + channel
        for own, step in zip(others, steps, strict=False):
            outer = starts[..., np.newaxis]
            starts = np.where((outer < 0) | (own < 0), OUTSIDE, outer + own * step)
        cut, window = region[-2], self._job.window
        first = max(window.before[-1] - cut.start, 0)
        stop = min(cut.stop + window.after[-1], source.shape[-2]) - cut.start + window.before[-1]
        found = np.empty(2, values.dtype)
        tables = [*map(address_of, (starts, columns, copy, found)), first, stop]
        self._launch(source, values, extra=np.array(tables, INDEX))
        return Magnitudes(*found.tolist())

    def _indices(self, axis: int, cut: slice, length: int) -> np.ndarray:
        window = self._job.window
        span = cut.start - window.before[axis], cut.stop + window.after[axis]
        return _padded_indices(*span, length, self._job.modes[axis], self._lengths[axis])


@_kept.cache(256)
def _padded_indices(start: int, stop: int, length: int, mode: str, count: int) -> np.ndarray:
    _kept.note(count * INDEX.itemsize)
    return np.pad(source_indices(start, stop, length, mode), (0, count - (stop - start)), "edge")


def _emit(code: Code, specification: _Specification) -> None:
    dtype, real, keeps_bytes, has_halves, channels = specification
    extra, pitch, lanes = code.array("extra", INDEX), code.arguments["pitch"], code.lanes(real, 2)
    starts, columns = (code.pointer(extra[i], INDEX) for i in range(2))
    copy, found = code.pointer(extra[2], dtype), code.pointer(extra[3], real)
    first, stop = extra[4], extra[5]
    line, fill = code.scratch(pitch + lanes, dtype), code.array("fill", dtype)[0]
    # As integers, magnitudes keep their order with NaN on top. Less one, a zero is on top too.
    bits = np.dtype(f"u{real.itemsize}")
    least, greatest = (code.variable(code.value(own, bits, lanes)) for own in (-1, 0))
    result = code.array("result", real)

    def measured(loaded: Value) -> Value:
        values = loaded.astype(real)
        least.value = minimum(least.value, abs(values).view(bits) - 1)
        greatest.value = maximum(greatest.value, abs(values).view(bits))
        return values

    for row in code.range(0, code.arguments["rows"]):
        samples, is_outside = code.array("source", dtype) + maximum(starts[row], 0), starts[row] < 0
        # A vector of one channel reaches into the next pixel, so the last is left to the scalars.
        copied = where(
            is_outside, 0, stop - first if channels == 1 else (stop - first - 1) & -lanes
        )
        inside = samples + maximum(columns[first], 0) * channels
        if channels == 1:
            (line + first).copy_from(inside, copied)
        else:
            for x in code.range(0, copied, lanes):
                pixels = inside.load(x * channels, lanes * channels)
                line[first + x] = pixels.shuffle(range(0, lanes * channels, channels))
        for begin, end in (0, first), (first + copied, pitch):
            for x in code.range(begin, end):
                column = columns[x]
                sample = samples[maximum(column, 0) * channels]
                line[x] = where(is_outside | (column < 0), fill, sample)
        line[pitch] = line[pitch - 1].spread(lanes)
        # What overruns, the next row writes again.
        if has_halves:
            shift, length, stride = (code.arguments[f"half_{name}"] for name in Halves._fields)
            for x in code.range(0, length, lanes):
                left, right = (measured(line.load(x + own, lanes)) for own in (0, shift))
                result[row * stride + 2 * x] = interleaved(left, right)
        else:
            for x in code.range(0, pitch, lanes):
                loaded = line.load(x, lanes)
                result[row * pitch + x] = loaded.astype(real) if keeps_bytes else measured(loaded)
                if keeps_bytes:
                    copy[row * pitch + x] = loaded
    found[0] = (least.value.extreme(minimum) + 1).view(real)
    found[1] = greatest.value.extreme(maximum).view(real)
