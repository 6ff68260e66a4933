"""Windows of few samples, however far apart: each lane gathers its own, and sorts them.

The network is a table, so one short kernel serves every window. Its wires lie in memory, and
neighbours share no sorting, so a compiled network is several times as fast.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...._integers import round_up
from ...._work import Job, Selection
from ... import samples
from ...borders import centre_point, layered_sizes
from ...ranks import ranks_of
from ..compiling.processors import host
from ..emitting.code import Code, Pointer
from ..emitting.tiles import Frame, Lines, tiles
from ..emitting.vector import Value, maximum, minimum, where
from ..launch import TiledLaunch, frame_of
from .exchanges import exchanges
from .key_rows import A_NAN, can_count_present, placed
from .statistic import Statistic, first_ranks_of, headroom_of, mean_of_two, statistic_of
from .window_rows import WindowRows, row_tables

_MOST_SAMPLES = 1024  # timed: at half of this, a snaking window is nearly as fast
_REGISTERS = 2  # side by side in a wire, which share a lookup; more would crowd the L1 cache
_ROW_BYTES = 2**18  # of all the window's rows, within the L2 cache
# For a register of an exchange, of a gathered sample and of a fetched row, and to start a row or to
# point at a sample. Counted, and with AVX2 a little over the timings; see `bench/specialising.py`.
_COST_AN_EXCHANGE, _COST_TO_GATHER, _COST_TO_FETCH = 4.5, 4, 8
_COST_A_ROW, _COST_A_POINT = 150, 10


class Specification(NamedTuple):
    statistic: Statistic
    frame: Frame
    has_mask: bool
    sums: bool

    @property
    def has_gaps(self) -> bool:
        return self.has_mask or self.statistic.has_nodata


def suits(job: Job[Selection]) -> bool:
    return job.window.samples <= _MOST_SAMPLES and can_count_present(job)


def launch(job: Job[Selection], shape: tuple[int, ...]) -> TiledLaunch:
    ranks = ranks_of(job)
    statistic, tables = statistic_of(job, adds_in_turn=job.operation.sums)
    first = 0 if job.has_gaps else ranks.first
    last = ranks.samples - 1 if job.has_gaps and job.operation.sums else ranks.last
    pairs = exchanges(ranks.samples, first, last)
    points = np.argwhere(job.window.footprint.reshape(layered_sizes(job)))
    if job.has_gaps:
        points = np.vstack([points, centre_point(job)])
    tables |= row_tables(points)
    tables |= {
        "exchanges": (pairs * _REGISTERS * host().vector_bytes).astype(np.int32),
        "exchange_count": len(pairs),
        "last_rank": last,
    }
    row_bytes = tables["row_count"] * shape[-1] * job.source.itemsize * (1 + job.has_gaps)
    width = max(_ROW_BYTES // row_bytes, job.window.sizes[-1], 256)
    frame = frame_of(job, shape).of_any_depth()
    specification = Specification(statistic, frame, job.has_mask, job.operation.sums)
    cost = _cost(job, shape, min(width, shape[-2]), len(pairs), tables["continues"])
    return TiledLaunch(emit, specification, job, shape, tables, tile=(shape[-3], width), cost=cost)


def _cost(
    job: Job[Selection], shape: tuple[int, ...], width: int, pairs: int, continues: np.ndarray
) -> float:
    count, registers = job.window.samples, job.source.itemsize / host().vector_bytes
    length = width * shape[-1]
    idling = round_up(length, int(_REGISTERS / registers)) / length
    visits = count * (1 + 2 * job.has_gaps + 2 * job.operation.sums)
    sorting = (_COST_AN_EXCHANGE * pairs + _COST_TO_GATHER * visits) * registers * idling
    fetches = (np.sum(1 - continues) + np.sum(continues) / shape[-3]) * (1 + job.has_gaps)
    a_row = _COST_A_ROW + _COST_TO_FETCH * registers * (width + job.window.sizes[-1]) * shape[-1]
    return float(sorting + (fetches * a_row + count * _COST_A_POINT) / length + 5 * job.has_gaps)


class _Wires:
    """The samples of a vector of windows, as keys."""

    def __init__(self, code: Code, specification: Specification, rows: WindowRows) -> None:
        self._code, self._specification, self._rows = code, specification, rows
        self._statistic, self._count = specification.statistic, code.arguments["samples"]
        self._key_type = samples.key_type(self._statistic.source)
        self._count_type = np.dtype(f"u{self._key_type.itemsize}")
        self.lanes = code.lanes(self._key_type, _REGISTERS)
        self._keys = code.scratch(self._count * self.lanes, self._key_type)
        self._headroom = headroom_of(code, self._statistic)
        self._ranks = code.scratch(self.lanes, self._count_type)

    def result_at(self, x: Value, pixels: Pointer) -> Value:
        code, statistic = self._code, self._statistic
        tally = self._gather(x)
        self._sort()
        if self._specification.has_gaps:
            is_hole = self._rows.presences(self._count, x, self.lanes) == 0
            own, nodata = pixels.load(x, self.lanes), self._rows.nodata
            return placed(self._among_present(tally), own, is_hole, tally, nodata, statistic.holes)
        first, last = code.arguments["first_rank"], code.arguments["last_rank"]
        value = self._mean_of_ends(self._sample(first), self._sample(last))
        if self._specification.sums:
            total = self._total(first, last + 1, lambda rank, term: term)
            value = self._mean_of_many(total, (last + 1 - first).spread(self.lanes), value)
        if statistic.source.kind != "f":
            return value
        holds_nan = tally > samples.infinity_key(statistic.source)
        return where(holds_nan, math.nan if statistic.result.kind == "f" else 0, value)

    def _gather(self, x: Value) -> Value:
        """Returns the sum of the presences, or where none can be missing, the greatest key."""
        has_gaps, lanes = self._specification.has_gaps, self.lanes

        def take(tally: Sequence[Value], point: Value) -> list[Value]:
            keys = self._keys[point * lanes] = self._rows.keys(point, x, lanes)
            if has_gaps:
                return [tally[0] + self._rows.presences(point, x, lanes)]
            return [maximum(tally[0], keys)]

        zero = self._code.value(0, self._count_type if has_gaps else self._key_type, lanes)
        return self._code.fold(self._count, [zero], take)[0]

    def _sort(self) -> None:
        code, start = self._code, self._keys.view(np.uint8)
        code.stop_if_asked()
        byte_offsets = code.array("exchanges", np.int32)
        for i in code.range(0, 2 * code.arguments["exchange_count"], 2):
            low, high = ((start + byte_offsets[i + end]).view(self._key_type) for end in (0, 1))
            pair = low.load(0, self.lanes), high.load(0, self.lanes)
            low[0], high[0] = minimum(*pair), maximum(*pair)

    def _among_present(self, presences: Value) -> Value:
        """Missing samples sort last, so each lane has ranks of its own."""
        code, stop = self._code, self._code.arguments["last_rank"] + 1
        present = presences & A_NAN - 1 if self._statistic.source.kind == "f" else presences
        first = first_ranks_of(code, present, self._ranks)
        last = maximum(present, 1) - 1 - first

        def pick(ends: Sequence[Value], rank: Value) -> list[Value]:
            own, sample = rank.astype(self._count_type), self._sample(rank)
            return [where(first == own, sample, ends[0]), where(last == own, sample, ends[1])]

        def if_kept(rank: Value, term: Value) -> Value:
            return where(rank.astype(self._count_type) - first <= last - first, term, 0)

        value = self._mean_of_ends(*code.fold(stop, [self._sample(0)] * 2, pick))
        if not self._specification.sums:
            return value
        return self._mean_of_many(self._total(0, stop, if_kept), last + 1 - first, value)

    def _sample(self, rank: Value | int) -> Value:
        keys = self._keys.load(rank * self.lanes, self.lanes)
        return samples.from_key(keys, self._statistic.source)

    def _mean_of_ends(self, low: Value, high: Value) -> Value:
        statistic = self._statistic
        if statistic.sum_type is None:
            return samples.convert(low, statistic.result)
        return mean_of_two(low, high, statistic.sum_type, statistic.result)

    def _total(self, first: Value | int, stop: Value, kept: Callable[..., Value]) -> Value:
        dtype = np.dtype(self._statistic.sum_type)

        def add(total: Sequence[Value], i: Value) -> list[Value]:
            term = (self._sample(first + i).astype(dtype) * self._headroom).rounded()
            return [total[0] + kept(first + i, term)]

        return self._code.fold(stop - first, [self._code.value(0, dtype, self.lanes)], add)[0]

    def _mean_of_many(self, total: Value, kept: Value, of_ends: Value) -> Value:
        divisor = kept.astype(total.dtype) * self._headroom
        return where(kept > 2, samples.quotient(total, divisor, self._statistic.result), of_ends)


def emit(code: Code, specification: Specification) -> None:
    statistic, frame = specification.statistic, specification.frame.resolved(code)
    rows = WindowRows(code, frame, statistic, has_mask=specification.has_mask)
    wires = _Wires(code, specification, rows)
    source, result = code.array("source", statistic.source), code.array("result", statistic.result)
    spill = code.scratch(wires.lanes, statistic.result)
    spare = Lines(code, frame, 1, statistic.source, halo=False)[0]
    for tile in tiles(code, frame):
        for row in code.range(0, tile.height):
            rows.move_to(tile, row)
            pixels = tile.readable(source, row, spare) if specification.has_gaps else source
            with tile.writer(result, row, wires.lanes, spill, may_stream=False) as write:
                for x in code.range(0, tile.length, wires.lanes):
                    write(x, wires.result_at(x, pixels))
