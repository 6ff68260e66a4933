"""Weighted sums of taps: in the accumulator's own type, or in 16-bit fixed point for uint8.

A weigher sums for several results at once, which lie `spacing` apart while taps lie `step` apart.
`read(position)` loads a state. The results then share loads, and hide each other's latency.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from ... import samples
from ...formulas import Formula, Mean, State, parity_of
from ...passes import Pass
from ..compiling.processors import host
from ..emitting.code import Code
from ..emitting.vector import INDEX, Value, minimum, multiply_add, where
from . import tap_reads
from .tap_reads import Read, Reads

_UNROLLED_TAPS = 161  # timed: beyond about here, a loop is as fast
_GROUP = 192  # over _UNROLLED_TAPS, so that a short side adds in one order, unrolled or not
_FIXED_POINT_ERROR = 0.15  # grey levels; with the final rounding, the promised 0.65
_MOST_OF_A_TAIL = 0.98  # of 16 bits; the rest is for what makes up for truncations
_U16 = np.dtype(np.uint16)


class Weigher:
    """Unrolls the taps of a known size, up to a limit. Otherwise it loops, in the same order."""

    registers = 8  # of the accumulator's type, that a row is summed in at once

    def __init__(self, code: Code, axis: str, size: Any, dtype: np.dtype, group: int) -> None:
        self.code, self.size, self.weights = code, size, code.array(f"{axis}_weights", dtype)
        self.group = group
        self.is_unrolled = isinstance(size, int) and size <= _UNROLLED_TAPS

    def totals(self, read: Read, count: int, spacing: int, step: int) -> list[State]:
        """Along a row."""
        if self.is_unrolled:
            return self._unrolled(read, count, spacing, step)
        order = self.code.array("row_order", INDEX)
        states_at = tap_reads.sliding(self.code, read, count, spacing, step)
        return self._looped(states_at, count, lambda i: order[i])

    def down_totals(self, read: Read, count: int) -> list[State]:
        if not self.is_unrolled:
            return self._looped(tap_reads.loading(read, count, 1, 1), count, lambda i: i)
        return self._unrolled(read, count, 1, 1)

    def handed_on(self, state: State) -> State:
        """A row's total, as the columns' taps expect it."""
        return state

    def _unrolled(self, read: Read, count: int, spacing: int, step: int) -> list[State]:
        uses: dict[int, list[tuple[int, int]]] = {}
        for result in range(count):
            for tap in range(self.size):
                uses.setdefault(result * spacing + tap * step, []).append((result, tap))
        totals: list[State] = [()] * count
        weights: dict[int, Value] = {}
        for position in _in_weighing_order(uses, spacing):
            state = read(position)
            for result, tap in uses[position]:
                if tap not in weights:
                    weights[tap] = self.weights[tap].spread(state[0].lanes)
                totals[result] = _plus_weighed(totals[result], state, weights[tap])
        return totals

    def _looped(self, states_at: Reads, count: int, tap_at: Callable[[Any], Any]) -> list[State]:
        def add(totals: list[State], i: Any) -> list[State]:
            tap = tap_at(i)
            weight = self.weights[tap]
            return [_plus_weighed(*own, weight) for own in zip(totals, states_at(tap), strict=True)]

        return self._each(1, self.size, add([()] * count, 0), add)

    def _each(
        self,
        start: Any,
        stop: Any,
        totals: list[State],
        add: Callable[[list[State], Any], list[State]],
    ) -> list[State]:
        """Runs totals = add(totals, i) over a range, unrolled or as a loop."""
        if self.is_unrolled:
            return functools.reduce(add, range(start, stop), totals)
        parts = len(totals[0])

        def split(flat: State) -> list[State]:
            return [flat[i : i + parts] for i in range(0, len(flat), parts)]

        def fold(first: Any, count: Any, flat: State) -> State:
            return self.code.fold(count, flat, lambda own, i: sum(add(split(own), i + first), ()))

        flat = sum(totals, ())
        if not self.group:
            return split(fold(start, stop - start, flat))
        nothing = tuple(-np.zeros_like(part) for part in flat)  # adding to −0 changes no bit

        def add_group(state: State, number: Value) -> State:
            settled, recent = state[: len(flat)], state[len(flat) :]
            first = number * self.group + start
            return _plus(settled, fold(first, minimum(stop - first, self.group), recent)) + nothing

        groups = (stop - start) // self.group + 1
        return split(self.code.fold(groups, nothing + flat, add_group)[: len(flat)])


class SymmetricWeigher(Weigher):
    """Down the columns, adds each pair of an odd number of taps before it weighs them. In floats,
    the rows' weights are halved and the columns' doubled, so that a pair cannot overflow."""

    def down_totals(self, read: Read, count: int) -> list[State]:
        read = functools.cache(read) if self.is_unrolled else read
        pairs, last = self.size // 2, self.size - 1

        def add(totals: list[State], tap: Any) -> list[State]:
            weight = self.weights[tap]
            return [
                _plus_weighed(total, _plus(read(i + tap), read(i + last - tap)), weight)
                for i, total in enumerate(totals)
            ]

        nothing = tuple(-np.zeros_like(part) for part in read(0))  # adding to −0 changes no bit
        totals = self._each(0, pairs, [nothing] * count, add)
        weight = self.weights[pairs]
        return [_plus_weighed(total, read(i + pairs), weight) for i, total in enumerate(totals)]


class FixedPointWeigher(Weigher):
    """Taps have 7 fraction bits, so that a symmetric pair fits 16 bits; totals have 8."""

    registers = 4  # 8 were a tenth slower on Zen 3 and Zen 4, since a pair takes two loads
    tail_bits = 0  # further ones, in the total of the outer pairs

    @classmethod
    def tail_of(cls, pairs: Any) -> Any:
        """How many pairs those are. In a Gaussian of 4σ they have a ninth of the weight."""
        return pairs * 3 // 5 if cls.tail_bits else 1

    @classmethod
    def weights_for(cls, weights: np.ndarray) -> tuple[np.ndarray, float]:
        """For the pairs and the centre, with a bound on the error that the axis adds."""
        pairs = len(weights) // 2
        if len(weights) % 2 == 0 or not np.array_equal(weights, weights[::-1]):
            return weights, np.inf
        tail, shares = cls.tail_of(pairs), np.append(2 * weights[:pairs], weights[pairs])
        scales = np.where(np.arange(pairs + 1) < tail, 2**cls.tail_bits, 1)
        if cls.tail_bits and not (tail and (shares * scales)[:tail].sum() < _MOST_OF_A_TAIL):
            return weights, np.inf
        exact = shares.astype(float) * scales * 2**16
        fixed = np.minimum(np.rint(exact), 2**16 - 1)
        slips = (fixed - exact) / scales / 2**16
        rounding = 255 * max(slips[slips > 0].sum(), -slips[slips < 0].sum())
        truncations = (1 / scales).sum() + (2 if cls.tail_bits else 0)
        return fixed.astype(_U16), rounding + (truncations / 2 + 1.5) / 256

    def totals(self, read: Read, count: int, spacing: int, step: int) -> list[State]:
        read, pairs = functools.cache(read) if self.is_unrolled else read, self.size // 2

        def add(totals: list[State], tap: Any) -> list[State]:
            weight, added = self.weights[tap], []
            for i, (total,) in enumerate(totals):
                (first,), (second,) = (read(i * spacing + t * step) for t in (tap, 2 * pairs - tap))
                wide = weight.spread(first.lanes).astype(np.uint32)
                product = (first + second).astype(np.uint32) * wide
                added.append((total + (product >> 16).astype(_U16),))
            return added

        def add_all(start: Any, stop: Any, totals: list[State]) -> list[State]:
            if not self.is_unrolled:
                return self._each(start, stop, totals, add)
            positions = _in_weighing_order(range(start * step, stop * step, step), spacing)
            return functools.reduce(add, (position // step for position in positions), totals)

        # Each product is truncated, which loses half a unit on average, and so is the tail's total.
        tail, truncations = self.tail_of(pairs), pairs + 1
        if self.tail_bits:
            truncations = tail + ((pairs + 2 - tail) << self.tail_bits)
        totals = add([(self.code.index(truncations // 2).astype(_U16),)] * count, 0)
        if self.tail_bits:
            totals = [(total >> self.tail_bits,) for (total,) in add_all(1, tail, totals)]
        return add_all(tail, pairs + 1, totals)

    def down_totals(self, read: Read, count: int) -> list[State]:
        return self.totals(read, count, 1, 1)

    def handed_on(self, state: State) -> State:
        return (state[0] >> 1,)


class FineFixedPointWeigher(FixedPointWeigher):
    """For twice as many taps, whose truncations would otherwise add up to too much."""

    tail_bits = 3


class OrderedWeigher(Weigher):
    """In SciPy's order, for weights whose `parity_of` is 0."""

    def totals(self, read: Read, count: int, spacing: int, step: int) -> list[State]:
        read, first = functools.cache(read) if self.is_unrolled else read, self._first_tap()

        def add(totals: list[State], tap: Any) -> list[State]:
            weight, added = self.weights[tap], []
            for i, (total,) in enumerate(totals):
                joined = self._joined(lambda at, i=i: read(i * spacing + at * step)[0], tap)
                added.append((samples.plus_product(total, joined, weight),))
            return added

        weight = self.weights[first]
        firsts = [_plus_weighed((), read(i * spacing + first * step), weight) for i in range(count)]
        return self._each(0, first, firsts, add)

    def down_totals(self, read: Read, count: int) -> list[State]:
        return self.totals(read, count, 1, 1)

    def _first_tap(self) -> Any:
        return self.size - 1

    def _joined(self, sample_at: Callable[..., Value], tap: Any) -> Value:
        return sample_at(tap)


