"""The formulas of the window reductions, for the NumPy and CPU backends alike.

A formula lifts each sample to a state, combines states in any grouping, and finishes the
window's state into a result. `kernels/formulas.cuh` holds their CUDA twins, with the same states.
"""

from __future__ import annotations

import math
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from .._work import Job, Window
from . import samples
from .samples import Lanes, convert

State: TypeAlias = tuple[Lanes, ...]

# Beyond this many terms along an axis, a float32 sum can be off by over 1e-5.
_FLOAT32_TERMS = 256


class Recipe(NamedTuple):
    """All that is compiled into a formula."""

    formula: str
    source: np.dtype
    result: np.dtype
    accumulator: np.dtype  # of every part of the state
    weight: int  # of a whole window
    has_nodata: bool


class Formula:
    """By default a sum of one term a sample, with a count beside it if samples can be missing."""

    terms: ClassVar[int] = 1
    additive: ClassVar[bool] = True
    idempotent: ClassVar[bool] = False  # whether a sample may count twice
    lift_is_cheap: bool = False  # cheaper to repeat than to store
    reads_centre: ClassVar[bool] = False
    reads_image_value: ClassVar[bool] = False  # its parameter is an array, one for each image
    parameter_count: ClassVar[int] = 0
    parameters_are_samples: ClassVar[bool] = False

    def __init__(self, recipe: Recipe, nodata: Lanes = None, parameters: State = ()) -> None:
        self.recipe, self.nodata, self.parameters = recipe, nodata, parameters
        self.source, self.result, self.accumulator = recipe.source, recipe.result, recipe.accumulator

    @classmethod
    def accumulator_for(cls, job: Job) -> np.dtype:
        if max(job.window.sizes) > _FLOAT32_TERMS:
            return np.dtype(np.float64)
        return samples.float_type(job.source, job.result)

    @property
    def counts(self) -> bool:
        return self.recipe.has_nodata

    @property
    def subtracts(self) -> bool:
        """Whether a state can be taken out again without a trace, as running sums need."""
        return self.additive and self.accumulator.kind != "f"

    @property
    def parameter_type(self) -> np.dtype:
        return self.source if self.parameters_are_samples else self.accumulator

    @property
    def empty(self) -> tuple[float, ...]:
        """The state of no samples."""
        return (0,) * (self.terms + self.counts)

    def terms_of(self, values: Lanes) -> State:
        return (values.astype(self.accumulator),)

    def combine(self, first: State, second: State) -> State:
        return tuple(a + b for a, b in zip(first, second, strict=True))

    def value_of(self, state: State, centre: Lanes) -> Lanes:
        raise NotImplementedError

    def count_of(self, state: State) -> Lanes:
        if not self.counts:
            return self.recipe.weight
        return state[-1] if self.accumulator.kind == "f" else np.maximum(state[-1], 1)

    def lift(self, values: Lanes) -> State:
        state = self.terms_of(values)
        if self.counts:
            state += (np.ones_like(state[0]),)
        if not self.recipe.has_nodata:
            return state
        missing = samples.is_nodata(values, self.nodata)
        return tuple(np.where(missing, none, part) for none, part in zip(self.empty, state, strict=True))

    def finish(self, state: State, centre: Lanes) -> Lanes:
        value = convert(self.value_of(state, centre), self.result)
        if not self.recipe.has_nodata:
            return value
        return np.where(samples.is_nodata(centre, self.nodata), convert(centre, self.result), value)


class Mean(Formula):
    lift_is_cheap = True

    @classmethod
    def accumulator_for(cls, job: Job) -> np.dtype:
        weight = exact_weight(job.window)
        return (weight and samples.sum_type(job.source, weight)) or super().accumulator_for(job)

    @property
    def headroom(self) -> float:
        """A power of two that scales float samples so that their sum cannot overflow."""
        return 0.5 ** (self.recipe.weight - 1).bit_length() if self.source.kind == "f" else 1

    def terms_of(self, values: Lanes) -> State:
        return (values.astype(self.accumulator) * self.headroom,)

    def value_of(self, state: State, centre: Lanes) -> Lanes:
        count = self.count_of(state) if self.headroom == 1 else self.count_of(state) * self.headroom
        return samples.quotient(state[0], count, self.result)


class Maximum(Formula):
    additive = False
    idempotent = True
    counts = False

    @property
    def lift_is_cheap(self) -> bool:  # type: ignore[override]
        return self.source.kind != "f"

    @classmethod
    def accumulator_for(cls, job: Job) -> np.dtype:
        return samples.key_type(job.source)

    @property
    def empty(self) -> tuple[float, ...]:
        return (samples.limits(self.accumulator)[0],) * self.terms

    def terms_of(self, values: Lanes) -> State:
        return (samples.to_key(values),)

    def combine(self, first: State, second: State) -> State:
        return tuple(np.maximum(a, b) for a, b in zip(first, second, strict=True))

    def value_of(self, state: State, centre: Lanes) -> Lanes:
        return samples.from_key(state[0], self.source)


class Minimum(Maximum):
    """The maximum of the samples in reverse order, so that NaN still wins."""

    def terms_of(self, values: Lanes) -> State:
        return (samples.to_key(_reversed(values)),)

    def value_of(self, state: State, centre: Lanes) -> Lanes:
        return _reversed(samples.from_key(state[0], self.source))


def _reversed(values: Lanes) -> Lanes:
    return -values if values.dtype.kind == "f" else ~values


FORMULAS: dict[str, type[Formula]] = {
    "mean": Mean,
    "minimum": Minimum,
    "maximum": Maximum,
}


def exact_weight(window: Window) -> int | None:
    """The window's total weight, if all its weights are integers."""
    if window.weights is None:
        return window.samples
    if all(isinstance(weight, int) for axis in window.weights for weight in axis):
        return math.prod(int(sum(axis)) for axis in window.weights)
    return None


def formula_for(job: Job) -> Formula:
    """The job's formula, holding its nodata and parameters as NumPy scalars."""
    kind = FORMULAS[job.operation.formula]
    accumulator = kind.accumulator_for(job)
    is_normalised = job.window.weights is not None and accumulator.kind == "f"
    weight = 1 if is_normalised else exact_weight(job.window) or 1
    recipe = Recipe(job.operation.formula, job.source, job.result, accumulator, weight, job.has_nodata)
    formula = kind(recipe, job.nodata)
    formula.parameters = tuple(map(formula.parameter_type.type, job.operation.parameters))
    return formula


def axis_weights(job: Job, formula: Formula) -> list[np.ndarray | None]:
    """Each axis's weights in the accumulator's type, or None where all samples count alike."""
    if job.window.weights is None:
        return [None] * len(job.window.sizes)
    dtype, weights = formula.accumulator, job.window.weights
    if dtype.kind != "f" or not isinstance(formula, Mean):
        return [np.array(axis, dtype) for axis in weights]
    # A weight that underflowed to zero would turn an infinite sample into NaN.
    shares = (np.array(axis, float) / float(sum(axis)) for axis in weights)
    return [np.maximum(axis.astype(dtype), np.finfo(dtype).tiny) for axis in shares]
