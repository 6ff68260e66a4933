"""A checked call, apart from its arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._work import Job, Procedure, Reduction

_UNBOUNDED = ("directional_impulse", "integral_image")


class Plan(NamedTuple):
    """The job's window follows `axes`."""

    name: str
    job: Job
    axes: tuple[int, ...]
    channel: int | None
    result: np.dtype
    backend: str
    refuses_negatives: bool = False

    @property
    def is_local(self) -> bool:
        """Whether a pixel depends only on samples within the halo."""
        operation = self.job.operation
        return not (isinstance(operation, Procedure) and operation.name in _UNBOUNDED)

    @property
    def estimates_noise(self) -> bool:
        operation = self.job.operation
        return isinstance(operation, Reduction) and operation.formula == "EstimatedMmse"

    @property
    def joins_channels(self) -> bool:
        return self.name == "bilateral" and self.channel is not None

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
        return self._replace(axes=tuple(axis + 1 for axis in self.axes), channel=channel)


def total_halo(plans: Sequence[Plan], ndim: int) -> tuple[int, ...]:
    return tuple(map(sum, zip(*(plan.halo(ndim) for plan in plans), strict=True)))
