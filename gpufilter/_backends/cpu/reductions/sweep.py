"""Wide, smooth weights along one axis, as `cosines.py` explains.

An item is one block of one line. Each lane of a vector takes an item, whichever way the lines lie.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from .... import _kept
from ...._integers import ceil_div
from ...._work import Job, Reduction
from ... import Prepared, samples
from ...borders import source_indices
from ...cosines import HEADROOM, Accuracy, cosines_for
from ..emitting.code import Code, Pointer
from ..emitting.vector import Value, multiply_add, where
from ..launch import Launch
from .sweep_items import ITEMS_A_TASK, Group, Items

_COST_A_BYTE = 2  # of the sums' type, for each sample; timed at 1080p
# Two registers share each factor's load. More lanes would only lengthen the transposes' compile.
_REGISTERS_A_SUM, _MOST_LANES = 2, 16
_SPARE_REGISTERS = 5  # for the samples, their results and a factor

_Sums: TypeAlias = Sequence[Value]


class Specification(NamedTuple):
    source: np.dtype
    result: np.dtype
    real: np.dtype
    terms: int


def prepare_sweep(job: Job[Reduction], accuracy: Accuracy, source: np.ndarray) -> Prepared:
    return _launch(job, accuracy, source.shape)


@_kept.cache(32)
def _launch(job: Job[Reduction], accuracy: Accuracy, shape: tuple[int, ...]) -> Launch:
    assert job.window.weights
    cosines = cosines_for(job.window.weights[0], accuracy)
    assert cosines
    (size,), (before,), (outer, length, inner) = job.window.sizes, job.window.before, shape
    blocks, mode = ceil_div(length, size), job.modes[0]
    real = accuracy.real if size <= accuracy.most_terms else np.dtype(np.float64)
    arguments = {name: table.astype(real, copy=False) for name, table in cosines._asdict().items()}
    arguments |= {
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
    specification = Specification(job.source, job.result, real, cosines.of_samples.shape[1])
    tasks = ceil_div(outer * blocks * inner, ITEMS_A_TASK)
    work = _COST_A_BYTE * real.itemsize * outer * blocks * size * inner
    return Launch(_emit, specification, arguments, tasks=tasks, work=work)


def _emit(code: Code, specification: Specification) -> None:
    lanes = min(code.lanes(specification.real, _REGISTERS_A_SUM), _MOST_LANES)
    items = Items(code, specification.source, specification.result, specification.real, lanes)
    sweeper = _Sweeper(code, specification, lanes)
    for task in code.range(code.arguments["first_task"], code.arguments["stop_task"]):
        code.stop_if_asked()
        for group in items.groups_of(task):
            sweeper.sweep(group)


class _Sweeper:
    """Passes over a block in several turns, each with as many terms as the registers hold."""

    def __init__(self, code: Code, specification: Specification, lanes: int) -> None:
        self._code, self._specification, self._lanes = code, specification, lanes
        self._size, self._real = code.arguments["size"], specification.real
        self._earlier_turns = code.scratch(self._size * lanes, self._real)
        registers = code.processor.vector_registers - _SPARE_REGISTERS
        most_terms = registers // ceil_div(lanes, code.lanes(self._real))
        # The constant term comes last, since it overrules the others where it is not finite.
        terms = range(specification.terms)[::-1]
        turns = np.array_split(terms, ceil_div(len(terms), most_terms))
        self._turns: list[list[int]] = [turn.tolist() for turn in turns]

    def sweep(self, group: Group) -> None:
        """The suffixes' shares take the place of the first block's samples."""
        for step, count in (self._up, self._size), (self._down, group.most_results):
            for terms in self._turns:
                zeros = [self._code.value(0, self._real, self._lanes)] * len(terms)
                self._code.fold(count, zeros, functools.partial(step, group, terms))

    def _up(self, group: Group, terms: list[int], sums: _Sums, step: Value) -> _Sums:
        at, lanes = self._size - 1 - step, self._lanes
        sums = self._added(terms, sums, group.samples.load(at * lanes, lanes), at)
        share = self._weighed(terms, sums, "of_suffixes", at)
        (group.samples if terms is self._turns[-1] else self._earlier_turns)[at * lanes] = share
        return sums

    def _down(self, group: Group, terms: list[int], sums: _Sums, at: Value) -> _Sums:
        lanes, (source, result, *_) = self._lanes, self._specification
        share = self._weighed(terms, sums, "of_prefixes", at)
        if terms is self._turns[-1]:
            total = group.samples.load(at * lanes, lanes) + share
            mean = samples.scaled_back(total, HEADROOM, source)
            group.results[at * lanes] = samples.convert(mean, result)
        else:
            self._earlier_turns[at * lanes] = share
        return self._added(terms, sums, group.samples.load((self._size + at) * lanes, lanes), at)

    def _added(self, terms: list[int], sums: _Sums, sample: Value, at: Value) -> _Sums:
        factors = self._factors("of_samples", at)
        return [multiply_add(sample, factors[i], own) for i, own in zip(terms, sums, strict=True)]

    def _weighed(self, terms: list[int], sums: _Sums, table: str, at: Value) -> Value:
        """With the earlier turns' terms."""
        factors, lanes = self._factors(table, at), self._lanes
        if terms is self._turns[0]:
            total = self._code.value(0, self._real, lanes)
        else:
            total = self._earlier_turns.load(at * lanes, lanes)
        for i, own in zip(terms, sums, strict=True):
            total = multiply_add(own, factors[i], total)
        if terms is self._turns[-1] and self._specification.source.kind == "f":
            return where(abs(sums[-1]) < np.inf, total, sums[-1])
        return total

    def _factors(self, table: str, at: Value) -> Pointer:
        return self._code.array(table, self._real) + at * self._specification.terms
