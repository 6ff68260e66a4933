"""Medium windows of any shape, for 8- and 16-bit samples: a rank is found a bit at a time.

From the top bit down, each lane counts the samples of its window that lie below its guess, and
keeps the bit if they are few enough. That is more work than a network does, but one short kernel
serves every window, so no call waits for a long compile.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...._integers import round_up
from ...._work import Job, Selection
from ... import samples
from ...borders import centre_point, layered_sizes
from ..compiling.processors import host
from ..emitting.code import Code, Pointer
from ..emitting.tiles import Frame, Lines, Mask, Tile, tiles
from ..emitting.vector import INDEX, Value, maximum, minimum, where
from ..launch import TiledLaunch, frame_of
from .statistic import Statistic, mean_of_two, statistic_of

_COUNT, _TOTAL = np.dtype(np.int16), np.dtype(np.int32)
_MOST_SAMPLES = 2**14  # to here, counts and totals fit those types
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


class Specification(NamedTuple):
    statistic: Statistic
    frame: Frame
    has_mask: bool
    sums: bool

    @property
    def has_gaps(self) -> bool:
        return self.has_mask or self.statistic.has_nodata


def suits(job: Job[Selection]) -> bool:
    is_medium = job.window.samples <= _MOST_SAMPLES and job.window.footprint.size <= _MOST_BOX
    return job.source.itemsize <= 2 and is_medium


def launch(job: Job[Selection], shape: tuple[int, ...]) -> TiledLaunch:
    statistic, tables = statistic_of(job)
    tables |= {
        "points": np.argwhere(job.window.footprint.reshape(layered_sizes(job))).astype(INDEX),
        "centre": np.array(centre_point(job), INDEX),
    }
    frame = frame_of(job, shape).of_any_depth()
    return TiledLaunch(
        emit,
        Specification(statistic, frame, job.has_mask, job.operation.sums),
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


class _Staged:
    """A tile with its halo, as signed keys. A missing sample has the greatest."""

    def __init__(self, code: Code, specification: Specification, frame: Frame) -> None:
        self._code, self._specification, self._frame = code, specification, frame
        source = self._source = specification.statistic.source
        self.key_type = np.dtype(f"i{source.itemsize}")
        self.lanes = _lanes(source, has_two_ends=specification.statistic.averages)
        self.least, self.greatest = samples.limits(self.key_type)
        self._flip = self.least if source.kind == "u" else 0
        self._rows = code.arguments["tile_height"] + frame.rows - 1
        self._raw = Lines(code, frame, 1, source)[0]
        self._mask = Mask(code, frame) if specification.has_mask else None
        self.keys = self.presences = Lines(code, frame, self._rows * frame.layers, self.key_type)
        if specification.has_gaps:
            self.presences = Lines(code, frame, self._rows * frame.layers, self.key_type)

    def offset(self, point: Pointer) -> Value:
        """From a window's corner, given the layer, row and column."""
        row = point[0] * self._rows + point[1]
        return row * self.keys.pitch + point[2] * self._frame.channels

    def sample_of(self, keys: Value) -> Value:
        return (keys ^ self._flip).view(self._source)

    def load(self, tile: Tile) -> Value:
        """Returns the bits that a search must try: the top one, and all that are set anywhere."""
        code, frame, source = self._code, self._frame, self._source
        lanes, fill = code.lanes(source), code.array("fill", source)[0]
        has_nodata = self._specification.statistic.has_nodata
        nodata = code.array("nodata", source)[0] if has_nodata else None
        seen = code.variable(code.value(self.least, self.key_type, lanes))
        for layer in code.range(0, frame.layers):
            for row in code.range(0, tile.height + frame.rows - 1):
                tile.fetch(self._raw, code.array("source", source), fill, row, layer)
                if self._mask:
                    self._mask.fetch(tile, row, layer)
                line = layer * self._rows + row
                for x in code.range(0, tile.length + frame.halo, lanes):
                    raw = self._raw.load(x, lanes)
                    bits = raw.view(self.key_type)
                    keys, flags = bits ^ self._flip, self._mask and self._mask.line.load(x, lanes)
                    if (is_missing := samples.is_missing(raw, nodata, flags)) is not None:
                        self.presences[line][x] = (~is_missing).astype(self.key_type)
                        bits = where(is_missing, 0, bits)
                        keys = where(is_missing, self.greatest, keys)
                    self.keys[line][x] = keys
                    seen.value |= bits
        pair = seen.value.folded_to(2, operator.or_)
        return pair.lane(0) | pair.lane(1)


