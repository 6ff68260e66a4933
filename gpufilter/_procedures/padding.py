"""Copies of images with their borders, for routes whose later steps must not make up their own."""

from __future__ import annotations

import math
from collections.abc import Iterator

from .._backends.borders import fill_margins
from .._work import Array
from .engines import Engines

_LEAST_PADDED_SAMPLES = 2**22  # at once; small images are padded a few at a time


def padded_groups(engines: Engines, source: Array, result: Array) -> Iterator[tuple[Array, Array]]:
    """Each group of padded images, and its part of the result."""
    spans = zip(source.shape[1:3], engines.job.window.sizes, strict=True)
    padded_samples = math.prod(length + size - 1 for length, size in spans) * source.shape[-1]
    at_once = max(max(source.size, _LEAST_PADDED_SAMPLES) // padded_samples, 1)
    for first in range(0, len(source), at_once):
        yield _padded(engines, source[first : first + at_once]), result[first : first + at_once]


def _padded(engines: Engines, source: Array) -> Array:
    """With the border that the windows read."""
    job, xp, (images, *lengths, channels) = engines.job, engines.xp, source.shape
    (top, left), (height, width) = job.window.before, lengths
    spans = [length + size - 1 for length, size in zip(lengths, job.window.sizes, strict=True)]
    padded = xp.empty((images, *spans, channels), source.dtype)
    padded[:, top : top + height, left : left + width] = source
    for axis, (before, length, mode) in enumerate(
        zip((top, left), lengths, job.modes, strict=True)
    ):
        fill_margins(xp.moveaxis(padded, 1 + axis, 0), before, length, mode, job.cval, xp)
    return padded
