"""Large windows of bytes in any shape, at a cost that follows their rim.

A strip of neighbouring windows moves down a tile, and each has a histogram, into which its rim is
counted (Huang). The histograms lie side by side, so one vector holds a level's count for all:

    level 0     window 0, window 1, ... window 31
    level 1     window 0, window 1, ... window 31

Adding up the levels then finds the ranks of the whole strip, with no search and no shuffle.
"""

from __future__ import annotations

import functools
import itertools
import operator
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...._integers import round_up
from ...._work import Job, Selection
from ...borders import layered_sizes
from ...ranks import sliding_changes
from ..emitting.code import Code, Pointer
from ..emitting.tiles import Lines, tiles
from ..emitting.vector import INDEX, Value, maximum, minimum, where
from ..launch import TiledLaunch
from . import lanes
from .lanes import COUNT, TOTAL, Results, Specification, Staged, specification_of

_LANES = 32  # a level's counts fill a cache line, and all levels half of a small L1
_LEVELS, _LEVELS_A_BLOCK = 256, 16
_BLOCKS = _LEVELS // _LEVELS_A_BLOCK
_UNSIGNED = np.dtype(np.uint16)
_TERMS_A_SUM = 4  # so many counts fit that type
# Timed on discs and balls. A lower tile counts more first windows whole, but stages fewer lines.
_MOST_ROWS, _LEAST_ROWS, _MOST_LINES, _TILE_WIDTH = 512, 32, 4096, 256
# Timed on a Zen 5, and set a fifth higher, as the estimates that they are compared with are.
_COST_A_COUNT, _COST_OF_A_RANK, _COST_OF_A_SUM, _COST_OF_GAPS = 1.6, 13, 22, 1.1
_COST_A_ROW, _COST_A_LINE = 13, 200  # of each window, to add up its blocks; and to stage one


def suits(job: Job[Selection]) -> bool:
    return job.source.itemsize == 1 and lanes.suits(job)