class _Windows:
    """Those of a vector of neighbouring elements. `corner` counts from the start of the tile."""

    def __init__(self, code: Code, staged: _Staged, offsets: Pointer, corner: Value) -> None:
        self._code, self._staged, self._offsets, self._corner = code, staged, offsets, corner
        self.lanes = staged.lanes
        self._unsigned = np.dtype(f"u{staged.key_type.itemsize}")

    def present(self) -> Value:
        def add(counts: Sequence[Value], flags: Value) -> list[Value]:
            return [counts[0] + flags.view(self._unsigned)]

        zero = self._code.value(0, self._unsigned, self.lanes)
        return self._totals(self._staged.presences, [zero], add, _COUNT)[0]

    def keys_of(self, ranks: Sequence[Value], bits_to_try: Value) -> list[Value]:
        """For each rank, the greatest key that no more samples than that lie below."""
        code, key_type = self._code, self._staged.key_type
        found = [code.variable(code.value(self._staged.least, key_type, self.lanes)) for _ in ranks]
        bit = code.variable(code.value(self._staged.least, key_type))
        with code.repeat_while(lambda: bit.value != 0):
            with code.when(bit.value & bits_to_try != 0):
                guesses = [own.value ^ bit.value for own in found]
                counts = self._counts_below(guesses)
                for own, guess, count, rank in zip(found, guesses, counts, ranks, strict=True):
                    own.value = where(count <= rank, guess, own.value)
            bit.value = (bit.value.view(self._unsigned) >> 1).view(key_type)
        return [own.value for own in found]

    def excess(self, low: Value, high: Value) -> Value:
        """The sum of how far each key lies above `low`, once it is confined to both."""
        wide = np.dtype(f"u{2 * self._unsigned.itemsize}")

        def add(sums: Sequence[Value], keys: Value) -> list[Value]:
            above = minimum(maximum(keys, low), high) - low
            return [sums[0] + above.view(self._unsigned).astype(wide)]

        zero = self._code.value(0, wide, self.lanes)
        return self._totals(self._staged.keys, [zero], add, _TOTAL)[0]

    def _counts_below(self, guesses: list[Value]) -> Sequence[Value]:
        def add(counts: Sequence[Value], keys: Value) -> list[Value]:
            pairs = zip(counts, guesses, strict=True)
            return [where(keys < guess, count + 1, count) for count, guess in pairs]

        zeros = [self._code.value(0, self._unsigned, self.lanes)] * len(guesses)
        return self._totals(self._staged.keys, zeros, add, _COUNT)

    def _totals(
        self, lines: Lines, zeros: list[Value], add: Callable[..., list[Value]], dtype: np.dtype
    ) -> Sequence[Value]:
        """Adds each stretch of taps to the narrow `zeros`, and those parts in `dtype`."""
        code, corner, count = self._code, lines[0] + self._corner, self._code.arguments["samples"]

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


class _Results:
    """Forms those of one step."""

    def __init__(self, code: Code, specification: Specification, staged: _Staged) -> None:
        self._code, self._staged = code, staged
        self._specification, self._statistic = specification, specification.statistic
        self._counts = code.scratch(staged.lanes, _COUNT)
        self._centre = staged.offset(code.array("centre", INDEX))
        self._offsets = code.scratch(code.arguments["samples"], INDEX)
        for i in code.range(0, code.arguments["samples"]):
            self._offsets[i] = staged.offset(code.array("points", INDEX) + 3 * i)

    def at(self, corner: Value, pixels: Pointer, bits_to_try: Value) -> Value:
        code, staged = self._code, self._staged
        windows = _Windows(code, staged, self._offsets, corner)
        if not self._specification.has_gaps:
            present, first = (
                code.arguments[own].astype(_COUNT) for own in ("samples", "first_rank")
            )
            return self._value(windows, present, first, bits_to_try)
        present = windows.present()
        value = self._value(windows, present, self._first_ranks(present), bits_to_try)
        is_hole = staged.presences[0].load(corner + self._centre, staged.lanes) == 0
        return self._placed(value, pixels.load(0, staged.lanes), is_hole, present)

    def _first_ranks(self, present: Value) -> Value:
        counts, table = self._counts, self._code.array("first_ranks", np.int32)
        counts[0] = present
        for lane in self._code.range(0, present.lanes):
            counts[lane] = table[counts[lane]].astype(_COUNT)
        return counts.load(0, present.lanes)

    def _value(self, windows: _Windows, present: Value, first: Value, bits_to_try: Value) -> Value:
        statistic = self._statistic
        ranks = [first, present - 1 - first] if statistic.averages else [first]
        keys = windows.keys_of(ranks, bits_to_try)
        if statistic.sum_type is None:
            return samples.convert(self._staged.sample_of(keys[0]), statistic.result)
        low, high = map(self._staged.sample_of, keys)
        if not self._specification.sums:
            return mean_of_two(low, high, statistic.sum_type, statistic.result)
        kept = maximum(present - 2 * first, 1).astype(_TOTAL)
        # Those trimmed at the top, and the missing ones, were confined to `high`.
        beyond = self._code.arguments["samples"].astype(_TOTAL) - kept - first.astype(_TOTAL)
        low, high = low.astype(_TOTAL), high.astype(_TOTAL)
        total = windows.excess(*keys) - beyond * (high - low) + kept * low
        exact = statistic.sum_type
        return samples.quotient(total.astype(exact), kept.astype(exact), statistic.result)

    def _placed(self, value: Value, pixels: Value, is_hole: Value, present: Value) -> Value:
        statistic = self._statistic
        if statistic.has_nodata:
            nodata = self._code.array("nodata", statistic.source)[0]
            value = where(present == 0, samples.convert(nodata, statistic.result), value)
        is_kept = samples.is_kept(statistic.holes, is_hole, present)
        return where(is_kept, samples.convert(pixels, statistic.result), value)


def emit(code: Code, specification: Specification) -> None:
    statistic, frame = specification.statistic, specification.frame.resolved(code)
    staged = _Staged(code, specification, frame)
    results = _Results(code, specification, staged)
    source, result = code.array("source", statistic.source), code.array("result", statistic.result)
    spill = code.scratch(staged.lanes, statistic.result)
    spare = Lines(code, frame, 1, statistic.source, halo=False)[0]
    for tile in tiles(code, frame):
        bits_to_try = staged.load(tile)
        for row in code.range(0, tile.height):
            pixels = tile.readable(source, row, spare) if specification.has_gaps else source
            with tile.writer(result, row, staged.lanes, spill, may_stream=False) as write:
                for x in code.range(0, tile.length, staged.lanes):
                    write(x, results.at(row * staged.keys.pitch + x, pixels + x, bits_to_try))
