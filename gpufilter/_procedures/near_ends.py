"""Ranks near an end of a large box, as reductions, whose cost hardly grows with it."""

from __future__ import annotations

from .. import _kept
from .._backends import Backend, formulas
from .._backends.ranks import ranks_of
from .._work import Array, Job, Operation, Reduction, Selection
from .engines import Engines

_LEAST_SAMPLES_A_KEY = 32  # timed on the CPU and modelled on the GPU; with fewer, networks win


def suits(backend: Backend, job: Job[Operation]) -> bool:
    return _formula_of(job) is not None


@_kept.cache(64)
def _formula_of(job: Job[Operation]) -> type[formulas.Formula] | None:
    selection, window = job.operation, job.window
    if not isinstance(selection, Selection) or selection.averages or job.has_gaps:
        return None
    rank = ranks_of(job.doing(selection)).first
    formula = formulas.NEAR_ENDS.get(rank) or formulas.NEAR_ENDS.get(rank - window.samples)
    is_large = formula and window.samples >= _LEAST_SAMPLES_A_KEY * formula.terms
    return formula if is_large and window.mask is None else None


def run(engines: Engines, source: Array, result: Array) -> None:
    formula = _formula_of(engines.job)
    assert formula
    engines.record()
    engines.run(Reduction(formula), engines.job.window, source, out=result)
