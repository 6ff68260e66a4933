"""Reductions under any footprint, by the pieces of `runs.py`.

A ring holds the rows of one window, each at every level of spans.
"""

from __future__ import annotations

from ...._work import Job, Reduction
from ...borders import layered_sizes
from ...formulas import Formula, State
from ...runs import pieces_of
from ..emitting.code import Code
from ..emitting.tiles import tiles
from ..emitting.vector import INDEX, Value, where
from .grouping import combined
from .rows import Sink, Source, Specification, Way, formula_in
from .states import StateRows

_RING_BYTES = 2**18  # within the L2 cache, unless the halo would outweigh the tile
_COSTLY_COMBINING = 2.5  # against a sum or an extreme of as many bytes; timed for light trims
_REGISTERS = 4  # side by side, which share the lookup of a piece


def way(job: Job[Reduction], formula: Formula, channels: int) -> Way:
    layers, rows, columns = layered_sizes(job)
    footprint = job.window.footprint.reshape(layers, rows, columns)
    pieces = pieces_of(footprint, -1, may_overlap=formula.idempotent)
    levels = int(pieces[:, -1].max()) + 1
    tables = {"pieces": pieces, "piece_count": len(pieces), "levels": levels}
    state_bytes = len(formula.empty) * formula.accumulator.itemsize
    width = max(_RING_BYTES // (layers * rows * levels * state_bytes * channels), 2 * columns, 256)
    steps = len(pieces) + 3 * levels * layers
    is_cheap = formula.idempotent or formula.additive
    return Way(_emit, tables, width, steps * (1 if is_cheap else _COSTLY_COMBINING))


def _emit(code: Code, specification: Specification) -> None:
    frame = specification.frame.resolved(code)
    specification = specification._replace(frame=frame)
    formula, levels = formula_in(code, specification), code.arguments["levels"]
    parts, count = len(formula.empty), code.arguments["piece_count"]
    lanes = code.lanes(formula.accumulator, max(_REGISTERS // parts, 1))
    ring = StateRows(
        code, frame, frame.rows * frame.layers * levels, parts, formula.accumulator, halo=True
    )
    source, sink = Source(code, specification, formula), Sink(code, specification, formula, 1)
    offsets, pieces = code.scratch(count, INDEX), code.array("pieces", INDEX)

    def ring_row(slot: Value, layer: Value, level: Value | int) -> Value:
        return (slot * frame.layers + layer) * levels + level

    def total_at(x: Value) -> State:
        return combined(
            code,
            formula,
            count,
            lambda i: ring.at(offsets[i]).read(x, lanes),
            in_groups=specification.adds_in_groups,
        )

    for tile in tiles(code, frame):
        stop = tile.length + frame.halo
        for row in code.range(0, tile.height + frame.rows - 1):
            newest = row % frame.rows
            for layer in code.range(0, frame.layers):
                read = source.fetch(tile, row, layer)
                for x in code.range(0, stop, lanes):
                    ring[ring_row(newest, layer, 0)].write(x, read(x, lanes))
                for level in code.range(1, levels):
                    below, own = (ring[ring_row(newest, layer, i)] for i in (level - 1, level))
                    half = (1 << level - 1) * frame.channels
                    for x in code.range(0, stop - half, lanes):
                        own.write(
                            x, formula.combine(below.read(x, lanes), below.read(x + half, lanes))
                        )
            with code.when(row >= frame.rows - 1):
                for i in code.range(0, count):
                    layer, down, right, level = (pieces[4 * i + field] for field in range(4))
                    slot = newest + 1 + down
                    slot = where(slot < frame.rows, slot, slot - frame.rows)
                    offsets[i] = (
                        ring.offset_of(ring_row(slot, layer, level)) + right * frame.channels
                    )
                prefetch = tile.prefetcher(source.array, row + 1, source.mask)
                with sink.row(tile, row - (frame.rows - 1), lanes) as write:
                    for x in code.range(0, tile.length, lanes):
                        code.stop_if_asked()
                        prefetch(x, lanes)
                        write(x, total_at(x))
