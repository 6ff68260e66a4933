"""Writes one channel of a transform's tile to the result, without the transform's noise."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ... import samples
from ..emitting.code import Code, Pointer
from ..emitting.vector import INDEX, Value, minimum, where
from ..launch import Launch, address_of
from .memory import SLACK
from .spectra import Halves

_WIDE = np.dtype(np.float64)
SNAPPED_PLACES = 20


def snapped(sums: Value) -> Value:
    """Rounds away the noise of float64, which leaves a true tie exact."""
    return samples.snapped(sums, SNAPPED_PLACES)


@functools.lru_cache(maxsize=16)
def _table(shape: tuple[int, ...], *steps: tuple[int, ...]) -> np.ndarray:
    """The count of rows, their width, the target's step along them, and each one's two starts."""
    rows = np.indices(shape[:-1]).reshape(len(shape) - 1, -1)
    starts = np.column_stack([np.dot(own[:-1], rows) for own in steps])
    return np.array([len(starts), shape[-1], steps[-1][-1], *starts.ravel()], INDEX)


def layout_of(sums: np.ndarray, target: np.ndarray) -> np.ndarray:
    """For `rows`. The target may be strided, and takes the first of the sums along each axis."""
    steps = (tuple(stride // own.itemsize for stride in own.strides) for own in (sums, target))
    return _table(target.shape, *steps)


class Row(NamedTuple):
    start: Value  # among the sums
    width: Value
    results: Pointer  # to fill, with some slack


def rows(code: Code, layout: Pointer, dtype: np.dtype) -> Iterator[Row]:
    count, width, across = (layout[i] for i in range(3))
    line = code.scratch(width + SLACK, dtype)
    for row in code.range(0, count):
        yield Row(layout[3 + 2 * row], width, line)
        target = code.array("result", dtype) + layout[4 + 2 * row]
        target.copy_strided(line, width, step=across)


class Scattering:
    """For sums in float64."""

    def __init__(self, result: np.dtype, halves: Halves | None) -> None:
        arguments = {"shift": halves.shift} if halves else {}
        self._launch = Launch(_emit, (result, bool(halves)), arguments, tasks=1, work=1)

    def __call__(self, sums: np.ndarray, noise: float, target: np.ndarray) -> None:
        """A float result within `noise` of zero is zero."""
        layout, bound = layout_of(sums, target), np.array([noise], _WIDE)
        self._launch(sums, target, extra=np.array([*map(address_of, (layout, bound))], INDEX))


def _emit(code: Code, specification: tuple[np.dtype, bool]) -> None:
    (dtype, has_halves), lanes = specification, code.lanes(_WIDE, 2)
    extra = code.array("extra", INDEX)
    noise = code.pointer(extra[1], _WIDE)[0]

    def cleaned(sums: Value) -> Value:
        clean = where(abs(sums) <= noise, 0, sums) if dtype.kind == "f" else snapped(sums)
        return samples.convert(clean, dtype)

    for start, width, results in rows(code, code.pointer(extra[0], INDEX), dtype):
        sums = code.array("source", _WIDE) + start
        if has_halves:
            shift = code.arguments["shift"]
            for half, (first, count) in enumerate(
                [(0, minimum(shift, width)), (shift, width - shift)]
            ):
                for x in code.range(0, count, lanes):
                    pairs = sums.load(2 * x, 2 * lanes)
                    results[first + x] = cleaned(pairs.shuffle(range(half, 2 * lanes, 2)))
        else:
            for x in code.range(0, width, lanes):
                results[x] = cleaned(sums.load(x, lanes))
