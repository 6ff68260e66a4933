"""Medium windows of any shape, for 8- and 16-bit samples: a rank is found a bit at a time.

From the top bit down, each lane counts the samples of its window that lie below its guess, and
keeps the bit if they are few enough. That is more work than a network does, but one short kernel
serves every window, so no call waits for a long compile.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ...._integers import round_up
from ...._work import Job, Selection
from ...borders import layered_sizes
from ..compiling.processors import host
from ..emitting.code import Code, Pointer
from ..emitting.tiles import Lines, tiles
from ..emitting.vector import INDEX, Value, maximum, minimum, where
from ..launch import TiledLaunch
from .lanes import (
    MOST_SHORT_COUNT,
    SHORT_COUNT,
    TOTAL,
    Results,
    Specification,
    Staged,
    specification_of,
)

_MOST_BOX = 2**16  # a tile stages all of it, however few samples it holds
_MOST_STEP_BYTES = 128  # of results at once. Timed: 256 gain a tenth, but idle on narrow images.
_TAPS_AT_ONCE = 4  # a guess: more would save loop steps, and lengthen the compile
_STRETCH = 252  # taps, which a byte can count
# Rows and pixels, a guess. A larger tile stages less halo, but skips fewer bits and fits no L1.
_TILE = 32, 512
# Timed by `bench/specialising.py`: for a register of a tap in a pass, and to stage one of a line.
# They lean high, as do the estimates of the sorted tiles that they are compared with.
_COST_A_TAP, _COST_A_TAP_OF_64_BYTES, _COST_TO_STAGE, _COST_A_LINE = 1.6, 3.3, 6, 150
_COST_OF_TWO_ENDS = 1.6  # over that of one rank, since they share their loads
_TAPS_A_PASS = 6  # that take as long as its start and its end
_PASSES_FOR_GAPS = 3  # as long as it takes to count the present samples, and to place the values


def suits(job: Job[Selection]) -> bool:
    is_medium = job.window.samples <= MOST_SHORT_COUNT and job.window.footprint.size <= _MOST_BOX
    return job.source.itemsize <= 2 and is_medium


def launch(job: Job[Selection], shape: tuple[int, ...]) -> TiledLaunch:
    specification, tables = specification_of(job, shape)
    tables["points"] = np.argwhere(job.window.footprint.reshape(layered_sizes(job))).astype(INDEX)
    return TiledLaunch(
        emit,
        specification,
        job,
        shape,
        tables,
        tile=_TILE,
        cost=_cost(job, shape),
        column_multiple=_MOST_STEP_BYTES,
    )


def _lanes(source: np.dtype, *, has_two_ends: bool) -> int:
    """The results of one step: as many as leave their guesses and counts in registers."""
    registers = 2 if has_two_ends else 4
    return min(registers * host().vector_bytes, _MOST_STEP_BYTES) // source.itemsize


def _cost(job: Job[Selection], shape: tuple[int, ...]) -> float:
    (layers, rows, columns), itemsize = layered_sizes(job), job.source.itemsize
    height, width = map(min, shape[-3:-1], _TILE)
    length, registers = width * shape[-1], itemsize / host().vector_bytes
    passes = 8 * itemsize * (_COST_OF_TWO_ENDS if job.operation.averages else 1)
    passes += 2 * job.operation.sums + _PASSES_FOR_GAPS * job.has_gaps
    taps = passes * (job.window.samples + _TAPS_A_PASS)
    idling = round_up(length, _lanes(job.source, has_two_ends=job.operation.averages)) / length
    a_line = _COST_A_LINE + _COST_TO_STAGE * registers * (width + columns) * shape[-1]
    staging = layers * (height + rows - 1) * a_line * (1 + job.has_gaps) / (height * length)
    a_tap = _COST_A_TAP_OF_64_BYTES if host().vector_bytes == 64 else _COST_A_TAP
    return a_tap * taps * registers * idling + staging + 4 * job.has_gaps


class _Windows:
    """See `lanes.Windows`. `offsets` are those of a window's samples."""

    def __init__(
        self,
        code: Code,
        staged: Staged,
        offsets: Pointer,
        lanes: int,
        corner: Value,
        bits_to_try: Value,
    ) -> None:
        self._code, self._staged, self._offsets, self.lanes = code, staged, offsets, lanes
        self.corner, self._bits_to_try = corner, bits_to_try
        self._unsigned = np.dtype(f"u{staged.key_type.itemsize}")

    def present(self) -> Value:
        def add(counts: Sequence[Value], flags: Value) -> list[Value]:
            return [counts[0] + flags.view(self._unsigned)]

        zero = self._code.value(0, self._unsigned, self.lanes)
        return self._totals(self._staged.presences, [zero], add, SHORT_COUNT)[0]

    def keys_of(self, ranks: Sequence[Value]) -> list[Value]:
        code, key_type = self._code, self._staged.key_type
        found = [code.variable(code.value(self._staged.least, key_type, self.lanes)) for _ in ranks]
        bit = code.variable(code.value(self._staged.least, key_type))
        with code.repeat_while(lambda: bit.value != 0):
            with code.when(bit.value & self._bits_to_try != 0):
                guesses = [own.value ^ bit.value for own in found]
                counts = self._counts_below(guesses)
                for own, guess, count, rank in zip(found, guesses, counts, ranks, strict=True):
                    own.value = where(count <= rank, guess, own.value)
            bit.value = (bit.value.view(self._unsigned) >> 1).view(key_type)
        return [own.value for own in found]

    def excess(self, low: Value, high: Value) -> Value:
        wide = np.dtype(f"u{2 * self._unsigned.itemsize}")

        def add(sums: Sequence[Value], keys: Value) -> list[Value]:
            above = minimum(maximum(keys, low), high) - low
            return [sums[0] + above.view(self._unsigned).astype(wide)]

        zero = self._code.value(0, wide, self.lanes)
        return self._totals(self._staged.keys, [zero], add, TOTAL)[0]

    def _counts_below(self, guesses: list[Value]) -> Sequence[Value]:
        def add(counts: Sequence[Value], keys: Value) -> list[Value]:
            pairs = zip(counts, guesses, strict=True)
            return [where(keys < guess, count + 1, count) for count, guess in pairs]

        zeros = [self._code.value(0, self._unsigned, self.lanes)] * len(guesses)
        return self._totals(self._staged.keys, zeros, add, SHORT_COUNT)

    def _totals(
        self, lines: Lines, zeros: list[Value], add: Callable[..., list[Value]], dtype: np.dtype
    ) -> Sequence[Value]:
        """Adds each stretch of taps to the narrow `zeros`, and those parts in `dtype`."""
        code, corner, count = self._code, lines[0] + self.corner, self._code.arguments["samples"]

        def add_taps(parts: Sequence[Value], offsets: Pointer, taps: int) -> Sequence[Value]:
            for i in range(taps):
                parts = add(parts, corner.load(offsets[i], self.lanes))
            return parts

        def add_stretch(totals: Sequence[Value], stretch: Value) -> list[Value]:
            code.stop_if_asked()
            offsets = self._offsets + stretch * _STRETCH
            taps = minimum(count - stretch * _STRETCH, _STRETCH)
            odd = taps % _TAPS_AT_ONCE
            parts = code.fold(odd, zeros, lambda own, i: add_taps(own, offsets + i, 1))
            parts = code.fold(
                taps // _TAPS_AT_ONCE,
                parts,
                lambda own, i: add_taps(own, offsets + (odd + i * _TAPS_AT_ONCE), _TAPS_AT_ONCE),
            )
            return [total + part.astype(dtype) for total, part in zip(totals, parts, strict=True)]

        stretches = (count + _STRETCH - 1) // _STRETCH
        return code.fold(stretches, [zero.astype(dtype) for zero in zeros], add_stretch)


def emit(code: Code, specification: Specification) -> None:
    statistic, frame = specification.statistic, specification.frame.resolved(code)
    staged = Staged(code, specification, frame)
    lanes = _lanes(statistic.source, has_two_ends=statistic.averages)
    results = Results(code, specification, staged, lanes)
    offsets = staged.offsets("points", code.arguments["samples"])
    source, result = code.array("source", statistic.source), code.array("result", statistic.result)
    spill = code.scratch(lanes, statistic.result)
    spare = Lines(code, frame, 1, statistic.source, halo=False)[0]
    for tile in tiles(code, frame):
        bits_to_try = staged.load(tile)
        for row in code.range(0, tile.height):
            pixels = tile.readable(source, row, spare) if specification.has_gaps else source
            with tile.writer(result, row, lanes, spill, may_stream=False) as write:
                for x in code.range(0, tile.length, lanes):
                    corner = staged.line_at(0, row) + x
                    windows = _Windows(code, staged, offsets, lanes, corner, bits_to_try)
                    write(x, results.of(windows, pixels + x))
