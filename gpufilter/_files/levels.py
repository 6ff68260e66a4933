"""The smaller levels of a pyramid, made anew from the filtered image."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._backends.samples import convert, float_type
from .._integers import ceil_div
from .picture import Raster
from .sliceable import BLOCK_BYTES, Computed, Region, Sliceable, extent, regions, within

_PROBED_SIDE = 32  # pixels of a level, at each of a few places


def may_average(raster: Raster) -> bool:
    """Not where that would mix in what is missing or hidden, or invent codes."""
    has_gaps = raster.nodata is not None or raster.valid is not None
    has_hidden = raster.alpha is not None and not raster.is_premultiplied
    return not (has_gaps or has_hidden or raster.palette is not None or raster.bits)


def was_averaged(full: Sliceable, level: Sliceable) -> bool:
    """Otherwise each pixel is one of its cell's, as labels need, and so it should stay."""
    edges = [_edges(old, new) for old, new in zip(full.shape, level.shape, strict=True)]
    shrink = math.prod(full.shape) // math.prod(level.shape)
    side = max(1, min(_PROBED_SIDE, int((BLOCK_BYTES / 64 / shrink) ** (1 / 2))))
    for place in 0.5, 0.25, 0.75:
        starts = [int(place * max(length - side, 0)) for length in level.shape]
        sides = [side if axis >= len(starts) - 3 else 1 for axis in range(len(starts))]
        region = tuple(
            slice(start, min(start + own, length))
            for start, own, length in zip(starts, sides, level.shape, strict=True)
        )
        cells, cuts = _cells(full, edges, region)
        picked = level[region]
        for axis, cut in enumerate(cuts):
            picked = picked.repeat(np.diff(cut), axis)
        is_found = (cells == picked) | (picked != picked)
        for axis, cut in enumerate(cuts):
            is_found = np.logical_or.reduceat(is_found, cut[:-1], axis)
        if (
            is_found.mean() < 0.9
        ):  # a picker may reach into the next cell, where sides do not divide
            return True
    return False


def reduced(source: Sliceable, shape: Sequence[int], *, averages: bool) -> Sliceable:
    """Each pixel is the mean of its cell, or the middle one."""
    edges = [_edges(old, new) for old, new in zip(source.shape, shape, strict=True)]
    shrink = math.prod(source.shape) / math.prod(shape)

    def of_few_cells(region: Region) -> np.ndarray:
        cells, cuts = _cells(source, edges, region)
        for axis, cut in enumerate(cuts):
            if len(cut) - 1 < cells.shape[axis]:
                cells = (
                    _means(cells, cut, axis)
                    if averages
                    else cells.take((cut[:-1] + cut[1:]) // 2, axis)
                )
        return convert(cells, source.dtype) if averages else cells

    def compute(region: Region) -> np.ndarray:
        block, steps = np.empty(extent(region), source.dtype), list(extent(region))
        while (
            math.prod(steps) * shrink * source.dtype.itemsize > BLOCK_BYTES / 2 and max(steps) > 1
        ):
            longest = int(np.argmax(steps))
            steps[longest] = ceil_div(steps[longest], 2)
        shift = [slice(-own.start, 0) for own in region]
        for part in regions(block.shape, steps):
            block[part] = of_few_cells(within(part, shift))
        return block

    return Computed(shape, source.dtype, compute)


def _edges(old: int, new: int) -> np.ndarray:
    """Of the cells. Pyramids mostly shrink by a whole factor, and round the side up or down."""
    factor = round(old / new)
    if new in (old // factor, ceil_div(old, factor)):
        return np.minimum(np.arange(new + 1) * factor, old)
    return np.arange(new + 1) * old // new


def _cells(
    source: Sliceable, edges: list[np.ndarray], region: Region
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The samples under a region of a level, and the cells' edges within them."""
    cuts = [own[part.start : part.stop + 1] for own, part in zip(edges, region, strict=True)]
    cells = source[tuple(slice(int(cut[0]), int(cut[-1])) for cut in cuts)]
    return cells, [cut - cut[0] for cut in cuts]


def _means(cells: np.ndarray, cut: np.ndarray, axis: int) -> np.ndarray:
    starts, counts = cut[:-1], np.diff(cut)
    real = float_type(cells.dtype)
    along = [-1 if own == axis else 1 for own in range(cells.ndim)]
    total = cells.take(starts, axis).astype(real)
    for step in range(1, counts.max()):  # several times as fast as np.add.reduceat
        terms = cells.take(np.minimum(starts + step, cut[-1] - 1), axis)
        np.add(
            total,
            terms,
            out=total,
            where=(step < counts).reshape(along) if step >= counts.min() else True,
        )
    return total / counts.reshape(along).astype(real)
