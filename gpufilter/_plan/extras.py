"""What a job takes beside its image. Tiles, Dask and streams cut both kinds along with it.

Either kind comes down to an array with the image's axes, each of its length or of length 1.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .. import _checks
from .._arrays import containers
from .._work import Array, Job, Meaning, Operation


@dataclass(frozen=True, eq=False)
class Companion:
    """A further array, such as a guide. It may still be lazy, or lie in a file."""

    array: Array

    @classmethod
    def of(cls, name: str, value: Any, shape: tuple[int, ...], meaning: Meaning) -> Companion:
        """For an image of that shape and meaning."""
        if containers.LABELLED.matches(value):
            if meaning.dims and value.dims != meaning.dims[-value.ndim :]:
                raise ValueError(
                    f"{name} has the dimensions {value.dims}, but the image has {meaning.dims}"
                )
            value = value.data
        if containers.LAZY.matches(value):
            containers.refuse_masked_chunks(value)
        elif not (containers.STORE.matches(value) and len(value.shape) == len(shape)):
            value = containers.adopt(name, value)
        _checks.sample_type(name, value.dtype)
        lengths = zip(value.shape[::-1], shape[::-1], strict=False)
        if len(value.shape) > len(shape) or any(own not in (1, full) for own, full in lengths):
            raise ValueError(f"{name} has shape {value.shape}, which does not broadcast to {shape}")
        missing_axes = (np.newaxis,) * (len(shape) - len(value.shape))
        return cls(value[missing_axes] if missing_axes else value)

    def batched(self) -> Companion:
        is_stored = containers.STORE.matches(self.array)
        return Companion((self.array[...] if is_stored else self.array)[np.newaxis])


class Statistic(NamedTuple):
    """A value for each image and channel: the mean of a job's finite results, apart from holes."""

    job: Job[Operation]

    def batched(self) -> Statistic:
        return self


Extra: TypeAlias = Companion | Statistic
