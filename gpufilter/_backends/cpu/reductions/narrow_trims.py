"""Light trims of 8- and 16-bit samples, in 16-bit lanes.

All parts of a state have one type. So a total of 32 bits would widen the ends too, which take most
of the work. Here it is kept as two halves, with a carry between them.
"""

from __future__ import annotations

import numpy as np

from ...._work import Job, Reduction
from ... import samples
from ...formulas import TRIMMED_MEANS, Formula, State
from ...formulas.trimmed import TrimmedMean
from ...samples import Lanes

_HALF = np.dtype(np.uint16)


class NarrowTrim(TrimmedMean):
    """A state is | the total's lower half | the ends | its upper half | any count |."""

    @classmethod
    def accumulator_for(cls, job: Job[Reduction]) -> np.dtype:
        return np.dtype(f"{job.source.kind}2")

    @property
    def _upper(self) -> int:
        return 1 + 2 * self.drops

    @property
    def empty(self) -> tuple[float, ...]:
        return (*super().empty, 0)

    def terms_of(self, values: Lanes) -> State:
        state = super().terms_of(values)
        return *state, state[0] >> 15 if self.source.kind == "i" else np.zeros_like(state[0])

    def combine(self, first: State, second: State) -> State:
        state, at = super().combine(first, second), self._upper
        upper = first[at] + second[at]
        carries = state[0].view(_HALF) < first[0].view(_HALF)
        return *state[:at], np.where(carries, upper + 1, upper), *state[at:]

    def value_of(self, state: State, centre: Lanes) -> Lanes:
        wide, at = np.dtype(f"{self.source.kind}4"), self._upper
        formula = TRIMMED_MEANS[self.drops](self.recipe._replace(accumulator=wide))
        formula.weight = self.weight if isinstance(self.weight, int) else self.weight.astype(wide)
        total = state[at].astype(wide) << 16 | state[0].view(_HALF).astype(wide)
        others = (part.astype(wide) for part in (*state[1:at], *state[at + 1 :]))
        return formula.value_of((total, *others), centre)


class NarrowTrim1(NarrowTrim):
    drops = 1


class NarrowTrim2(NarrowTrim):
    drops = 2


class NarrowTrim3(NarrowTrim):
    drops = 3


class NarrowTrim4(NarrowTrim):
    drops = 4


_IN_PLACE_OF: dict[type[Formula], type[NarrowTrim]] = {
    TRIMMED_MEANS[kind.drops]: kind for kind in NarrowTrim.__subclasses__()
}


def with_narrow_ends(job: Job[Reduction]) -> Job[Reduction]:
    formula = job.operation.formula
    narrow = _IN_PLACE_OF.get(formula)
    if not narrow or job.source.itemsize > 2 or formula.accumulator_for(job).itemsize != 4:
        return job
    can_count = job.window.samples <= samples.limits(narrow.accumulator_for(job))[1]
    return job.doing(job.operation._replace(formula=narrow)) if can_count else job
