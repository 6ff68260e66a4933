"""Runs a filter that is composed of others, with arithmetic between them.

Arrays are numbered: the image, any mask, its companions, and then each stage's result.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from .._arithmetic import Program
from .._work import Array, Job, Operation, Procedure, Reduction, Selection
from . import bands, prepare_job
from .engines import Engines
from .routes import by_route

# Of the arrays between the stages. Timed: smaller ones stay in the last cache, and the C library
# hands them out again without page faults, so bands would only add their halos.
_LEAST_BANDED_BYTES = 2**25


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
        engines.run_job(prepare_job, self.canonical_job, sources[0], result, *sources[1:])


class Computing(NamedTuple):
    program: Program
    numbers: tuple[np.generic, ...]
    sources: tuple[int, ...]

    @property
    def dtype(self) -> np.dtype:
        return self.program.result_types[0]

    def run(self, engines: Engines, sources: list[Array], result: Array) -> None:
        prepared = engines.backend.prepare_arithmetic(self.program, self.numbers, sources, [result])
        engines.launch(prepared, *sources, result)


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
        backend = engines.backend
        in_passes = by_route(self._in_passes, backend, job, source.shape)
        prepared = backend.prepare_decision(
            job, program, numbers, source, result, otherwise=in_passes
        )
        engines.launch(prepared, source, result)

    def _in_passes(self, engines: Engines, source: Array, result: Array) -> None:
        engines.record()
        self.selecting.run(engines, [source], result)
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
    sources = [source, *companions]
    types, rooms = storage_for(stages, len(sources))

    def run_stages(chosen: Sequence[Stage], given: list[Array], memory: list[Array]) -> list[Array]:
        arrays = [*given, *(memory[room] for room in rooms)]
        for stage, room in zip(chosen, rooms, strict=False):
            stage.run(engines, [arrays[number] for number in stage.sources], memory[room])
        return arrays

    def fill(band: bands.Band, memory: list[Array]) -> None:
        given = [own[band.images, band.read] for own in sources]
        target, last = result[band.images, band.rows], stages[-1]
        if band.rows == band.read:
            run_stages(stages, given, [target, *memory[1:]])
        elif isinstance(last, Computing):  # it needs no halo, which spares a copy
            arrays = run_stages(stages[:-1], given, memory)
            last.run(
                engines, [band.without_halo(arrays[number]) for number in last.sources], target
            )
        else:
            target[...] = band.without_halo(run_stages(stages, given, memory)[-1])

    if not _suits_bands(engines, stages, source.shape, types):
        engines.record()
    elif cuts := _bands_for(engines, stages, source.shape, types):  # they vary with the threads
        bands.share_out(fill, cuts, source.shape, types)
        return
    spares = (engines.empty(source.shape, dtype) for dtype in types[1:])
    run_stages(stages, sources, [result, *spares])


def _suits_bands(
    engines: Engines, stages: Sequence[Stage], shape: tuple[int, ...], types: list[np.dtype]
) -> bool:
    """Only sums and extremes wait for memory."""
    spare_bytes = math.prod(shape) * sum(dtype.itemsize for dtype in types[1:])
    if not engines.backend.gains_by_bands or spare_bytes < _LEAST_BANDED_BYTES:
        return False
    return all(isinstance(part.operation, Reduction) for part in _parts_of(stages))


def _bands_for(
    engines: Engines, stages: Sequence[Stage], shape: tuple[int, ...], types: list[np.dtype]
) -> list[bands.Band]:
    job, parts = engines.job, _parts_of(stages)
    halo = shape[1] if job.modes[0] == "wrap" else job.window.before[0]
    period = math.lcm(*(engines.backend.sum_period(part.window.sizes[0]) for part in parts))
    return bands.cut(shape, sum(dtype.itemsize for dtype in types), halo, period)


def _parts_of(stages: Sequence[Stage]) -> Iterator[Job[Operation]]:
    """The jobs of the filters among the stages, and within those that are composed in turn."""
    for stage in stages:
        if isinstance(stage, Computing):
            continue
        job = (stage.selecting if isinstance(stage, Deciding) else stage).canonical_job
        if isinstance(job.operation, Procedure) and job.operation.run is run:
            yield from _parts_of(cast(Sequence[Stage], job.operation.parameters[0]))
        else:
            yield job
