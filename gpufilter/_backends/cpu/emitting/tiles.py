"""The kernel's side of a launch: its tiles, their rows with borders, and their result rows.

Rows hold interleaved channels, so a step of one pixel is `channels` elements.
"""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ...._integers import next_odd
from .code import CACHE_LINE, Code, Pointer
from .vector import INDEX, Value, maximum, minimum, where

WIDEST_STEP = 256  # elements; lines have this much slack, so vector loops may overrun
_REFLECTED_PIXELS = (16, 8, 4)

Writer = Callable[[Value, Value], None]
Prefetch = Callable[[Value, int], None]


class Frame(NamedTuple):
    """The window's box, and the channels.

    Each is an int. In a specification it may be None, for a kernel that takes it at run time, and
    `resolved` then makes it a Value.
    """

    layers: Any
    rows: Any
    columns: Any
    top: Any
    left: Any
    channels: Any

    def of_any_size(self) -> Frame:
        return self._replace(rows=None, columns=None, top=None, left=None)

    def of_any_depth(self) -> Frame:
        return self.of_any_size()._replace(layers=None)

    def resolved(self, code: Code) -> Frame:
        fields = self._asdict().items()
        return Frame(*(code.arguments[name] if own is None else own for name, own in fields))

    @property
    def halo(self) -> Any:
        """The elements that a line has beyond its results."""
        return (self.columns - 1) * self.channels


