"""Runs a filter that is composed of others, with arithmetic between them.

Arrays are numbered: the image, any mask, its companions, and then each stage's result.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from .._arithmetic import Program
from .._backends import Backend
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

    def run(self, engines: Engines, sources: list[Array], result: Array) -> None:
        engines.run_job(prepare_job, self.job, sources[0], result, *sources[1:])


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
        job, (source,) = cast(Job[Selection], self.selecting.job), sources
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
    storage = storage_for(stages, 1 + len(companions))
    if _suits_bands(engines, stages, source.shape, storage.types):
        engines.record()
        in_bands = _InBands(engines.backend, engines.job, stages, storage, source.shape)
        engines.launch(in_bands, source, result, *companions)
    else:
        _run_whole(engines, source, result, stages, storage, *companions)


def _run_whole(
    engines: Engines,
    source: Array,
    result: Array,
    stages: tuple[Stage, ...],
    storage: Storage,
    *companions: Array,
) -> None:
    engines.record()
    types, rooms = storage
    memory = [result, *(engines.empty(source.shape, dtype) for dtype in types[1:])]
    arrays = [source, *companions, *(memory[room] for room in rooms)]
    for stage, room in zip(stages, rooms, strict=True):
        stage.run(engines, [arrays[number] for number in stage.sources], memory[room])


def _run_stage(
    engines: Engines, source: Array, result: Array, stage: Stage, *others: Array
) -> None:
    engines.record()
    stage.run(engines, [source, *others], result)


class _InBands:
    """Runs like a launch. Threads take turns at Python, so no band prepares what another has."""

    def __init__(
        self,
        backend: Backend,
        job: Job[Operation],
        stages: tuple[Stage, ...],
        storage: Storage,
        shape: tuple[int, ...],
    ) -> None:
        self._stages, self._shape = stages, shape
        self._types, self._rooms = storage
        self._halo = shape[1] if job.modes[0] == "wrap" else job.window.before[0]
        periods = (backend.sum_period(part.window.sizes[0]) for part in _parts_among(stages))
        self._period = math.lcm(*periods)
        self._whole = by_route(_run_whole, backend, job, shape, (stages, storage))
        self._launch_for = functools.cache(
            lambda index, band_shape: by_route(
                _run_stage, backend, job, band_shape, (stages[index],)
            )
        )

    def __call__(self, source: Array, result: Array, *companions: Array) -> None:
        shape, sample_bytes = self._shape, sum(dtype.itemsize for dtype in self._types)
        # The cuts vary with the threads.
        if cuts := bands.cut(shape, sample_bytes, self._halo, self._period):
            sources = [own.reshape(shape) for own in (source, *companions)]
            fill = functools.partial(self._fill, sources, result.reshape(shape))
            bands.share_out(fill, cuts, shape, self._types)
        else:
            self._whole(source, result, *companions)

    def _fill(
        self, sources: list[Array], result: Array, band: bands.Band, memory: list[Array]
    ) -> None:
        target, last = result[band.images, band.rows], len(self._stages) - 1
        if not (has_halo := band.rows != band.read):
            memory = [target, *memory[1:]]
        given = (own[band.images, band.read] for own in sources)
        arrays = [*given, *(memory[room] for room in self._rooms)]
        for index in range(last):
            self._run(index, arrays, memory[self._rooms[index]])
        if has_halo and isinstance(self._stages[last], Computing):  # which spares a copy
            self._run(last, [band.without_halo(own) for own in arrays], target)
            return
        self._run(last, arrays, memory[0])
        if has_halo:
            target[...] = band.without_halo(memory[0])

    def _run(self, index: int, arrays: list[Array], result: Array) -> None:
        source, *others = (arrays[number] for number in self._stages[index].sources)
        self._launch_for(index, result.shape)(source, result, *others)


def _suits_bands(
    engines: Engines, stages: Sequence[Stage], shape: tuple[int, ...], types: list[np.dtype]
) -> bool:
    """Only sums and extremes wait for memory."""
    spare_bytes = math.prod(shape) * sum(dtype.itemsize for dtype in types[1:])
    if not engines.backend.gains_by_bands or spare_bytes < _LEAST_BANDED_BYTES:
        return False
    return all(isinstance(part.operation, Reduction) for part in _parts_among(stages))


def parts_of(job: Job[Operation]) -> Iterator[Job[Operation]]:
    """The jobs of the plain filters that it comes down to."""
    if isinstance(job.operation, Procedure) and job.operation.run is run:
        yield from _parts_among(cast(Sequence[Stage], job.operation.parameters[0]))
    else:
        yield job


def _parts_among(stages: Sequence[Stage]) -> Iterator[Job[Operation]]:
    for stage in stages:
        if not isinstance(stage, Computing):
            yield from parts_of((stage.selecting if isinstance(stage, Deciding) else stage).job)