class MirroredWeigher(OrderedWeigher):
    """For a parity of 1 or −1, which is given at run time."""

    def __init__(self, code: Code, axis: str, size: Any, dtype: np.dtype, group: int) -> None:
        super().__init__(code, axis, size, dtype, group)
        self.parity = code.arguments[f"{axis}_parity"].astype(dtype)

    def _first_tap(self) -> Any:
        return self.size // 2

    def _joined(self, sample_at: Callable[..., Value], tap: Any) -> Value:
        return multiply_add(sample_at(self.size - 1 - tap), self.parity, sample_at(tap))


class AnyParityWeigher(MirroredWeigher):
    """For a general kernel, which so serves all weights that are added in SciPy's order."""

    def _first_tap(self) -> Any:
        return where(self.parity == 0, self.size - 1, self.size // 2)

    def _joined(self, sample_at: Callable[..., Value], tap: Any) -> Value:
        return where(self.parity == 0, sample_at(tap), super()._joined(sample_at, tap))


class Weighers(NamedTuple):
    down: type[Weigher]
    across: type[Weigher]
    group: int  # unless it is 0, a loop sums so many taps apart, which keeps float32 accurate
    row_type: np.dtype | None = None  # of a row's exact totals, if narrower than the window's


def _in_weighing_order(positions: Iterable[int], spacing: int) -> list[int]:
    """In this order, a weight is needed by a few loads in a row, and then never again."""
    return sorted(positions, key=lambda position: (position % spacing, position))


def _plus(first: State, second: State) -> State:
    return tuple(a + b for a, b in zip(first, second, strict=True))


def _plus_weighed(total: State, state: State, weight: Value) -> State:
    if not total:
        return tuple((part * weight).rounded() for part in state)
    return tuple(multiply_add(part, weight, own) for part, own in zip(state, total, strict=True))


def weighers_for(
    formula: Formula, this_pass: Pass, *, is_general: bool
) -> tuple[Weighers | None, dict[str, Any]]:
    """Those that a pass needs, if any, and their tables."""
    if this_pass.weights is None:
        return None, {}
    (down, across), weigher = this_pass.weights, Weigher
    group = _GROUP if max(len(down), len(across)) > formula.most_terms else 0
    if formula.weighs_in_order:
        parities = {"column_parity": parity_of(down), "row_parity": parity_of(across)}
        down_kind, across_kind = (
            MirroredWeigher if parity else OrderedWeigher for parity in parities.values()
        )
        if is_general:
            down_kind = across_kind = AnyParityWeigher
        tables = {"column_weights": down, "row_weights": across} | parities
        return Weighers(down_kind, across_kind, group), tables
    is_symmetric = parity_of(down) == 1
    if isinstance(formula, Mean) and formula.accumulator.kind == "f" and is_symmetric:
        in_units = _in_fixed_point(formula, this_pass)
        down, across, weigher = in_units or (2 * down, across / 2, SymmetricWeigher)
    row_type = None
    if type(formula) is Mean and formula.subtracts and not is_general:
        weigher = SymmetricWeigher if is_symmetric else Weigher
        if not this_pass.reads_states:
            row_type = formula.type_for_sums(int(across.sum()))
            across = across.astype(row_type)
    channels, lanes = this_pass.shape[-1], host().vector_bytes // formula.accumulator.itemsize
    positions = _in_weighing_order(range(0, len(across) * channels, channels), lanes)
    order = np.array(positions, INDEX) // channels
    return Weighers(weigher, weigher, group, row_type), {
        "column_weights": down,
        "row_weights": across,
        "row_order": order,
    }


def unrolled_taps(weights: tuple[np.ndarray, ...]) -> int:
    return sum(len(axis) for axis in weights if len(axis) <= _UNROLLED_TAPS)


def _in_fixed_point(
    formula: Formula, this_pass: Pass
) -> tuple[np.ndarray, np.ndarray, type[Weigher]] | None:
    """The weights down and across, and their weigher, where one is accurate enough."""
    is_whole = not (this_pass.reads_states or this_pass.writes_states or formula.counts)
    if type(formula) is Mean and is_whole and formula.source == formula.result == np.uint8:
        for weigher in FixedPointWeigher, FineFixedPointWeigher:
            (down, first), (across, second) = map(weigher.weights_for, this_pass.weights or ())
            if first + second <= _FIXED_POINT_ERROR:
                return down, across, weigher
    return None
