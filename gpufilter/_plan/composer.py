"""Records the stages of a composed filter, as its function works on symbols."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from .. import _checks
from .._arithmetic import Recorder, Symbol
from .._procedures import composition, presence
from .._procedures.composition import Computing, Deciding, Filtering, Stage
from .._work import Procedure, Reduction, Selection, Traits, Window
from .call import Gaps, Probe, storage_type
from .extras import Companion
from .plan import Plan

_IMAGE = 0
UNSEEN_MASK = Companion(None)  # stands in for a mask while parts are planned


class Composer(Recorder):
    """Its arrays are numbered as in `composition.py`."""

    def __init__(self, image: Probe, gaps: Gaps, cval: float) -> None:
        super().__init__()
        self._probe, self._gaps = image, gaps
        self._plans: list[Plan] = []
        self._stages: dict[int, Stage] = {}  # by the number of the array that each makes
        self._symbols: list[Symbol] = []  # of the arrays
        self._reaches: list[np.ndarray] = []  # of each array, along each filtered axis
        self._with_nodata = {_IMAGE}  # the arrays that hold it just where the image does
        self.image = self.given("the image", image.dtype)
        self._masks = [self.given("valid", np.dtype(bool))] if gaps.mask else []
        self._present = self._masks[0] if self._masks else None
        self._is_cval_missing = gaps.is_cval_missing
        if gaps.nodata is not None:
            held = _checks.sample("nodata", gaps.nodata, image.dtype.newbyteorder("="))
            nodata = held.astype(self.image.dtype)
            self._present = presence.is_present(nodata, self.image, *self._masks).astype(np.uint8)
            self._is_cval_missing |= not presence.is_present(gaps.nodata, np.asarray(cval))

    def given(self, name: str, dtype: np.dtype) -> Symbol:
        return self._new_array(storage_type(_checks.sample_type(name, dtype)), np.array(0))

    @property
    def axes(self) -> tuple[int, ...]:
        return self._plans[0].axes

    def filtered(self, symbol: Symbol, plan_for: Callable[[Probe], Probe]) -> Symbol:
        number, gaps = self._number_of(symbol), self._gaps
        masks = self._masks
        if number not in self._with_nodata and self._present is not None:
            # Any value may be a true one here, so a mask takes the place of nodata.
            gaps, masks = (
                Gaps(None, UNSEEN_MASK, gaps.holes, self._is_cval_missing),
                [self._present],
            )
        if gaps.holes == "only":
            gaps = gaps._replace(holes="fill")
        probe = Probe(self._probe.shape, symbol.dtype, meaning=self._probe.meaning, gaps=gaps)
        (plan,) = plan_for(probe).plans
        self._admit(plan)
        job, sources = plan.job, (number, *map(self._number_of, masks))
        picks = (
            isinstance(job.operation, Reduction) and job.operation.formula.percentile is not None
        )
        if number in self._with_nodata and picks and job.keeps_holes and job.result == job.source:
            self._with_nodata.add(len(self._symbols))
        return self._staged(
            Filtering(job, sources), np.maximum(job.window.before, job.window.after)
        )

    def finished(self, value: Symbol, dtype: np.dtype) -> tuple[Procedure, Window]:
        reads_centre, supports = self._needs_of(self.program_of(value)[2])
        value = value.astype(dtype)
        is_kept_already = self.array_number(value) in self._with_nodata
        if self._present is not None and self._gaps.holes == "keep" and not is_kept_already:
            value = np.where(self._present, value, self.image.astype(dtype))  # type: ignore[call-overload]
        deciding = self._as_one_pass(value)
        if self.array_number(value) != len(self._symbols) - 1:
            self._compute(value)
        reach = np.broadcast_to(self._reaches[-1], len(self.axes)).tolist()
        traits = Traits(
            is_local=all(plan.traits.is_local for plan in self._plans),
            joins_channels=any(plan.traits.joins_channels for plan in self._plans),
            drops_idle_axes=all(plan.traits.drops_idle_axes for plan in self._plans),
            bytes_per_sample=self._peak_bytes()
            + max(plan.traits.bytes_per_sample for plan in self._plans),
            windows=tuple(
                own for plan in self._plans for own in plan.traits.windows or [plan.job.window]
            ),
            reads_centre=reads_centre,
            supports=tuple(dict.fromkeys(supports)),
        )
        window = Window.centred(tuple(2 * own + 1 for own in reach))
        return Procedure(
            composition.run, (deciding or tuple(self._stages.values()),), traits
        ), window

    def _needs_of(self, numbers: Sequence[int]) -> tuple[bool, list[Window]]:
        """For a pixel of these arrays: whether it reads the image's own, and its last windows."""
        reads_centre = _IMAGE in numbers
        supports: list[Window] = []
        for stage in filter(None, map(self._stages.get, numbers)):
            if isinstance(stage, Filtering):
                reads_centre |= stage.job.operation.traits.reads_centre
                supports += presence.supports_of(stage.job)
            else:
                is_read, windows = self._needs_of(stage.sources)
                reads_centre |= is_read
                supports += windows
        return reads_centre, supports

    def _peak_bytes(self) -> int:
        """For a sample."""
        storage = composition.storage_for([*self._stages.values()], min(self._stages))
        return sum(dtype.itemsize for dtype in storage.types)

    def _as_one_pass(self, value: Symbol) -> tuple[Stage, ...]:
        """Empty unless the value is arithmetic on just the image and one rank of it."""
        if len(self._symbols) != 2 or self.array_number(value) is not None:
            return ()
        selecting = cast(Filtering, self._stages[1])
        job = selecting.job
        is_one_rank = isinstance(job.operation, Selection) and not job.operation.averages
        if not is_one_rank or job.has_gaps or not job.source == job.result == value.dtype:
            return ()
        program, numbers, _ = self.program_of(value, self._symbols[::-1])
        return (Deciding(selecting, Computing(program, tuple(numbers), ())),)

    def _admit(self, plan: Plan) -> None:
        self._plans.append(plan)
        if plan.axes != self.axes:
            raise ValueError(f"the window's parts filter different axes: {self.axes}, {plan.axes}")
        if plan.extras != plan.masks or plan.refuses_negatives:
            raise TypeError(f"{plan.name} looks at the whole image first, so it cannot be a part")

    def _number_of(self, symbol: Symbol) -> int:
        number = self.array_number(symbol)
        return self._compute(symbol) if number is None else number

    def _compute(self, symbol: Symbol) -> int:
        program, numbers, sources = self.program_of(symbol)
        made = self._staged(Computing(program, tuple(numbers), tuple(sources)), np.array(0))
        # Later programs read the array, and need not keep what it was made of.
        self.instructions[symbol.index] = self.instructions[made.index]
        return len(self._symbols) - 1

    def _staged(self, stage: Stage, own_reach: np.ndarray) -> Symbol:
        self._stages[len(self._symbols)] = stage
        reach = functools.reduce(np.maximum, [self._reaches[number] for number in stage.sources])
        return self._new_array(stage.dtype, reach + own_reach)

    def _new_array(self, dtype: np.dtype, reach: np.ndarray) -> Symbol:
        self._reaches.append(reach)
        self._symbols.append(self.array(dtype))
        return self._symbols[-1]
