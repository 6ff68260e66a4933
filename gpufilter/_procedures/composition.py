"""Runs a filter that is composed of others, with arithmetic between them.

Arrays are numbered: the image, any mask, its companions, and then each stage's result.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from .._arithmetic import Program
from .._work import Array, Job, Operation, Selection
from . import prepare_job
from .engines import Engines


class Filtering(NamedTuple):
    job: Job[Operation]
    sources: tuple[int, ...]  # its image, and any mask

    @property
    def dtype(self) -> np.dtype:
        return self.job.result

    @property
    def canonical_job(self) -> Job[Operation]:
        """The canonical layout has at least two axes."""
        return self.job.along((None, 0)) if len(self.job.window.sizes) == 1 else self.job

    def run(self, engines: Engines, sources: list[Array], result: Array) -> None:
        arrays = sources[0], result, *sources[1:]
        prepare_job(engines.backend, self.canonical_job, *arrays)(*arrays)


class Computing(NamedTuple):
    program: Program
    numbers: tuple[np.generic, ...]
    sources: tuple[int, ...]

    @property
    def dtype(self) -> np.dtype:
        return self.program.result_types[0]

    def run(self, engines: Engines, sources: list[Array], result: Array) -> None:
        engines.backend.compute(self.program, self.numbers, sources, [result])


class Deciding(NamedTuple):
    """One rank, and then arithmetic on it and the pixel, which a backend may do in one pass."""

    selecting: Filtering
    computing: Computing  # its sources are the rank and the pixel

    @property
    def sources(self) -> tuple[int, ...]:
        return self.selecting.sources

    @property
    def dtype(self) -> np.dtype:
        return self.computing.dtype

    def run(self, engines: Engines, sources: list[Array], result: Array) -> None:
        job, (source,) = cast(Job[Selection], self.selecting.canonical_job), sources
        program, numbers, _ = self.computing
        if not engines.backend.select_and_compute(job, program, numbers, source, result):
            self.selecting.run(engines, sources, result)
            self.computing.run(engines, [result, source], result)


Stage: TypeAlias = Filtering | Computing | Deciding


class Storage(NamedTuple):
    """Where the stages' results lie. The first room is the procedure's own result."""

    types: list[np.dtype]  # of each room
    rooms: list[int]  # of each stage


def storage_for(stages: Sequence[Stage], given: int) -> Storage:
    """A room that is done with serves a later stage, since new memory is slow to touch.

    `given` arrays come before the first stage's.
    """
    types, rooms = [stages[-1].dtype], list[int]()
    last_uses = {number: index for index, stage in enumerate(stages) for number in stage.sources}
    # Only arithmetic may overwrite its sources.
    spares = [0] if isinstance(stages[-1], Computing) else []
    for index, stage in enumerate(stages[:-1]):
        ending = [
            rooms[number - given]
            for number in set(stage.sources)
            if last_uses[number] == index and number >= given
        ]
        if isinstance(stage, Computing):
            spares, ending = spares + ending, []
        if fitting := [room for room in spares if types[room] == stage.dtype]:
            rooms.append(fitting[-1])
            spares.remove(fitting[-1])
        else:
            rooms.append(len(types))
            types.append(stage.dtype)
        spares += ending
    return Storage(types, [*rooms, 0])


def run(
    engines: Engines, source: Array, result: Array, stages: tuple[Stage, ...], *companions: Array
) -> None:
    types, rooms = storage_for(stages, 1 + len(companions))
    memory = [result, *(engines.xp.empty(source.shape, dtype) for dtype in types[1:])]
    arrays = [source, *companions, *(memory[room] for room in rooms)]
    for stage, room in zip(stages, rooms, strict=True):
        stage.run(engines, [arrays[number] for number in stage.sources], memory[room])
