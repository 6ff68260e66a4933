"""Runs a filter that is composed of others, with arithmetic between them.

Arrays are numbered: the image, its companions, and then each stage's result.
"""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np

from .._arithmetic import Program
from .._work import Array, Job, Operation
from . import prepare_job
from .engines import Engines


class Filtering(NamedTuple):
    job: Job[Operation]
    sources: tuple[int]

    @property
    def dtype(self) -> np.dtype:
        return self.job.result

    def run(self, engines: Engines, sources: list[Array], result: Array) -> None:
        job = self.job
        if len(job.window.sizes) == 1:  # the canonical layout has at least two axes
            job = job.along((None, 0))
        prepare_job(engines.backend, job, *sources, result)(*sources, result)


class Computing(NamedTuple):
    program: Program
    numbers: tuple[np.generic, ...]
    sources: tuple[int, ...]

    @property
    def dtype(self) -> np.dtype:
        return self.program.result_types[0]

    def run(self, engines: Engines, sources: list[Array], result: Array) -> None:
        engines.backend.compute(self.program, self.numbers, sources, [result])


Stage: TypeAlias = Filtering | Computing


def run(
    engines: Engines, source: Array, result: Array, stages: tuple[Stage, ...], *companions: Array
) -> None:
    arrays = [source, *companions]
    last_uses = {number: index for index, stage in enumerate(stages) for number in stage.sources}
    for index, stage in enumerate(stages):
        is_last = index == len(stages) - 1
        arrays.append(result if is_last else engines.xp.empty(source.shape, stage.dtype))
        stage.run(engines, [arrays[number] for number in stage.sources], arrays[-1])
        for number in stage.sources:
            if last_uses[number] == index:
                arrays[number] = None
