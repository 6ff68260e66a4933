"""Variances of narrow integers, from exact sums."""

from __future__ import annotations

import numpy as np

from ...._work import Job, Reduction
from ...borders import layered_sizes
from ...formulas import EstimatedMmse, Formula, Mmse, State, Variance, run_count
from ...formulas.moments import least_error
from ...samples import Lanes

_SMALL_SUM = 2**51
# Its last place is worth 1, so adding a small sum to its bits adds that to its value.
_CARRIER = np.float64(3 * _SMALL_SUM)


class ExactVariance(Formula):
    """From the sums of the samples and of their squares, which can run, and need no anchor.

    The samples are centred on zero, so that a sum holds four times as many squares.
    """

    terms = 2

    @classmethod
    def accumulator_for(cls, job: Job[Reduction]) -> np.dtype:
        return _type_for_squares(job.source, job.window.samples)

    @property
    def term_types(self) -> tuple[np.dtype, ...]:
        size = self.source.itemsize
        return np.dtype(f"i{size}"), np.dtype(f"u{2 * size}"), *super().term_types[2:]

    def type_for_sums(self, count: int) -> np.dtype:
        return _type_for_squares(self.source, count)

    @property
    def _middle(self) -> int:
        return _half_range(self.source) if self.source.kind == "u" else 0

    def terms_of(self, values: Lanes) -> State:
        centred = values.astype(np.dtype(f"i{2 * self.source.itemsize}")) - self._middle
        return centred.astype(self.accumulator), (centred * centred).astype(self.accumulator)

    def moments(self, state: State) -> tuple[Lanes, Lanes]:
        """The mean and the variance."""
        total, squares = map(_as_float, state[:2])
        count = self.count_of(state)
        count = float(count) if isinstance(count, int) else _as_float(count)
        mean = total * (1 / count)
        if self.accumulator == np.int64:  # around a whole mean, the last products stay exact
            whole = np.rint(mean)
            rest = total - count * whole
            total, squares = rest, squares - whole * (total + rest)
        return mean + self._middle, (count * squares - total * total) * (1 / (count * count))

    def value_of(self, state: State, centre: Lanes) -> Lanes:
        return self.moments(state)[1]


class ExactMmse(ExactVariance):
    is_mean = True
    reads_centre = True
    parameter_count = 1

    @property
    def parameter_type(self) -> np.dtype:
        return np.dtype(np.float32 if self.result.itemsize < 4 else np.float64)

    def value_of(self, state: State, centre: Lanes) -> Lanes:
        given = (own.astype(self.parameter_type) for own in (*self.moments(state), centre))
        return least_error(*given, *self.parameters)


class ExactEstimatedMmse(ExactMmse):
    reads_image_value = True


_EXACT: dict[type[Formula], type[Formula]] = {
    Variance: ExactVariance,
    Mmse: ExactMmse,
    EstimatedMmse: ExactEstimatedMmse,
}


def with_exact_variance(job: Job[Reduction]) -> Job[Reduction]:
    """Where the job's samples allow it, and it is the faster."""
    exact = _EXACT.get(job.operation.formula)
    if exact is None or job.source.kind == "f" or job.source.itemsize > 2:
        return job
    window = job.window
    is_faster = job.source.itemsize == 1 or _runs_fast(job)
    is_small = window.samples * _half_range(job.source) ** 2 < _SMALL_SUM
    return job.doing(job.operation._replace(formula=exact)) if is_faster and is_small else job


def _runs_fast(job: Job[Reduction]) -> bool:
    """Timed: sums in 64 bits beat an anchor in float32 only where they run, in a box or by rims."""
    window = job.window
    if window.mask is None:
        return window.samples >= (33 * 33 if job.has_gaps else 4 * 4)
    is_plane = layered_sizes(job)[0] == 1
    is_all_rim = run_count(window.footprint) == window.samples
    return is_plane and window.samples >= 7 * 7 and not is_all_rim


def _half_range(source: np.dtype) -> int:
    return 256**source.itemsize // 2


def _type_for_squares(source: np.dtype, count: int) -> np.dtype:
    fits = source.itemsize == 1 and count * _half_range(source) ** 2 < 2**31
    return np.dtype(np.int32 if fits else np.int64)


def _as_float(sums: Lanes) -> Lanes:
    """Before AVX-512, no instruction converts a vector of 64-bit integers."""
    if sums.dtype != np.int64:
        return sums.astype(np.float64)
    return (sums + int(_CARRIER.view(np.int64))).view(np.float64) - float(_CARRIER)