class Lines:
    """Scratch rows, wide enough for any tile and its halo, or for one of so many `parts` of it.

    A loop may overrun each by its `step`.
    """

    def __init__(
        self,
        code: Code,
        frame: Frame,
        count: Any,
        dtype: Any,
        *,
        halo: bool = True,
        parts: int = 1,
        step: int = WIDEST_STEP,
    ) -> None:
        dtype = np.dtype(dtype)
        length = code.arguments["tile_width"] * frame.channels
        if halo:
            length += frame.halo
        length = length // parts + step
        # An odd number of cache lines, so that a column of rows spreads over the cache's sets.
        per_cache_line = CACHE_LINE // dtype.itemsize
        self.pitch = next_odd(length // per_cache_line + 1) * per_cache_line
        self._start = code.scratch(self.pitch * count, dtype)

    def __getitem__(self, row: Any) -> Pointer:
        return self._start + self.pitch * row


class Interior(NamedTuple):
    """The places of a line from which a step meets no border, and so can read the array itself."""

    offset: Value  # of the line's start, in the array
    first: Value
    length: Value

    def line_at(self, x: Value, array: Pointer, fetched: Pointer) -> Pointer:
        """The line that a step from x has to read."""
        is_inside = (x - self.first).astype(np.uint64) < self.length.astype(np.uint64)
        return (array + self.offset).otherwise(is_inside, fetched)


class Tile:
    """`height` rows of `length` elements, from row `y` and element `x` of a plane."""

    depth: Any = 1

    def __init__(self, code: Code, frame: Frame, task: Value) -> None:
        self.code, self.frame = code, frame
        given = code.arguments
        tile_height, tile_width = given["tile_height"], given["tile_width"]
        across = (given["width"] + tile_width - 1) // tile_width
        down = (given["height"] + tile_height - 1) // tile_height
        self.plane = task // (across * down)
        self.y = task % down * tile_height
        self.height = minimum(tile_height, given["height"] - self.y)
        first_pixel = task // down % across * tile_width
        self.width = minimum(tile_width, given["width"] - first_pixel)
        self.x, self.length = first_pixel * frame.channels, self.width * frame.channels
        self.stride = given["width"] * frame.channels
        self.total = given["planes"] * given["height"] * self.stride

    def row_of(self, array: Pointer, row: Any) -> Pointer:
        """The start of one of the tile's rows, in an array of the image's shape."""
        return array + (
            (self.plane * self.code.arguments["height"] + self.y + row) * self.stride + self.x
        )

    def readable(self, array: Pointer, row: Any, spare: Pointer) -> Pointer:
        """A row that vector loops may overrun. Near the array's end, it is a copy in `spare`."""
        start = self.row_of(array, row)
        reach, end = start + (self.length + WIDEST_STEP), array + self.total
        has_slack = reach.as_number() <= end.as_number()
        with self.code.when(~has_slack):
            spare.copy_from(start, self.length)
        return start.otherwise(has_slack, spare)

    def fetch(
        self,
        line: Pointer,
        source: Pointer,
        fill: Value,
        row: Any,
        layer: Any = 0,
        *,
        reach: Any = None,
    ) -> None:
        """Copies a row with its borders. Row 0 is the top of the first result's window.

        With a `reach`, it copies only what the steps outside the row's `interior` read.
        """
        code, frame = self.code, self.frame
        code.stop_if_asked()
        plane, y = self._source_plane(layer), self._source_row(row)
        left = frame.left * frame.channels
        start = self.x - left
        stop = start + self.length + frame.halo
        with code.either((y < 0) | (plane < 0)) as (outside, inside):
            with outside:
                lanes = code.lanes(line.dtype)
                for x in code.range(0, stop - start, lanes):
                    line[x] = fill.spread(lanes)
            with inside:
                samples = source + (plane * code.arguments["height"] + y) * self.stride
                first, last = maximum(start, 0), minimum(stop, self.stride)
                pieces = [(first, last)]
                if reach is not None:
                    head = where(start < 0, minimum(reach, last), first)
                    tail = minimum(maximum(self.stride - reach, head), last)
                    pieces = [(first, head), (tail, last)]
                for begin, end in pieces:
                    (line + (begin - start)).copy_from(samples + begin, end - begin)
                for side in code.range(0, 2):  # not unrolled, to keep the compile short
                    is_left = side == 0
                    begin, end = where(is_left, start, last), where(is_left, first, stop)
                    shift = left - where(is_left, 0, self.stride)
                    columns = code.array("outside_columns", INDEX) + (begin + shift)
                    self._border(line + (begin - start), samples, fill, columns, end - begin)

    def interior(self, row: Any, reach: Any) -> Interior:
        """For steps that read `reach` elements of a row's line."""
        y, start = self._source_row(row), self.x - self.frame.left * self.frame.channels
        first = maximum(start, 0)
        count = where(y < 0, 0, maximum(self.stride - reach - first + 1, 0))
        offset = (self.plane * self.code.arguments["height"] + y) * self.stride + start
        return Interior(offset, first - start, count)

    def prefetcher(self, source: Pointer, row: Any, mask: Mask | None = None) -> Prefetch:
        """Asks for a row that `fetch` will want, a piece at each step of a vector loop."""
        arrays = (source, mask.array) if mask else (source,)
        starts = [self.row_of(array, row - self.frame.top) for array in arrays]

        def prefetch(x: Value, lanes: int) -> None:
            for start in starts:
                start.prefetch_run(x, lanes)

        return prefetch

    @contextlib.contextmanager
    def writer(
        self,
        result: Pointer,
        row: Any,
        lanes: int,
        spill: Pointer,
        rows_at_once: int = 1,
        *,
        may_stream: bool = True,
    ) -> Iterator[Writer]:
        """Writes whole vectors to a result row; what lies beyond the tile lands in `spill`."""
        code = self.code
        length = where((row >= 0) & (row < self.height), self.length, 0)
        # A store that misses the cache holds up all later ones, so ask for the next row early.
        prefetch = self.row_of(result, maximum(row + rows_at_once, 0)).prefetch_run
        whole, target = length - length % lanes, self.row_of(result, row)
        may_stream &= code.processor.streaming_pays and lanes * result.dtype.itemsize >= CACHE_LINE
        streams = (code.arguments["streams"] != 0) & target.is_aligned(16)

        def store(place: Pointer, x: Value, values: Value) -> None:
            prefetch(x, lanes)
            place[0] = values

        def write(x: Value, values: Value) -> None:
            place = (target + x).otherwise(x < whole, spill)
            if not may_stream:
                store(place, x, values)
                return
            with code.either(streams) as (past_the_cache, through_it):
                with past_the_cache:
                    place.stream(values)
                with through_it:
                    store(place, x, values)

        yield write
        with code.when(length > whole):
            (target + whole).copy_from(spill, length - whole)

    @contextlib.contextmanager
    def writers(
        self, result: Pointer, top: Any, count: int, lanes: int, spill: Pointer, *, may_stream: bool
    ) -> Iterator[list[Writer]]:
        """For `count` rows at once. `spill` holds a vector for each."""
        with contextlib.ExitStack() as stack:
            rows = (
                self.writer(result, top + i, lanes, spill + i * lanes, count, may_stream=may_stream)
                for i in range(count)
            )
            yield [stack.enter_context(row) for row in rows]

    def _border(
        self, line: Pointer, samples: Pointer, fill: Value, columns: Pointer, length: Value
    ) -> None:
        """Copies the samples that `columns` names; a reflection goes by vectors."""
        code, channels = self.code, self.frame.channels
        remaining, pixels = code.variable(length), self._reflected_pixels()
        if isinstance(channels, int) and pixels:
            lanes = pixels * channels
            backwards = np.arange(lanes).reshape(-1, channels)[::-1].ravel().tolist()
            with code.when((code.arguments["reflects_once"] != 0) & (length >= lanes)):
                for step in code.range(0, length, lanes):
                    x = minimum(step, length - lanes)
                    line[x] = samples.load(columns[x + (lanes - channels)], lanes).shuffle(
                        backwards
                    )
                remaining.value = 0
        for x in code.range(0, remaining.value):
            column = columns[x]
            line[x] = where(column < 0, fill, samples[maximum(column, 0)])

    def _reflected_pixels(self) -> int:
        """At once. Fewer than four would not repay their compile."""
        if not isinstance(self.frame.columns, int):
            return _REFLECTED_PIXELS[0]
        return next((count for count in _REFLECTED_PIXELS if 2 * count < self.frame.columns), 0)

    def _source_row(self, row: Any) -> Value:
        code, frame, height = self.code, self.frame, self.code.arguments["height"]
        y = code.variable(self.y + row - frame.top)
        with code.when((y.value < 0) | (y.value >= height)):
            entry = where(y.value < 0, y.value, y.value - height) + frame.top
            y.value = code.array("outside_rows", INDEX)[minimum(entry, frame.rows - 1)]
        return y.value

    def _source_plane(self, layer: Any) -> Value:
        if isinstance(self.frame.layers, int) and self.frame.layers == 1:
            return self.plane
        depth = self.plane % self.code.arguments["volume_planes"]
        found = self.code.array("layer_planes", INDEX)[depth * self.frame.layers + layer]
        return where(found < 0, found, self.plane - depth + found)


class Slab(Tile):
    """The same rows of `depth` planes of a volume, which has three filtered axes."""

    def __init__(self, code: Code, frame: Frame, task: Value) -> None:
        super().__init__(code, frame, task)
        planes, most = code.arguments["volume_planes"], code.arguments["tile_depth"]
        slabs = (planes + most - 1) // most
        volume, first = self.plane // slabs, self.plane % slabs * most
        self.plane, self.depth = volume * planes + first, minimum(most, planes - first)

    def behind(self, planes: Value) -> Slab:
        moved = copy.copy(self)
        moved.plane = self.plane + planes
        return moved

    def _source_plane(self, layer: Any) -> Value:
        """Layers go on beyond the first plane's window, to the end of the last one's."""
        further = maximum(layer - (self.frame.layers - 1), 0)
        return Tile._source_plane(self.behind(further), layer - further)


class Mask:
    """A row of the mask, which a launch passes as `extra`, with its borders."""

    def __init__(self, code: Code, frame: Frame, slots: int = 1) -> None:
        self.array = code.array("extra", np.uint8)
        self.fill = code.arguments["mask_fill"].astype(np.uint8)
        self.lines = Lines(code, frame, slots, np.uint8)
        self.line = self.lines[0]

    def fetch(self, tile: Tile, row: Any, layer: Any) -> None:
        tile.fetch(self.line, self.array, self.fill, row, layer)


def tiles(code: Code, frame: Frame, kind: type[Tile] = Tile) -> Iterator[Tile]:
    for task in code.range(code.arguments["first_task"], code.arguments["stop_task"]):
        yield kind(code, frame, task)
    if code.processor.streaming_pays:
        code.builder.fence("seq_cst")  # streamed stores are not ordered with the thread's others
