"""Window reductions, one axis at a time."""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterator

import numpy as np

from ..._work import Job, Reduction
from .. import Prepared
from ..formulas import Formula, State, axis_weights, formula_for, parity_of
from ..runs import pieces_of
from .blocks import extended_blocks, in_shape

_RUNNING_SUMS_FROM = 8  # NumPy's cumsum costs as much as about this many additions


def prepare_reduction(job: Job[Reduction], source: np.ndarray, *_: np.ndarray) -> Prepared:
    return in_shape(source.shape, functools.partial(_reduce, job))


@np.errstate(all="ignore")
def _reduce(
    job: Job[Reduction],
    source: np.ndarray,
    result: np.ndarray,
    image_values: np.ndarray | None = None,
) -> None:
    formula = formula_for(job)
    weights = axis_weights(job, formula)
    for region, block in extended_blocks(job, source):
        if image_values is not None:
            formula.parameters = (
                image_values[region[0]]
                .astype(formula.parameter_type)
                .reshape(-1, *[1] * (source.ndim - 1)),
            )
        state = formula.lift(block)
        if job.window.mask is None:
            for axis, size in enumerate(job.window.sizes):
                state = reduce_axis(formula, state, axis + 1, size, weights[axis])
        else:
            pieces = _pieces(formula, state, job.window.footprint, result[region].shape)
            state = _in_pairs(formula, pieces)
        result[region] = formula.finish(state, source[region])


def _in_pairs(formula: Formula, states: Iterator[State]) -> State:
    """As a binary counter carries. One long sum would lose bits in proportion to its length."""
    partial: list[State] = []
    for count, state in enumerate(states, 1):
        partial.append(state)
        while len(partial) > count.bit_count():
            partial[-2:] = [formula.combine(*partial[-2:])]
    return functools.reduce(formula.combine, partial)


def _pieces(
    formula: Formula, spans: State, footprint: np.ndarray, shape: tuple[int, ...]
) -> Iterator[State]:
    span, axis = 1, footprint.ndim
    for *corner, level in pieces_of(footprint, -1, may_overlap=formula.idempotent).tolist():
        while span < 1 << level:
            length = spans[0].shape[axis] - span
            halves = ([_cut(part, axis, start, length) for part in spans] for start in (0, span))
            spans, span = formula.combine(*map(tuple, halves)), 2 * span
        cuts = (slice(at, at + n) for at, n in zip((0, *corner, 0), shape, strict=True))
        yield tuple(map(operator.itemgetter(tuple(cuts)), spans))


def reduce_axis(
    formula: Formula, state: State, axis: int, size: int, weights: np.ndarray | None
) -> State:
    """The state of every run of `size` along the axis, which shrinks by size - 1."""
    count = state[0].shape[axis] - size + 1
    if weights is not None:
        weigh = _ordered_sums if formula.weighs_in_order else _weighted_sums
        return tuple(weigh(part, axis, weights, count) for part in state)
    if formula.subtracts and size >= _RUNNING_SUMS_FROM:
        return tuple(_running_sums(part, axis, size, count) for part in state)
    return _doubled_spans(formula, state, axis, size, count)


def _cut(array: np.ndarray, axis: int, start: int, count: int) -> np.ndarray:
    return array[(slice(None),) * axis + (slice(start, start + count),)]


def _weighted_sums(terms: np.ndarray, axis: int, weights: np.ndarray, count: int) -> np.ndarray:
    total = weights[0] * _cut(terms, axis, 0, count)
    for offset in range(1, len(weights)):
        total += weights[offset] * _cut(terms, axis, offset, count)
    return total


def _ordered_sums(terms: np.ndarray, axis: int, weights: np.ndarray, count: int) -> np.ndarray:
    parity, last = parity_of(weights), len(weights) - 1
    first = last // 2 if parity else last
    total = weights[first] * _cut(terms, axis, first, count)
    for tap in range(first):
        joined = _cut(terms, axis, tap, count)
        if parity:
            joined = (np.add if parity > 0 else np.subtract)(
                joined, _cut(terms, axis, last - tap, count)
            )
        total += weights[tap] * joined
    return total


def _running_sums(terms: np.ndarray, axis: int, size: int, count: int) -> np.ndarray:
    """Differences of prefix sums. The prefixes may wrap around; the differences are exact."""
    prefix = np.cumsum(terms, axis, dtype=terms.dtype)
    total = _cut(prefix, axis, size - 1, count).copy()
    _cut(total, axis, 1, count - 1)[...] -= _cut(prefix, axis, 0, count - 1)
    return total


def _doubled_spans(formula: Formula, spans: State, axis: int, size: int, count: int) -> State:
    """Joins spans of 1, 2, 4… samples. Nothing is subtracted, so nothing leaks out of a window."""

    def cut(state: State, start: int, length: int) -> State:
        return tuple(_cut(part, axis, start, length) for part in state)

    total: State = ()
    covered, span = 0, 1
    while True:
        if size & span:
            piece = cut(spans, covered, count)
            total = formula.combine(total, piece) if total else piece
            covered += span
        if covered == size:
            return total
        length = spans[0].shape[axis] - span
        spans = formula.combine(cut(spans, 0, length), cut(spans, span, length))
        span *= 2
