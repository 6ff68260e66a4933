"""What every formula of a window reduction is made of."""

from __future__ import annotations

import math
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from ..._work import Holes, Job, Reduction, Window
from .. import samples
from ..samples import Lanes, convert

State: TypeAlias = tuple[Lanes, ...]

HUGE = 2.0**80  # in place of an infinite logarithm; sums and products of it stay finite


class Recipe(NamedTuple):
    """All that is compiled into a formula."""

    formula: type[Formula]
    source: np.dtype
    result: np.dtype
    accumulator: np.dtype  # of every part of the state
    weight: Any  # of a whole window; None for a kernel that takes it at run time
    has_nodata: bool
    has_mask: bool = False
    holes: Holes = "keep"

    @property
    def has_gaps(self) -> bool:
        return self.has_nodata or self.has_mask


class Formula:
    """By default a sum of one term a sample, with a count beside it if samples can be missing."""

    terms: ClassVar[int] = 1
    is_mean: ClassVar[bool] = False  # whether a result always lies between its window's extremes
    works_in_floats: ClassVar[bool] = False  # so float32 may stand in for 16-bit samples
    additive: ClassVar[bool] = True
    idempotent: ClassVar[bool] = False  # whether a sample may count twice
    picks: ClassVar[bool] = False  # whether its state holds keys, and so needs no weight
    twin: ClassVar[str] = ""  # the name of its CUDA twin, if that is not its own
    percentile: ClassVar[int | None] = None  # if its value is one of the window
    lift_is_cheap: bool = False  # cheaper to repeat than to store
    reads_centre: ClassVar[bool] = False
    reads_image_value: ClassVar[bool] = False  # its parameter is an array, one for each image
    weighs_in_order: ClassVar[bool] = False  # SciPy's; see `parity_of`
    parameter_count: ClassVar[int] = 0
    parameters_are_samples: ClassVar[bool] = False

    def __init__(self, recipe: Recipe, nodata: Lanes = None, parameters: State = ()) -> None:
        self.recipe, self.nodata, self.parameters = recipe, nodata, parameters
        self.source = recipe.source
        self.result = recipe.result
        self.accumulator = recipe.accumulator
        # A kernel that takes its window at run time replaces these two with its arguments.
        self.weight: Lanes = recipe.weight
        self.headroom: Lanes = samples.headroom(recipe.source, recipe.weight or 1)

    @classmethod
    def accumulator_for(cls, job: Job[Reduction]) -> np.dtype:
        if _terms_in_turn(job) > samples.FLOAT32_TERMS:
            return np.dtype(np.float64)
        return samples.float_type(job.source, job.result)

    @property
    def counts(self) -> bool:
        return self.recipe.has_gaps

    @property
    def tells_empty(self) -> bool:
        """Whether a state's last part is zero just if it has no samples."""
        return self.counts

    @property
    def places_values(self) -> bool:
        """Whether `finish` leaves those pixels as they are that must not change."""
        return self.recipe.has_gaps and (self.recipe.holes == "keep" or self.tells_empty)

    @property
    def subtracts(self) -> bool:
        """Whether a state can be taken out again without a trace, as running sums need."""
        return self.additive and self.accumulator.kind != "f"

    @property
    def term_types(self) -> tuple[np.dtype, ...]:
        """If it `subtracts`: for each part of one sample's state, the narrowest that holds it."""
        return (self.source,) * self.terms + (np.dtype(np.uint8),) * self.counts

    def type_for_sums(self, count: int) -> np.dtype:
        """Integer sums of a part of the window often fit a narrower type than those of all."""
        narrow = samples.sum_type(self.source, count) if self.subtracts else None
        return narrow or self.accumulator

    @property
    def most_terms(self) -> float:
        """That it may add one after another, and stay accurate."""
        is_coarse = self.accumulator == np.float32 and not self.picks
        return samples.FLOAT32_TERMS if is_coarse else math.inf

    @property
    def parameter_type(self) -> np.dtype:
        return self.source if self.parameters_are_samples else self.accumulator

    @property
    def empty(self) -> tuple[float, ...]:
        """The state of no samples."""
        return (0,) * (self.terms + 1 if self.counts else self.terms)

    def terms_of(self, values: Lanes) -> State:
        return (values.astype(self.accumulator),)

    def combine(self, first: State, second: State) -> State:
        return tuple(a + b for a, b in zip(first, second, strict=True))

    def value_of(self, state: State, centre: Lanes) -> Lanes:
        raise NotImplementedError

    def count_of(self, state: State) -> Lanes:
        if not self.counts:
            return self.weight
        return state[-1] if self.accumulator.kind == "f" else np.maximum(state[-1], 1)

    def lift(self, values: Lanes, mask: Lanes = None) -> State:
        state = self.terms_of(values)
        if self.counts:
            state += (np.ones_like(state[0]),)
        missing = self.is_missing(values, mask)
        if missing is None:
            return state
        return tuple(
            np.where(missing, none, part) for none, part in zip(self.empty, state, strict=True)
        )

    def finish(self, state: State, centre: Lanes, mask: Lanes = None) -> Lanes:
        return self.placed(
            convert(self.value_of(state, centre), self.result), state[-1], centre, mask
        )

    def placed(self, value: Lanes, count: Lanes, centre: Lanes, mask: Lanes) -> Lanes:
        """The value, or the pixel if that must not change."""
        if not self.places_values:
            return value
        is_hole = self.is_missing(centre, mask)
        is_kept = samples.is_kept(self.recipe.holes, is_hole, count)
        return np.where(is_kept, convert(centre, self.result), value)

    def is_missing(self, values: Lanes, mask: Lanes) -> Lanes:
        """None if no sample can be."""
        return samples.is_missing(values, self.nodata if self.recipe.has_nodata else None, mask)


def _terms_in_turn(job: Job[Reduction]) -> int:
    """About how many are added one after another: an axis's samples, or a footprint's runs."""
    window = job.window
    terms = max(window.sizes) if window.mask is None else run_count(window.footprint)
    return math.isqrt(terms) if job.operation.adds_in_groups else terms


def run_count(footprint: np.ndarray) -> int:
    """Their number along its rows or down its columns, whichever is greater."""
    return max(int(runs_along(footprint, axis).sum()) for axis in (-1, -2))


def runs_along(footprint: np.ndarray, axis: int) -> np.ndarray:
    """How many each line along that axis has."""
    return (np.diff(footprint.view(np.int8), axis=axis, prepend=0) > 0).sum(axis=axis)


def parity_of(weights: np.ndarray) -> int:
    """1 if an odd number of weights mirror around their centre, −1 if with a change of sign, or 0.

    In SciPy's order, a total starts from the centre, and adds each pair of mirrored samples from
    the outside in. For a parity of 0, it starts from the last sample and adds the others in turn.
    """
    signed = weights.astype(np.float64)
    before, after = signed[: len(signed) // 2], signed[: len(signed) // 2 : -1]
    return next((sign for sign in (1, -1) if np.array_equal(before, sign * after)), 0)


def exact_weight(window: Window) -> int | None:
    """The window's total weight, if all its weights are integers."""
    if window.weights is None:
        return window.samples
    if all(isinstance(weight, int) for axis in window.weights for weight in axis):
        return math.prod(int(sum(axis)) for axis in window.weights)
    return None
