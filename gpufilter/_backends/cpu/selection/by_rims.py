"""Large windows of bytes in any shape, at a cost that follows their rim.

Each lane has a histogram, so adding up the levels finds the ranks of a whole strip of windows.
"""

from __future__ import annotations

import functools
import itertools
import operator
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...._work import Job, Selection
from ...borders import layered_sizes
from ..emitting.code import Code
from ..emitting.tiles import Lines, tiles
from ..emitting.vector import Value, maximum, minimum, where
from ..lane_histograms import BLOCKS, LANES, LEVELS_A_BLOCK, MOST_SAMPLES, Histograms, Rims
from ..launch import TiledLaunch
from .lanes import TOTAL, Results, Specification, Staged, specification_of

_TERMS_A_SUM = 4  # so many counts fit their type, if it is read as unsigned
_COST_OF_A_RANK, _COST_OF_A_SUM, _COST_OF_GAPS = 13, 22, 1.1  # timed with `lane_histograms`'s


def suits(job: Job[Selection]) -> bool:
    return job.source.itemsize == 1 and job.window.footprint.size <= MOST_SAMPLES


def launch(job: Job[Selection], shape: tuple[int, ...]) -> TiledLaunch:
    specification, tables = specification_of(job, shape)
    rims = Rims(job.window.footprint.reshape(layered_sizes(job)), shape)
    return TiledLaunch(
        emit,
        specification,
        job,
        shape,
        tables | rims.tables,
        tile=rims.tile,
        cost=_cost(job, rims),
        column_multiple=LANES,
    )


def _cost(job: Job[Selection], rims: Rims) -> float:
    to_finish = _COST_OF_A_RANK * (1 + job.operation.averages) + _COST_OF_A_SUM * job.operation.sums
    return rims.cost(to_finish) * (_COST_OF_GAPS if job.has_gaps else 1)


class _Strip:
    """See `lanes.Windows`."""

    def __init__(self, code: Code, specification: Specification, staged: Staged) -> None:
        self._code, self._staged, self._type = code, staged, specification.count_type
        presences = staged.presences[0] if specification.has_gaps else None
        self._histograms = Histograms(code, self._type, staged.keys[0], staged.line_at, presences)
        self._block_starts = code.scratch(BLOCKS * LANES, self._type)

    def go_down(self, x: Value, height: Value) -> Iterator[Value]:
        for row in self._histograms.go_down(x, height):
            self.corner = self._staged.line_at(0, row) + x
            self._add_up_blocks()
            yield row

    def present(self) -> Value:
        return self._histograms.present.value

    def keys_of(self, ranks: Sequence[Value]) -> list[Value]:
        return [self._key_of(rank) for rank in ranks]

    def _key_of(self, rank: Value) -> Value:
        code = self._code
        blocks = code.value(0, self._type, LANES)
        for number in range(1, BLOCKS):
            blocks = where(self._below(number) <= rank, blocks + 1, blocks)
        first, last = blocks.extreme(minimum), blocks.extreme(maximum)
        level = code.variable((first * LEVELS_A_BLOCK).spread(LANES))
        for block in code.range(code.index(first), code.index(last) + 1):
            for count in self._counts_through(block):
                level.value = where(count <= rank, level.value + 1, level.value)
        return (level.value + self._staged.least).astype(self._staged.key_type)

    def excess(self, low: Value, high: Value) -> Value:
        """Each level from `low` to before `high` adds the number of samples above it."""
        code, samples = self._code, self._code.arguments["samples"].astype(self._type)
        low, high = (key.astype(self._type) - self._staged.least for key in (low, high))
        first, last = (
            code.index(end) // LEVELS_A_BLOCK
            for end in (low.extreme(minimum), high.extreme(maximum))
        )
        unsigned = np.dtype(f"u{self._type.itemsize}")
        total, span = code.variable(code.value(0, TOTAL, LANES)), (high - low).view(unsigned)
        for block in code.range(first, last + 1):
            start = (block * LEVELS_A_BLOCK).astype(self._type) - low
            terms = [
                where((start + i).view(unsigned) < span, samples - count, 0).view(unsigned)
                for i, count in enumerate(self._counts_through(block))
            ]
            for i in range(0, LEVELS_A_BLOCK, _TERMS_A_SUM):
                total.value += _sum(terms[i : i + _TERMS_A_SUM]).astype(TOTAL)
        return total.value

    def _add_up_blocks(self) -> None:
        for block in self._code.range(0, BLOCKS - 1):
            below_next = _sum(self._histograms.counts_in(block)) + self._below(block)
            self._block_starts[(block + 1) * LANES] = below_next

    def _below(self, block: Any) -> Value:
        return self._block_starts.load(block * LANES, LANES)

    def _counts_through(self, block: Value) -> list[Value]:
        """For each level of a block, the samples at it or below."""
        return list(
            itertools.accumulate(self._histograms.counts_in(block), initial=self._below(block))
        )[1:]


def _sum(terms: Sequence[Value]) -> Value:
    return functools.reduce(operator.add, terms)


def emit(code: Code, specification: Specification) -> None:
    statistic, frame = specification.statistic, specification.frame.resolved(code)
    staged = Staged(code, specification, frame)
    strip = _Strip(code, specification, staged)
    results = Results(code, specification, staged, LANES)
    source, result = code.array("source", statistic.source), code.array("result", statistic.result)
    found = code.scratch(LANES, statistic.result)
    spare = Lines(code, frame, 1, statistic.source, halo=False)[0]
    for tile in tiles(code, frame):
        staged.load(tile)
        for x in code.range(0, tile.length, LANES):
            for row in strip.go_down(x, tile.height):
                pixels = tile.readable(source, row, spare) if specification.has_gaps else source
                found[0] = results.of(strip, pixels + x)
                (tile.row_of(result, row) + x).copy_from(found, minimum(tile.length - x, LANES))
