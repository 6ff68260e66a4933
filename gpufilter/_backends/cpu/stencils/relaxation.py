"""Inpainting's relaxation: all the passes of a round go down a tile together, in a ring of rows.

Each pass lags one row behind the pass before it, and spoils one more pixel of the halo. So the halo
is as wide as the passes are many, and the image goes through memory once. Each row lists the
vectors that a pass has to compute, so the cost falls with the noise.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...._integers import next_odd
from ...._work import Job, Stencil, Window
from ...borders import source_indices
from ...stencil_formulas import StencilFormula, StencilRecipe, stencil_formula_for
from ...stencil_formulas.impulses import curvature_job
from ..emitting.code import CACHE_LINE, Code, Pointer
from ..emitting.tiles import WIDEST_STEP, Frame, Tile, tiles
from ..emitting.vector import INDEX, Value, maximum, minimum
from ..launch import TiledLaunch, frame_of

_TILE_ROWS, _TILE_COLUMNS = 1024, 512
_COLUMN_MULTIPLE = 16
# The lines of each row of the ring. Steps alternate between the two estimates.
_A, _C, _IS_FREE, _ESTIMATE, _OTHER_ESTIMATE, _CURVATURE = _LINES = range(6)


class Specification(NamedTuple):
    curvature: StencilRecipe
    relaxation: StencilRecipe
    frame: Frame


def relax(
    job: Job[Stencil],
    count: int,
    estimate: np.ndarray,
    tensor: tuple[np.ndarray, np.ndarray],
    is_free: np.ndarray,
) -> np.ndarray:
    result = np.empty_like(estimate)
    staged = *tensor, is_free, estimate, estimate
    addresses = np.array([array.ctypes.data for array in staged], np.int64)
    _launch(job, count, result.shape)(estimate, result, extra=addresses)
    return result


@functools.lru_cache(maxsize=32)
def _launch(job: Job[Stencil], count: int, shape: tuple[int, ...]) -> TiledLaunch:
    curvature, relaxation = (stencil_formula_for(half, 1) for half in (curvature_job(job), job))
    passes = 2 * count
    job = job._replace(window=Window.centred((2 * passes + 1,) * 2))
    tables = {
        "parameters": np.array(relaxation.parameters),
        "limits": np.array([_limits(shape[1 + i], job.modes[i], passes) for i in range(2)]),
    }
    specification = Specification(curvature.recipe, relaxation.recipe, frame_of(job, shape))
    return TiledLaunch(
        _emit,
        specification,
        job,
        shape,
        tables,
        tile=(_TILE_ROWS, _TILE_COLUMNS),
        cost=8 * passes,
        column_multiple=_COLUMN_MULTIPLE,
    )


def _limits(length: int, mode: str, halo: int) -> np.ndarray:
    """The range of an axis that is computed, and what the position on either side of it reads.

    A wrapped halo evolves just as the pixels that it copies. A reflected one would not, since its
    tensor is not mirrored, so it is cut off and its first pixel renewed after each pass.
    """
    if mode == "wrap":
        return np.array([-halo - 1, length + halo + 1, 0, 0], np.int64)
    before, after = (source_indices(at, at + 1, length, mode)[0] for at in (-1, length))
    return np.array([0, length, before, after], np.int64)


class _Axis:
    """One axis of a staged tile. Position 0 is the start of the halo."""

    def __init__(self, limits: Pointer, start: Value, length: Value, halo: int) -> None:
        self._halo, self._length = halo, length
        self._first, self._stop, before, after = (limits[i] - start + halo for i in range(4))
        self.borders = (self._first - 1, before), (self._stop, after)

    def computed(self, margin: Value) -> tuple[Value, Value]:
        return (
            maximum(self._first, self._halo - margin),
            minimum(self._stop, self._length + self._halo + margin),
        )

    def reaches(self, position: Value, margin: Value) -> Value:
        return (position >= self._halo - margin) & (position < self._length + self._halo + margin)


class _Ring:
    """The pitch is a constant, so that the formulas' many loads share a few address registers."""

    def __init__(self, code: Code, frame: Frame, dtype: np.dtype) -> None:
        per_cache_line = CACHE_LINE // dtype.itemsize
        self.pitch = next_odd((_TILE_COLUMNS + frame.halo) // per_cache_line + 2) * per_cache_line
        self.rows = 1 << (frame.top + 2).bit_length()
        # Passes start at an aligned column, and look one to the left of it.
        size = self.rows * len(_LINES) * self.pitch + per_cache_line + WIDEST_STEP
        self._start = code.scratch(size, dtype) + per_cache_line

    def line(self, row: Value, which: Any) -> Pointer:
        return self._start + (row & self.rows - 1) * (len(_LINES) * self.pitch) + which * self.pitch


class _Pixel(NamedTuple):
    """Both formulas read only the neighbours of their centre."""

    ring: _Ring
    sources: tuple[Any, ...]
    row: Value
    x: Value
    lanes: int

    @property
    def centre(self) -> _Pixel:
        return self

    def at(self, down: int = 0, right: int = 0, source: int = 0) -> Value:
        line = self.ring.line(self.row + down, self.sources[source])
        return (line + self.x).load(right, self.lanes)


class _Lists:
    """For each row of the ring, where the vectors start that have a free pixel within a reach."""

    def __init__(self, code: Code, ring: _Ring, reach: int, lanes: int) -> None:
        self._code, self._ring, self._reach, self._lanes = code, ring, reach, lanes
        self._pitch = ring.pitch // lanes + 2
        self._lists = code.scratch(ring.rows * self._pitch, INDEX)

    def _list(self, row: Value) -> Pointer:
        """Its count, and then its entries."""
        return self._lists + (row & self._ring.rows - 1) * self._pitch

    def make(self, row: Value, length: Value) -> None:
        near, count = range(-self._reach, self._reach + 1), self._code.variable(0)
        lines = [self._ring.line(row + down, _IS_FREE) for down in near]
        for x in self._code.range(0, length, self._lanes):
            flags = (line.load(x + right, self._lanes) != 0 for line in lines for right in near)
            self._list(row)[count.value + 1] = x
            count.value += self._code.index(functools.reduce(operator.or_, flags).bits() != 0)
        self._list(row)[0] = count.value

    def of(self, row: Value) -> Iterator[Value]:
        own = self._list(row)
        for i in self._code.range(0, own[0]):
            yield own[i + 1]


class _Passes:
    def __init__(self, tile: Tile, ring: _Ring) -> None:
        self._code, self._ring = tile.code, ring
        limits, self._halo = tile.code.array("limits", INDEX), tile.frame.top
        self._rows = _Axis(limits, tile.y, tile.height, self._halo)
        self._columns = _Axis(limits + 4, tile.x, tile.length, self._halo)

    def run(
        self,
        formula: StencilFormula,
        sources: tuple[Any, ...],
        target: Any,
        lists: _Lists,
        newest_row: Value,
        lag: Value,
    ) -> None:
        """Computes the row of the pass that comes `lag` after the staging."""
        code, ring, row, margin = self._code, self._ring, newest_row - lag, self._halo - lag
        top, bottom = self._rows.computed(margin)
        line, lanes = ring.line(row, target), code.lanes(formula.work)
        with code.when((row >= top) & (row < bottom)):
            for x in lists.of(row):
                pixel: Any = _Pixel(ring, sources, row, x, lanes)
                (line[x],) = formula.results(pixel)
            for border, origin in self._columns.borders:
                with code.when(self._columns.reaches(border, margin)):
                    line[border] = line[origin]
            for border, origin in self._rows.borders:
                with code.when((row == origin) & self._rows.reaches(border, margin)):
                    ring.line(border, target).copy_from(line, ring.pitch)


def _emit(code: Code, specification: Specification) -> None:
    frame = specification.frame
    bend, step = (recipe.formula(recipe) for recipe in specification[:2])
    real, halo = step.work, frame.top
    step.parameters = tuple(code.array("parameters", real)[i] for i in range(step.parameter_count))
    ring = _Ring(code, frame, real)
    free, near_free = (_Lists(code, ring, reach, code.lanes(real)) for reach in (0, 1))
    addresses, fill = code.array("extra", INDEX), code.array("fill", real)[0]
    for tile in tiles(code, frame):
        passes = _Passes(tile, ring)
        for row in code.range(0, tile.height + 2 * halo):
            for line in code.range(0, _CURVATURE):
                tile.fetch(ring.line(row, line), code.pointer(addresses[line], real), fill, row)
            free.make(row, tile.length + 2 * halo)
            near_free.make(row - 1, tile.length + 2 * halo)
            for i in code.range(0, halo // 2):
                current, previous = _ESTIMATE + (i & 1), _OTHER_ESTIMATE - (i & 1)
                passes.run(bend, (current, _A, _C), _CURVATURE, near_free, row, 2 * i + 1)
                sources = _CURVATURE, _A, _C, current, previous, _IS_FREE
                passes.run(step, sources, previous, free, row, 2 * i + 2)
            with code.when(row >= 2 * halo):
                finished = ring.line(row - halo, _ESTIMATE + halo // 2 % 2) + halo
                target = tile.row_of(code.array("result", real), row - 2 * halo)
                target.copy_from(finished, tile.length)
