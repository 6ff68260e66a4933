"""The stencils of the salt-and-pepper filters.

`kernels/stencil_impulses.cuh` and `kernels/relax.cu` hold their twins.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._work import Job, Stencil
from .. import samples
from ..formulas import State
from ..samples import Lanes
from .base import Around, StencilFormula, Tap
from .votes import Counting

LINES = ((0, 1), (1, 0), (1, 1), (1, -1))
_LEAST_SCALE = 2.0**-16  # with it, any deviation reaches over all 16-bit samples


def _extremes(around: Around) -> State:
    def widen(ends: State, tap: Tap) -> State:
        return np.minimum(ends[0], tap.at()), np.maximum(ends[1], tap.at())

    return around.fold((around.centre.at(),) * 2, widen)


class DirectionalDetector(StencilFormula):
    """1 where the pixel is noisy. The parameters are the threshold and the level."""

    parameter_count = 2

    @classmethod
    def work_type(cls, job: Job[Stencil]) -> np.dtype:
        # float64 keeps the test exact on integers of up to 16 bits.
        return job.source if job.source.kind == "f" else np.dtype(np.float64)

    def evaluate(self, around: Around) -> State:
        threshold, level = self.parameters
        low, high = _extremes(around)
        centre = around.centre.at()
        is_noisy = (centre <= low) | (centre >= high)
        for down, right in LINES:
            ends = around.centre.at(down, right), around.centre.at(-down, -right)
            kept = [(end > low) & (end < high) for end in ends]
            # A neighbour that is kept alone stands for both.
            first = centre - np.where(kept[0], ends[0], ends[1])
            second = centre - np.where(kept[1], ends[1], ends[0])
            # |Σwd / Σw| ≥ threshold, without a division that could round a tie away.
            weights = level * level + second * second, level * level + first * first
            margin = (abs(first) - threshold) * weights[0] + (abs(second) - threshold) * weights[1]
            is_noisy &= np.where(kept[0] | kept[1], margin, high - low - threshold) >= 0
            is_noisy &= ~(np.isnan(ends[0]) | np.isnan(ends[1]))
        return (is_noisy.astype(self.result),)


class AdaptiveStep(StencilFormula):
    """The sources are the image, this window's median, and the result of larger windows."""

    sources = 3
    stages_source_type = True

    def evaluate(self, around: Around) -> State:
        low, high = _extremes(around)
        centre, median, larger = (around.centre.at(source=i) for i in range(3))
        settled = np.where((low < centre) & (centre < high), centre, median)
        return (np.where((low < median) & (median < high), settled, larger),)


class ImpulseToMedian(StencilFormula):
    """The sources are the image and its median; the parameter is how far they may differ."""

    sources = 2
    stages_source_type = True
    parameter_count = 1

    @classmethod
    def work_type(cls, job: Job[Stencil]) -> np.dtype:
        return samples.float_type(job.source)

    def evaluate(self, around: Around) -> State:
        centre, median = around.centre.at(), around.centre.at(source=1)
        gap = abs(centre.astype(self.work) - median.astype(self.work))
        return (np.where(gap <= self.parameters[0], centre, median),)


class Hampel(Counting):
    """The sources are the image and its median; the parameter scales the samples' deviations.

    The pixel's deviation exceeds their median just if it exceeds more than half of them.
    """

    sources = 2
    parameter_count = 1

    @property
    def parameter_type(self) -> np.dtype:
        return samples.float_type(self.source)

    def evaluate(self, around: Around) -> State:
        centre, median = around.centre.at(), around.centre.at(source=1)
        middle = median.astype(self.parameter_type)
        deviation = abs(centre.astype(self.parameter_type) - middle)
        test_for = self._in_integers if self.source.itemsize <= 2 else self._in_floats
        near, present = self.counts_of(around, test_for(middle, deviation))
        return (np.where((near > present >> 1) | np.isnan(middle), median, centre),)

    def counts_of(self, around: Around, is_near: Callable[[Lanes], Lanes]) -> State:
        """Of the samples that are near the median, and of all that are present."""

        def count(counts: State, tap: Tap) -> State:
            flags = [is_near(tap.at())]
            if self.recipe.has_nodata:
                is_missing = self.is_missing(tap.at())
                flags = [flags[0] & ~is_missing, is_missing]
            return tuple(n + flag.astype(self.work) for n, flag in zip(counts, flags, strict=True))

        none = np.zeros_like(around.centre.at()).astype(self.recipe.total)
        near, *missing = self.added(around, (none,) * (1 + self.recipe.has_nodata), (), count)
        return near, none + around.size_of(0) - sum(missing)

    def _in_floats(self, middle: Lanes, deviation: Lanes) -> Callable[[Lanes], Lanes]:
        (scale,) = self.parameters
        return lambda sample: scale * abs(sample.astype(middle.dtype) - middle) < deviation

    def _in_integers(self, middle: Lanes, deviation: Lanes) -> Callable[[Lanes], Lanes]:
        """The same test, as a range of the samples' own type, of which a vector holds more."""
        (scale,), (least, greatest) = self.parameters, samples.limits(self.source)
        reach = np.trunc(np.minimum(deviation / np.maximum(scale, _LEAST_SCALE), 2**16))
        reach = np.where(scale * reach < deviation, reach, np.maximum(reach - 1, 0))
        low = np.maximum(middle - reach, least).astype(self.source).view(self.work)
        span = np.minimum(middle + reach, greatest).astype(self.source).view(self.work) - low
        return lambda sample: sample.view(self.work) - low <= span


def _line_weight(tap: Tap, line: int, down: int = 0, right: int = 0) -> Lanes:
    """The share of one of LINES in the tensor [[a, c], [c, 2 − a]], from sources 1 and 2."""
    a, c = tap.at(down, right, 1), tap.at(down, right, 2)
    return (a - abs(c), 2 - a - abs(c), np.maximum(c, 0), np.maximum(-c, 0))[line]


class Curvature(StencilFormula):
    """A Laplacian that follows edges. The sources are the image and the tensor."""

    sources = 3

    def evaluate(self, around: Around) -> State:
        tap = around.centre
        bends = (
            tap.at(down, right) + tap.at(-down, -right) - 2 * tap.at() for down, right in LINES
        )
        return (sum(_line_weight(tap, line) * bend for line, bend in enumerate(bends)),)


def curvature_job(job: Job[Stencil]) -> Job[Stencil]:
    """The first half of a step, from the job of its second half."""
    return job._replace(operation=job.operation._replace(formula=Curvature, parameters=()))


class Relaxation(StencilFormula):
    """One accelerated step down Σ curvature² + tension·|∇u|².

    The sources are the curvature, the tensor, the image, the image a step before, and 1 where a
    pixel may change. The parameters are the tension, the step and the momentum.
    """

    sources = 6
    parameter_count = 3

    def evaluate(self, around: Around) -> State:
        tap, (tension, step, momentum) = around.centre, self.parameters
        own = [_line_weight(tap, line) for line in range(len(LINES))]
        slope = -(2 * sum(own) + tension) * tap.at()
        for line, (down, right) in enumerate(LINES):
            for y, x in ((down, right), (-down, -right)):
                slope += _line_weight(tap, line, y, x) * tap.at(y, x)
        stiffness = 4 * (sum(own) * sum(own) + tension) + 2 * sum(weight * weight for weight in own)
        current, previous, is_free = (tap.at(source=i) for i in (3, 4, 5))
        return (current + is_free * (momentum * (current - previous) - step * slope / stiffness),)
