"""Wide, smooth weights along one axis, as `cosines.py` explains.

An item is one block of one line. Each lane of a vector takes an item, whichever way the lines lie.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from ...._integers import ceil_div
from ...._work import Job, Reduction
from ... import samples
from ...borders import source_indices
from ...cosines import HEADROOM, cosines_for
from ..emitting.code import Code, Pointer
from ..emitting.vector import Value, multiply_add, where
from ..launch import Launch
from .sweep_items import ITEMS_A_TASK, REAL, Items

_COST = 20  # for each sample, timed at 1080p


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
    tasks = ceil_div(outer * blocks * inner, ITEMS_A_TASK)
    work = _COST * outer * blocks * size * inner
    return Launch(_emit, specification, arguments, tasks=tasks, work=work)


def _emit(code: Code, specification: Specification) -> None:
    size, terms, lanes = code.arguments["size"], specification.terms, code.lanes(REAL)
    items = Items(code, specification.source, specification.result)
    zeros = [code.value(0, REAL, lanes)] * terms

    def added(sums: tuple[Value, ...], sample: Value, place: Value) -> list[Value]:
        factors = code.array("of_samples", REAL) + place * terms
        return [multiply_add(sample, factors[i], own) for i, own in enumerate(sums)]

    def weighed(sums: list[Value], table: str, place: Value) -> Value:
        factors = code.array(table, REAL) + place * terms
        chains = [(sums[i] * factors[i]).rounded() for i in range(3)]  # three, to hide latency
        for i in range(3, terms):
            chains[i % 3] = multiply_add(sums[i], factors[i], chains[i % 3])
        return where(abs(sums[0]) < np.inf, chains[0] + chains[1] + chains[2], sums[0])

    def sweep_group(column: Pointer, out: Pointer, results: Value) -> None:
        def up(sums: tuple[Value, ...], i: Value) -> list[Value]:
            at = size - 1 - i
            new = added(sums, column.load(at * lanes, lanes), at)
            column[at * lanes] = weighed(new, "of_suffixes", at)
            return new

        def down(sums: tuple[Value, ...], at: Value) -> list[Value]:
            total = column.load(at * lanes, lanes) + weighed([*sums], "of_prefixes", at)
            mean = samples.scaled_back(total, HEADROOM, specification.source)
            out[at * lanes] = samples.convert(mean, specification.result)
            return added(sums, column.load((size + at) * lanes, lanes), at)

        code.fold(size, zeros, up)
        code.fold(results, zeros, down)

    for task in code.range(code.arguments["first_task"], code.arguments["stop_task"]):
        code.stop_if_asked()
        for group in items.groups_of(task):
            sweep_group(*group)
