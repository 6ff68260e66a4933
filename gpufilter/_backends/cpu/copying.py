"""Copies between layouts and storage types for which NumPy's own loops are slow.

NumPy starts a loop for each pixel where only the channels are in order, takes a transposition
sample by sample, and converts float16 in software. Each costs several times a simple filter.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._integers import ceil_div, next_power_of_two
from ..._work import MAX_CHANNELS
from .compiling.processors import host
from .emitting.code import Code, Pointer
from .emitting.vector import INDEX, Value, joined, minimum, transposed
from .launch import Launch

LEAST_SAMPLES = 2**16  # NumPy takes 0.1 ms for so many, and a compile about 40
_LONGEST_STEP = 8  # between pixels; with a longer one, most of a vector is loaded in vain
_PIXELS_A_VECTOR = 16  # also the side of a square of bytes, whose rows then fill the registers
_SAMPLES_A_TASK, _TILE_SIDE = 2**14, 128  # a tile's cache lines stay in the L2
_COST = 1  # a sample, timed
_HALF, _FLOAT, _BOOL, _BYTE = map(np.dtype, (np.float16, np.float32, bool, np.uint8))


class _Axis(NamedTuple):
    """Steps count elements."""

    length: int
    source_step: int
    target_step: int


class _Layout(NamedTuple):
    shape: tuple[int, ...]
    source_strides: tuple[int, ...]
    target_strides: tuple[int, ...]
    source: np.dtype
    target: np.dtype


class _Specification(NamedTuple):
    """A task copies a tile of two inner axes. `along` is the one that the target's rows follow."""

    source: np.dtype
    target: np.dtype
    lanes: int
    step: int = 0  # of the source, from pixel to pixel; 0 for a transposition
    channels: int = 0


def copy(source: np.ndarray, target: np.ndarray) -> None:
    launch = None
    if source.size >= LEAST_SAMPLES:
        launch = _launch(
            _Layout(source.shape, source.strides, target.strides, source.dtype, target.dtype)
        )
    if launch:
        launch(source, target)
    else:
        target[...] = source


@functools.lru_cache(maxsize=64)
def _launch(layout: _Layout) -> Launch | None:
    axes = _axes_of(layout)
    if not (axes and axes[-1].target_step == 1 and _can_convert(layout.source, layout.target)):
        return None
    return _transposing(layout, axes) or _by_pixels(layout, axes)


def _can_convert(source: np.dtype, target: np.dtype) -> bool:
    types = {source.newbyteorder("="), target}
    if types == {_HALF, _FLOAT}:
        return host().converts_halves
    return target.isnative and (types == {_BOOL, _BYTE} or types == {target} != {_HALF})


def _axes_of(layout: _Layout) -> list[_Axis]:
    """In the target's order, and as few as may be. Empty if a stride splits an element."""
    sizes = layout.source.itemsize, layout.target.itemsize
    axes: list[_Axis] = []
    for length, *strides in sorted(zip(*layout[:3], strict=True), key=lambda own: -own[2]):
        (source_step, target_step), rests = zip(*map(divmod, strides, sizes), strict=True)
        if length == 1:
            continue
        if any(rests):
            return []
        if axes and axes[-1][1:] == (length * source_step, length * target_step):
            length *= axes.pop().length
        axes.append(_Axis(length, source_step, target_step))
    return axes