def launch(job: Job[Selection], shape: tuple[int, ...]) -> TiledLaunch:
    specification, tables = specification_of(job, shape)
    entering, leaving = sliding_changes(job.window.footprint.reshape(layered_sizes(job)), 1)
    tables |= {
        "entering": entering.astype(INDEX),
        "leaving": leaving.astype(INDEX),
        "rim": len(leaving),
    }
    rows = min(max(_MOST_LINES // layered_sizes(job)[0], _LEAST_ROWS), _MOST_ROWS, shape[-3])
    return TiledLaunch(
        emit,
        specification,
        job,
        shape,
        tables,
        tile=(rows, _TILE_WIDTH),
        cost=_cost(job, shape, len(leaving), rows),
        column_multiple=_LANES,
    )


def _cost(job: Job[Selection], shape: tuple[int, ...], rim: int, height: int) -> float:
    (layers, rows, _), length = layered_sizes(job), min(shape[-2], _TILE_WIDTH) * shape[-1]
    counts = (job.window.samples + 2 * rim * (height - 1)) / height
    cost = _COST_A_ROW + _COST_A_COUNT * counts + _COST_OF_A_SUM * job.operation.sums
    cost += _COST_OF_A_RANK * (1 + job.operation.averages)
    staging = _COST_A_LINE * layers * (height + rows - 1) / height
    a_row = cost * round_up(length, _LANES) + staging
    return a_row / length * (_COST_OF_GAPS if job.has_gaps else 1)


class _Strip:
    """See `lanes.Windows`."""

    def __init__(self, code: Code, staged: Staged, *, has_gaps: bool) -> None:
        self._code, self._staged, self._has_gaps = code, staged, has_gaps
        self._samples, self._rim = code.arguments["samples"], code.arguments["rim"]
        self._points = staged.offsets("points", self._samples)
        self._entering, self._leaving = (
            staged.offsets(table, self._rim) for table in ("entering", "leaving")
        )
        self._counts = code.scratch(_LEVELS * _LANES, COUNT)
        self._block_starts = code.scratch(_BLOCKS * _LANES, COUNT)
        self._present = code.variable(code.value(0, COUNT, _LANES))

    def go_down(self, x: Value, height: Value) -> Iterator[Value]:
        """Gives each row, once the windows have reached it."""
        code, pitch = self._code, self._staged.keys.pitch
        self._counts.clear(_LEVELS * _LANES)
        self._present.value = 0
        for row in code.range(0, height):
            code.stop_if_asked()
            self.corner, is_first = row * pitch + x, row == 0
            before = where(is_first, x, self.corner - pitch)
            entering = self._points.otherwise(is_first, self._entering)
            self._count(before, entering, where(is_first, self._samples, self._rim), 1)
            self._count(before, self._leaving, where(is_first, 0, self._rim), -1)
            self._add_up_blocks()
            yield row

    def _count(self, corner: Value, offsets: Pointer, number: Value, change: int) -> None:
        code, staged = self._code, self._staged
        by_key = self._counts + -staged.least * _LANES
        for i in code.range(0, number):
            place = corner + offsets[i]
            keys = staged.keys[0] + place
            for lane in range(_LANES):
                count = by_key + lane + code.index(keys[lane]) * _LANES
                count[0] += change
            if self._has_gaps:
                self._present.value += (
                    staged.presences[0].load(place, _LANES).astype(COUNT) * change
                )

    def present(self) -> Value:
        return self._present.value

    def keys_of(self, ranks: Sequence[Value]) -> list[Value]:
        return [self._key_of(rank) for rank in ranks]

    def _key_of(self, rank: Value) -> Value:
        code = self._code
        blocks = code.value(0, COUNT, _LANES)
        for number in range(1, _BLOCKS):
            blocks = where(self._below(number) <= rank, blocks + 1, blocks)
        first, last = blocks.extreme(minimum), blocks.extreme(maximum)
        level = code.variable((first * _LEVELS_A_BLOCK).spread(_LANES))
        for block in code.range(code.index(first), code.index(last) + 1):
            for count in self._counts_through(block):
                level.value = where(count <= rank, level.value + 1, level.value)
        return (level.value + self._staged.least).astype(self._staged.key_type)

    def excess(self, low: Value, high: Value) -> Value:
        """Each level from `low` to before `high` adds the number of samples above it."""
        code, samples = self._code, self._samples.astype(COUNT)
        low, high = (key.astype(COUNT) - self._staged.least for key in (low, high))
        first, last = (
            code.index(end) // _LEVELS_A_BLOCK
            for end in (low.extreme(minimum), high.extreme(maximum))
        )
        total, span = code.variable(code.value(0, TOTAL, _LANES)), (high - low).view(_UNSIGNED)
        for block in code.range(first, last + 1):
            start = (block * _LEVELS_A_BLOCK).astype(COUNT) - low
            terms = [
                where((start + i).view(_UNSIGNED) < span, samples - count, 0).view(_UNSIGNED)
                for i, count in enumerate(self._counts_through(block))
            ]
            for i in range(0, _LEVELS_A_BLOCK, _TERMS_A_SUM):
                total.value += _sum(terms[i : i + _TERMS_A_SUM]).astype(TOTAL)
        return total.value

    def _add_up_blocks(self) -> None:
        for block in self._code.range(0, _BLOCKS - 1):
            below_next = _sum(self._counts_in(block)) + self._below(block)
            self._block_starts[(block + 1) * _LANES] = below_next

    def _below(self, block: Any) -> Value:
        return self._block_starts.load(block * _LANES, _LANES)

    def _counts_in(self, block: Value) -> list[Value]:
        levels = self._counts + block * (_LEVELS_A_BLOCK * _LANES)
        return [levels.load(i * _LANES, _LANES) for i in range(_LEVELS_A_BLOCK)]

    def _counts_through(self, block: Value) -> list[Value]:
        """For each level of a block, the samples at it or below."""
        return list(itertools.accumulate(self._counts_in(block), initial=self._below(block)))[1:]


def _sum(terms: Sequence[Value]) -> Value:
    return functools.reduce(operator.add, terms)


def emit(code: Code, specification: Specification) -> None:
    statistic, frame = specification.statistic, specification.frame.resolved(code)
    staged = Staged(code, specification, frame)
    strip = _Strip(code, staged, has_gaps=specification.has_gaps)
    results = Results(code, specification, staged, _LANES)
    source, result = code.array("source", statistic.source), code.array("result", statistic.result)
    found = code.scratch(_LANES, statistic.result)
    spare = Lines(code, frame, 1, statistic.source, halo=False)[0]
    for tile in tiles(code, frame):
        staged.load(tile)
        for x in code.range(0, tile.length, _LANES):
            for row in strip.go_down(x, tile.height):
                pixels = tile.readable(source, row, spare) if specification.has_gaps else source
                found[0] = results.of(strip, pixels + x)
                (tile.row_of(result, row) + x).copy_from(found, minimum(tile.length - x, _LANES))
