"""What every formula of a stencil is made of."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Protocol, TypeAlias

import numpy as np

from ..._work import MAX_WINDOW, Job, Stencil
from .. import samples
from ..formulas import State
from ..samples import Lanes

# So many bytes have a sum of 16 bits, and so many floats one that is accurate.
STRETCH = 120


class Tap(Protocol):
    weight: Lanes

    def at(self, down: int = 0, right: int = 0, source: int = 0, channel: int = 0) -> Lanes:
        """A staged sample near the tap."""


Fold: TypeAlias = Callable[[State, Callable[[State, Tap], State]], State]


class Around(Protocol):
    centre: Tap

    def first(self, group: int) -> Tap: ...

    def fold(self, state: State, step: Callable[[State, Tap], State], group: int = 0) -> State: ...

    def fold_stretches(
        self, state: State, step: Callable[[State, Fold], State], group: int = 0
    ) -> State:
        """Each step is given the fold over STRETCH taps of the group, or its last ones."""

    def repeat(
        self, state: State, is_open: Callable[[State], Lanes], step: Callable[[State], State]
    ) -> State:
        """Steps on for as long as any pixel is open. A step must do the others no harm."""

    def size_of(self, group: int) -> Lanes:
        """The number of its taps."""

    def fold_groups(
        self,
        state: State,
        step: Callable[[State, int], State],
        is_open: Callable[[State], Lanes] | None = None,
    ) -> State:
        """It may stop once no pixel is open."""


class StencilRecipe(NamedTuple):
    """All that is compiled into a formula."""

    formula: type[StencilFormula]
    source: np.dtype
    result: np.dtype
    work: np.dtype  # of weights too
    total: np.dtype  # of a sum over all taps, whose stretches are summed in `work`
    variant: Any  # whatever else the formula needs to know of its taps
    channels: Any  # that are filtered together; None for a kernel that takes them at run time
    has_nodata: bool
    keeps_holes: bool


class StencilFormula:
    sources: ClassVar[int] = 1
    is_mean: ClassVar[bool] = False  # whether a result always lies between its window's extremes
    joins_channels: ClassVar[bool] = False
    reads_centre: ClassVar[bool] = True
    stages_source_type: ClassVar[bool] = False
    is_linear: ClassVar[bool] = False  # a weighted sum of its taps, in any order
    works_in_floats: ClassVar[bool] = False  # so float32 may stand in for 16-bit samples
    repairs: ClassVar[bool] = False  # the results that are finite may be passed over
    parameter_count: ClassVar[int] = 0
    tap_instructions: ClassVar[int] = 8  # roughly, on a GPU; it limits the unrolling
    unrolls: ClassVar[bool] = True  # on a GPU; not if the taps vary with the data or the call
    # Those that are left, if its CUDA twin can derive a value for each staged sample beforehand.
    derived_tap_instructions: ClassVar[int] = 0
    registers: ClassVar[int] = 2  # CPU vectors side by side, to hide the latency of a fold

    def __init__(self, recipe: StencilRecipe, nodata: Lanes = None) -> None:
        self.recipe, self.nodata = recipe, nodata
        self.parameters: State = ()  # its maker sets them, in `parameter_type`
        self.source, self.result, self.work = recipe.source, recipe.result, recipe.work
        self.staged = self.source if self.stages_source_type else self.work

    @classmethod
    def work_type(cls, job: Job[Stencil]) -> np.dtype:
        is_long = max(job.operation.groups) > samples.FLOAT32_TERMS and job.source.itemsize > 1
        return np.dtype(np.float64) if is_long else samples.float_type(job.source, job.result)

    @classmethod
    def total_type(cls, job: Job[Stencil], work: np.dtype) -> np.dtype:
        return work

    @classmethod
    def most_rounds(cls, job: Job[Stencil]) -> int:
        """How often it may visit its taps."""
        return 1

    @classmethod
    def variant_for(cls, job: Job[Stencil]) -> Any:
        return None

    @property
    def parameter_type(self) -> np.dtype:
        return self.work

    @property
    def constants(self) -> dict[str, int]:
        """What the CUDA twin needs beyond the recipe."""
        return {}

    def evaluate(self, around: Around) -> State:
        """A value for each joined channel."""
        raise NotImplementedError

    @property
    def headroom(self) -> int:
        """By so much a sum of float samples is scaled down, or it could overflow. A weight is at
        most 2."""
        if self.source.kind != "f":
            return 1
        return 2 * (samples.FLOAT32_TERMS if self.work == np.float32 else MAX_WINDOW)

    def scaled_down(self, terms: Lanes) -> Lanes:
        return terms if self.headroom == 1 else terms * (1 / self.headroom)

    def quotient(self, total: Lanes, count: Lanes) -> Lanes:
        """The mean of samples that were scaled down."""
        if self.source.kind == "f":
            return samples.scaled_back(total / count, self.headroom, self.source)
        return samples.quotient(total, count, self.result)

    def summed(self, around: Around, zeros: State, add: Callable[[State, Tap], State]) -> State:
        """Folds sums that start from zeros in the work type, and gives them in the total's."""
        return self.added(around, tuple(zero.astype(self.recipe.total) for zero in zeros), (), add)

    def added(
        self,
        around: Around,
        totals: State,
        others: State,
        step: Callable[[State, Tap], State],
        group: int = 0,
    ) -> State:
        """Folds (*sums, *others), and gives (*totals, *others) with the sums added."""
        if self.recipe.total == self.work:
            return around.fold((*totals, *others), step, group)
        zeros = [np.zeros_like(total).astype(self.work) for total in totals]

        def add_stretch(state: State, fold: Fold) -> State:
            found = fold((*zeros, *state[len(zeros) :]), step)
            sums = (state[i] + found[i].astype(self.recipe.total) for i in range(len(zeros)))
            return *sums, *found[len(zeros) :]

        return around.fold_stretches((*totals, *others), add_stretch, group)

    def is_missing(self, values: Lanes) -> Lanes:
        return self.recipe.has_nodata and samples.is_nodata(values, self.nodata.astype(self.staged))

    def results(self, around: Around) -> State:
        values = self.evaluate(around)
        if self.recipe.has_nodata and self.recipe.keeps_holes:
            centres = [around.centre.at(channel=channel) for channel in range(len(values))]
            is_missing = any_of([self.is_missing(centre) for centre in centres])
            values = tuple(
                np.where(is_missing, samples.convert(centre, value.dtype), value)
                for centre, value in zip(centres, values, strict=True)
            )
        return tuple(samples.convert(value, self.result) for value in values)


def any_of(flags: list[Lanes]) -> Lanes:
    return flags[0] if len(flags) == 1 else flags[0] | any_of(flags[1:])
