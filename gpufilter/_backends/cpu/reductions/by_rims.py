"""Exact sums under any footprint, which run down the image.

A window's sum is that of the window above, plus the samples on its lower rim, less those just
above its upper rim. So each run down a column of the footprint costs two lookups, in a ring of
terms that are no wider than they need to be.
"""

from __future__ import annotations

import numpy as np

from ...._work import Job, Reduction
from ...borders import layered_sizes
from ...formulas import Formula
from ...ranks import sliding_changes
from ..emitting.code import Code, Pointer
from ..emitting.tiles import Frame, Lines, tiles
from ..emitting.vector import INDEX, Value, minimum, where
from .rows import Sink, Source, Specification, Way, formula_in
from .states import StateRows

_RING_BYTES = 2**18  # within the L2 cache, unless the halo would outweigh the tile
_REGISTERS = 8  # side by side, which share the lookup of a run
# In the steps of the other ways, timed on a Zen 3 for footprints from 9 to 75 across.
_COST_A_BYTE, _COST_A_LAYER = 1.4, 4


def way(job: Job[Reduction], formula: Formula, shape: tuple[int, ...]) -> Way | None:
    if not formula.subtracts:
        return None
    layers, rows, columns = layered_sizes(job)
    entering, leaving = _rims(job.window.footprint.reshape(layers, rows, columns))
    ends = np.stack([entering, leaving], axis=1)
    # Runs that end higher up enter later, while a tile's first windows slide in from above.
    entered = np.bincount(rows - entering[:, 1], minlength=rows).cumsum()
    tables = {
        "rim_lines": ends[..., 1] * layers + ends[..., 0],
        "rim_elements": ends[..., 2] * shape[-1],
        "run_count": len(ends),
        "entered_runs": entered,
    }
    term_bytes = sum(dtype.itemsize for dtype in formula.term_types)
    ring_bytes = layers * (rows + 1) * term_bytes * shape[-1]
    width = max(_RING_BYTES // ring_bytes - columns, 2 * columns, 256)
    lookups = 2 * (len(ends) + entered[:-1].sum() / shape[-3])
    state_bytes = len(formula.empty) * formula.accumulator.itemsize
    steps = _COST_A_BYTE * lookups * term_bytes / state_bytes + _COST_A_LAYER * layers
    return Way(_emit, tables, width, steps)


def _rims(footprint: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each run, the lowest first: the layer, row and column at which a sample enters it, and
    at which one leaves. Rows count from the top of the window above."""
    entering, leaving = (own[:, [0, 2, 1]] for own in sliding_changes(footprint.swapaxes(1, 2), 2))
    order = np.argsort(-entering[:, 1], kind="stable")
    return entering[order], leaving[order]


class _Ring:
    """The terms of a window's rows and the one above. A last row stays zero, and stands for those
    above the tile's first window."""

    def __init__(self, code: Code, frame: Frame, formula: Formula) -> None:
        self._code, self._frame, self._slots = code, frame, frame.rows + 1
        lines = self._slots * frame.layers
        narrowest = min(formula.term_types, key=lambda dtype: dtype.itemsize)
        self._pitch = Lines(code, frame, 0, narrowest).pitch
        self.parts = [code.scratch((lines + 1) * self._pitch, own) for own in formula.term_types]
        self._line_offsets = code.scratch(lines, INDEX)
        self._rim_offsets = code.scratch(2 * code.arguments["run_count"], INDEX)

    def offset_of(self, row: Value, layer: Value) -> Value:
        return (row % self._slots * self._frame.layers + layer) * self._pitch

    def move_to(self, row: Value, runs: Value) -> None:
        """The window's lowest."""
        code, frame = self._code, self._frame
        zeros = self._slots * frame.layers * self._pitch
        for i in code.range(0, self._slots):
            own = row - frame.rows + i
            for layer in code.range(0, frame.layers):
                offset = where(own < 0, zeros, self.offset_of(own, layer))
                self._line_offsets[i * frame.layers + layer] = offset
        lines, elements = (code.array(name, INDEX) for name in ("rim_lines", "rim_elements"))
        for i in code.range(0, 2 * runs):
            self._rim_offsets[i] = self._line_offsets[lines[i]] + elements[i]

    def add_change(self, sums: Pointer, terms: Pointer, runs: Value, length: Value) -> None:
        """Differences are summed in twice the terms' width, as many at a time as fit."""
        code, bits = self._code, 8 * terms.dtype.itemsize
        double = np.dtype(f"i{2 * terms.dtype.itemsize}")
        group, lanes = 2 ** (bits - 1), code.lanes(double, _REGISTERS)
        for x in code.range(0, length, lanes):
            code.stop_if_asked()
            for first in code.range(0, runs, group):
                change = code.variable(code.value(0, double, lanes))
                for run in code.range(first, minimum(first + group, runs)):
                    new, old = (
                        (terms + x).load(self._rim_offsets[2 * run + end], lanes).astype(double)
                        for end in (0, 1)
                    )
                    change.value += new - old
                sums[x] = sums.load(x, lanes) + change.value.astype(sums.dtype)


def _emit(code: Code, specification: Specification) -> None:
    frame = specification.frame.resolved(code)
    specification = specification._replace(frame=frame)
    formula = formula_in(code, specification)
    parts, lanes = len(formula.empty), code.lanes(formula.accumulator, 2)
    source, sink = Source(code, specification, formula), Sink(code, specification, formula, 1)
    ring = _Ring(code, frame, formula)
    sums = StateRows(code, frame, 1, parts, formula.accumulator, halo=False)
    for tile in tiles(code, frame):
        sums.lines[0].clear(parts * sums.lines.pitch)
        for row in code.range(0, tile.height + frame.rows - 1):
            for layer in code.range(0, frame.layers):
                read, offset = source.fetch(tile, row, layer), ring.offset_of(row, layer)
                for x in code.range(0, tile.length + frame.halo, lanes):
                    for terms, term in zip(ring.parts, read(x, lanes), strict=True):
                        terms[offset + x] = term.astype(terms.dtype)
            runs = code.array("entered_runs", INDEX)[minimum(row, frame.rows - 1)]
            ring.move_to(row, runs)
            for part, terms in enumerate(ring.parts):
                ring.add_change(sums.lines[part], terms, runs, tile.length)
            with code.when(row >= frame.rows - 1):
                prefetch = tile.prefetcher(source.array, row + 1, source.mask)
                with sink.row(tile, row - (frame.rows - 1), lanes) as write:
                    for x in code.range(0, tile.length, lanes):
                        prefetch(x, lanes)
                        write(x, sums[0].read(x, lanes))
