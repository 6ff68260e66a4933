"""A checked call, apart from its arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._work import Job, Operation, Traits
from .extras import Extra, Statistic


class Plan(NamedTuple):
    """The job's window follows `axes`."""

    name: str
    job: Job[Operation]
    axes: tuple[int, ...]
    channel: int | None
    result: np.dtype
    backend: str
    refuses_negatives: bool = False
    extras: tuple[Extra, ...] = ()
    has_short_rows: bool = False  # the whole image has, so that all its tiles take one layout

    @property
    def traits(self) -> Traits:
        return self.job.operation.traits

    @property
    def joins_channels(self) -> bool:
        return self.traits.joins_channels and self.channel is not None

    @property
    def masks(self) -> tuple[Extra, ...]:
        """The job's mask, if it has one."""
        return self.extras[: self.job.has_mask]

    def measuring(self, statistic: Statistic) -> Plan:
        """The plan whose results a statistic sums up."""
        return self._replace(job=statistic.job, result=statistic.job.result, extras=self.masks)

    def halo(self, ndim: int) -> tuple[int, ...]:
        """For each axis of the array; the same on both sides, so that reflections find theirs."""
        window = self.job.window
        reach = dict(zip(self.axes, map(max, window.before, window.after), strict=True))
        return tuple(reach.get(axis, 0) for axis in range(ndim))

    def wraps(self, axis: int) -> bool:
        return axis in self.axes and self.job.modes[self.axes.index(axis)] == "wrap"

    def batched(self) -> Plan:
        """The same plan for a stack of images."""
        channel = None if self.channel is None else self.channel + 1
        axes, extras = [axis + 1 for axis in self.axes], [extra.batched() for extra in self.extras]
        return self._replace(axes=tuple(axes), channel=channel, extras=tuple(extras))


def total_halo(plans: Sequence[Plan], ndim: int) -> tuple[int, ...]:
    return tuple(map(sum, zip(*(plan.halo(ndim) for plan in plans), strict=True)))
