"""Wide, smooth weights along one axis, as `cosines.py` explains.

An item is one block of one line. Each lane of a vector takes an item, whichever way the lines lie.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._integers import ceil_div
from ...._work import Job, Reduction
from ... import samples
from ...borders import source_indices
from ...cosines import HEADROOM, cosines_for
from ..emitting.code import Code, Pointer
from ..emitting.vector import INDEX, Value, maximum, minimum, multiply_add, where
from ..launch import Launch

_ITEMS_A_TASK = 32  # neighbouring lines, which share their cache lines
_REAL = np.dtype(np.float64)
_COST = 25


class Specification(NamedTuple):
    source: np.dtype
    result: np.dtype
    terms: int


def sweep(job: Job[Reduction], real: np.dtype, source: np.ndarray, result: np.ndarray) -> None:
    _launch(job, real, source.shape)(source, result)


@functools.lru_cache(maxsize=32)
def _launch(job: Job[Reduction], real: np.dtype, shape: tuple[int, ...]) -> Launch:
    assert job.window.weights
    cosines = cosines_for(job.window.weights[0], real)
    assert cosines
    (size,), (before,), (outer, length, inner) = job.window.sizes, job.window.before, shape
    blocks, mode = ceil_div(length, size), job.modes[0]
    arguments = cosines._asdict() | {
        "size": size,
        "before": before,
        "length": length,
        "inner": inner,
        "blocks": blocks,
        "items": outer * blocks * inner,
        "indices_before": source_indices(-before, 0, length, mode),
        "indices_after": source_indices(length, length + 2 * size, length, mode),
        "fill": np.array([job.cval]),
    }
    specification = Specification(job.source, job.result, cosines.of_samples.shape[1])
    tasks = ceil_div(outer * blocks * inner, _ITEMS_A_TASK)
    work = _COST * outer * blocks * size * inner
    return Launch(_emit, specification, arguments, tasks=tasks, work=work)


class _Items:
    """Neighbouring items, whose samples and results lie side by side in scratch rows."""

    def __init__(self, code: Code, first: Value) -> None:
        self.code, self.given, self.first = code, code.arguments, first
        self.count = minimum(_ITEMS_A_TASK, self.given["items"] - first)
        inner = self.given["inner"]
        self.are_adjacent = first % inner + _ITEMS_A_TASK <= inner

    def place(self, item: Value) -> tuple[Value, Value]:
        """Where its line starts in the array, and its first result in that line."""
        inner, blocks = self.given["inner"], self.given["blocks"]
        block = item // inner
        line = block // blocks * self.given["length"] * inner + item % inner
        return line, block % blocks * self.given["size"]

    def results_of(self, start: Value) -> Value:
        return minimum(self.given["size"], self.given["length"] - start)

    def each(self) -> Iterator[tuple[Value, int]]:
        """Yields an item's number among these, and how many move with it."""
        with self.code.either(self.are_adjacent) as (together, apart):
            with together:
                yield self.code.index(0), _ITEMS_A_TASK
            with apart:
                for number in self.code.range(0, self.count):
                    yield number, 1

    def gather(self, staged: Pointer, dtype: np.dtype) -> None:
        code, length, inner = self.code, self.given["length"], self.given["inner"]
        fill = code.array("fill", dtype)[0]
        for number, lanes in self.each():
            line, start = self.place(self.first + number)
            source, first = code.array("source", dtype) + line, start - self.given["before"]
            stop = first + self.given["size"] + self.results_of(start) - 1
            row = staged + (number - first * _ITEMS_A_TASK)
            for at in code.range(maximum(first, 0), minimum(stop, length)):
                row[at * _ITEMS_A_TASK] = source.load(at * inner, lanes).astype(_REAL)
            for table, origin, begin, end in (
                ("indices_before", -self.given["before"], first, minimum(stop, 0)),
                ("indices_after", length, maximum(first, length), stop),
            ):
                for at in code.range(begin, end):
                    index = code.array(table, INDEX)[at - origin]
                    found = source.load(maximum(index, 0) * inner, lanes)
                    row[at * _ITEMS_A_TASK] = where(index < 0, fill, found).astype(_REAL)

    def scatter(self, results: Pointer) -> None:
        code, inner = self.code, self.given["inner"]
        for number, lanes in self.each():
            line, start = self.place(self.first + number)
            target = code.array("result", results.dtype) + (line + start * inner)
            for at in code.range(0, self.results_of(start)):
                target[at * inner] = results.load(at * _ITEMS_A_TASK + number, lanes)

    def most_results(self) -> Value:
        start = self.place(self.first)[1]
        is_one_block = self.are_adjacent | (self.given["blocks"] == 1)
        return where(is_one_block, self.results_of(start), self.given["size"])


def _emit(code: Code, specification: Specification) -> None:
    size, terms, lanes = code.arguments["size"], specification.terms, code.lanes(_REAL)
    staged = code.scratch(2 * size * _ITEMS_A_TASK, _REAL)
    results = code.scratch(size * _ITEMS_A_TASK, specification.result)
    zeros = [code.value(0, _REAL, lanes)] * terms

    def added(sums: tuple[Value, ...], sample: Value, place: Value) -> list[Value]:
        factors = code.array("of_samples", _REAL) + place * terms
        return [multiply_add(sample, factors[i], own) for i, own in enumerate(sums)]

    def weighed(sums: list[Value], table: str, place: Value) -> Value:
        factors = code.array(table, _REAL) + place * terms
        chains = [(sums[i] * factors[i]).rounded() for i in range(3)]  # three, to hide latency
        for i in range(3, terms):
            chains[i % 3] = multiply_add(sums[i], factors[i], chains[i % 3])
        return where(abs(sums[0]) < np.inf, chains[0] + chains[1] + chains[2], sums[0])

    for task in code.range(code.arguments["first_task"], code.arguments["stop_task"]):
        code.stop_if_asked()
        items = _Items(code, task * _ITEMS_A_TASK)
        items.gather(staged, specification.source)
        for lane in code.range(0, items.count, lanes):
            column, finished = staged + lane, results + lane

            def up(sums: tuple[Value, ...], i: Value, column: Pointer = column) -> list[Value]:
                at = size - 1 - i
                new = added(sums, column.load(at * _ITEMS_A_TASK, lanes), at)
                column[at * _ITEMS_A_TASK] = weighed(new, "of_suffixes", at)
                return new

            def down(
                sums: tuple[Value, ...],
                at: Value,
                column: Pointer = column,
                out: Pointer = finished,
            ) -> list[Value]:
                total = column.load(at * _ITEMS_A_TASK, lanes) + weighed([*sums], "of_prefixes", at)
                mean = samples.scaled_back(total, HEADROOM, specification.source)
                out[at * _ITEMS_A_TASK] = samples.convert(mean, specification.result)
                return added(sums, column.load((size + at) * _ITEMS_A_TASK, lanes), at)

            code.fold(size, zeros, up)
            code.fold(items.most_results(), zeros, down)
        items.scatter(results)