def _transposing(layout: _Layout, axes: list[_Axis]) -> Launch | None:
    *outer, along = axes
    across = next(
        (own for own in outer if own.source_step == 1 and own.length > MAX_CHANNELS), None
    )
    if across is None or along.length <= MAX_CHANNELS:
        return None
    outer.remove(across)
    fitting = host().vector_bytes // max(layout.source.itemsize, layout.target.itemsize)
    side = 1 << min(across.length, along.length, fitting, _PIXELS_A_VECTOR).bit_length() - 1
    specification = _Specification(layout.source, layout.target, side)
    tile_height = min(across.length, _SAMPLES_A_TASK // min(along.length, _TILE_SIDE))
    return _over_tiles(specification, outer, across, along, tile_height)


def _by_pixels(layout: _Layout, axes: list[_Axis]) -> Launch | None:
    has_channels = len(axes) > 1 and axes[-2].target_step == axes[-1].length <= MAX_CHANNELS
    *outer, pixels, channels = axes if has_channels else [*axes, _Axis(1, 0, 1)]
    is_cheap = layout.source.isnative and layout.source.itemsize == layout.target.itemsize
    is_plain = is_cheap and pixels.source_step == channels.length == 1
    if is_plain or pixels.length <= _PIXELS_A_VECTOR:
        return None
    if not 0 < abs(pixels.source_step) <= _LONGEST_STEP:
        return None
    specification = _Specification(
        layout.source, layout.target, _PIXELS_A_VECTOR, pixels.source_step, channels.length
    )
    return _over_tiles(specification, outer, channels, pixels, channels.length)


def _over_tiles(
    specification: _Specification, outer: list[_Axis], across: _Axis, along: _Axis, height: int
) -> Launch:
    width = _SAMPLES_A_TASK // height
    tiles = ceil_div(across.length, height), ceil_div(along.length, width)
    lengths = [axis.length for axis in outer]
    arguments = {
        "outer": np.array(outer[::-1], INDEX).reshape(-1, len(_Axis._fields)),
        "outer_count": len(outer),
        "across": np.array([*across, height, tiles[0]], INDEX),
        "along": np.array([*along, width, tiles[1]], INDEX),
    }
    work = _COST * math.prod(lengths) * across.length * along.length
    return Launch(_emit, specification, arguments, tasks=math.prod([*lengths, *tiles]), work=work)


class _Side:
    """Of a task's tile."""

    def __init__(self, code: Code, name: str, task: Value) -> None:
        given = code.array(name, INDEX)
        self.length, self.source_step, self.target_step, most, tiles = (given[i] for i in range(5))
        self._code, self.first, self.further_task = code, task % tiles * most, task // tiles
        self.stop = minimum(self.first + most, self.length)

    def starts(self, lanes: int, *, spared: int = 0) -> Iterator[Value]:
        """Of vectors. The last one overlaps the one before, and ends `spared` before the end."""
        for start in self._code.range(self.first, self.stop, lanes):
            yield minimum(start, self.length - (lanes + spared))


def _emit(code: Code, specification: _Specification) -> None:
    outer = code.array("outer", INDEX)
    for task in code.range(code.arguments["first_task"], code.arguments["stop_task"]):
        code.stop_if_asked()
        along = _Side(code, "along", task)
        across = _Side(code, "across", along.further_task)

        def descend(state: tuple[Value, ...], axis: Value) -> tuple[Value, ...]:
            length, source_step, target_step = (outer[3 * axis + i] for i in range(3))
            index = state[0] % length
            return (
                state[0] // length,
                state[1] + index * source_step,
                state[2] + index * target_step,
            )

        start = across.further_task, code.index(0), code.index(0)
        _, source_offset, target_offset = code.fold(code.arguments["outer_count"], start, descend)
        source = code.array("source", _bits(specification.source)) + source_offset
        target = code.array("result", _bits(specification.target)) + target_offset
        copy_tile = _copy_pixels if specification.step else _transpose
        copy_tile(specification, source, target, across, along)


def _transpose(
    specification: _Specification, source: Pointer, target: Pointer, across: _Side, along: _Side
) -> None:
    side = specification.lanes
    for y in across.starts(side):
        for x in along.starts(side):
            columns = [source.load((x + i) * along.source_step + y, side) for i in range(side)]
            for i, row in enumerate(transposed(columns)):
                target[(y + i) * across.target_step + x] = _converted(specification, row)


def _copy_pixels(
    specification: _Specification, source: Pointer, target: Pointer, across: _Side, along: _Side
) -> None:
    """A vector of one channel reaches to the next pixel, so the last is left to the scalars."""
    *_, lanes, step, channels = specification
    starts = [source + channel * across.source_step for channel in range(channels)]
    span = lanes * abs(step)
    before = span - 1 if step < 0 else 0
    picks = [before + lane * step for lane in range(lanes)]
    by_turns = [channel * lanes + lane for lane in range(lanes) for channel in range(channels)]
    for x in along.starts(lanes, spared=1):
        planes = [start.load(x * step - before, span).shuffle(picks) for start in starts]
        padded = itertools.islice(itertools.cycle(planes), next_power_of_two(channels))
        target[x * channels] = _converted(specification, joined([*padded]).shuffle(by_turns))
    last = along.length - 1
    for channel, start in enumerate(starts):
        target[last * channels + channel] = _converted(specification, start[last * step])


def _bits(dtype: np.dtype) -> np.dtype:
    return np.dtype(f"u{dtype.itemsize}")


def _converted(specification: _Specification, bits: Value) -> Value:
    source, target = specification.source, specification.target
    if not source.isnative:
        bits, source = bits.intrinsic("bswap"), source.newbyteorder()
    if source == target:
        return bits
    if _BOOL in (source, target):
        return minimum(bits, 1)
    return bits.view(source).astype(target).view(_bits(target))
