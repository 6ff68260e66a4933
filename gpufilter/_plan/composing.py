"""Plans a filter that is written with other filters and arithmetic, by calling it on symbols."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from .. import _checks
from .._arithmetic import Recorder, Symbol
from .._backends.samples import float_type
from .._procedures import composition
from .._procedures.composition import Computing, Filtering, Stage
from .._procedures.engines import is_missing
from .._work import Job, Operation, Procedure, Traits, Window
from .call import DEFAULTS, Call, Common, Probe, storage_type
from .extras import Companion
from .plan import Plan

Function = TypeVar("Function", bound=Callable[..., Any])


def composed(
    *,
    takes_bool: bool = False,
    result_for: Callable[[np.dtype], np.dtype] | None = None,
    companions: tuple[str, ...] = (),
) -> Callable[[Function], Function]:
    """For a function that hands its common arguments to each filter that it calls.

    Its value is rounded once, to the result's type, and nodata pixels keep theirs. `companions`
    names its keyword arguments that are arrays, which broadcast to the image.
    """

    def decorate(function: Function) -> Function:
        known = {*DEFAULTS, *inspect.signature(function).parameters}

        @functools.wraps(function)
        def planner(image: Probe, *args: Any, **kwargs: Any) -> Probe:
            name, composer = function.__name__, Composer(image)
            if unknown := kwargs.keys() - known:  # else a part would complain, in its own name
                raise TypeError(f"{name}() got an unexpected keyword argument {min(unknown)!r}")
            given = {
                key: Companion.of(key, kwargs[key], image.shape, image.meaning)
                for key in companions
                if kwargs.get(key) is not None
            }
            symbols = {key: composer.given(key, own.array.dtype) for key, own in given.items()}
            inner = {key: value for key, value in kwargs.items() if key != "dtype"} | symbols
            value = function(composer.image, *args, **inner)
            common = {key: kwargs[key] for key in DEFAULTS if key in kwargs} | {
                "axes": composer.axes
            }
            options: Any = {"takes_bool": takes_bool, "result_for": result_for}
            call = Call(name, image, None, cast(Common, common), **options)
            procedure, reach = composer.finished(value, storage_type(call.result))
            return call.run(procedure, reach, extras=tuple(given.values()))

        planner.companions = companions  # type: ignore[attr-defined]
        return cast(Function, planner)

    return decorate


def real_type(*arrays: Any) -> np.dtype:
    """For the sums within a composed filter: the narrowest floats that hold their samples."""
    return float_type(*(array.dtype for array in arrays))


def in_floats(filter: Callable[..., Any], image: Any, *args: Any, **kwargs: Any) -> Any:
    """A part of a composed filter, with its result left unrounded."""
    return filter(image, *args, dtype=real_type(image), **kwargs)


class Composer(Recorder):
    """Its arrays are numbered as in `composition.py`."""

    def __init__(self, image: Probe) -> None:
        super().__init__()
        self._probe = image
        self._plans: list[Plan] = []
        self._stages: list[Stage] = []
        self._reaches: list[np.ndarray] = []  # of each array, along each filtered axis
        self._marked: set[int] = set()  # the arrays in which NaN stands for nodata
        self.image = self.given("the image", image.dtype)

    def given(self, name: str, dtype: np.dtype) -> Symbol:
        self._reaches.append(np.array(0))
        return self.array(storage_type(_checks.sample_type(name, dtype)))

    @property
    def axes(self) -> tuple[int, ...]:
        return self._plans[0].axes

    def filtered(self, symbol: Symbol, plan_for: Callable[[Probe], Probe]) -> Symbol:
        def plans_for(dtype: np.dtype) -> tuple[Plan, ...]:
            return plan_for(Probe(self._probe.shape, dtype, meaning=self._probe.meaning)).plans

        (plan,) = plans_for(symbol.dtype)
        self._admit(plan)
        job, number = plan.job, self.array_number(symbol)
        is_image_or_filtered = number is not None and not 0 < number < self._given_count
        if job.has_nodata and not is_image_or_filtered:  # so any value may be a true one
            real = float_type(symbol.dtype)
            symbol = np.where(is_missing(self.image, self._nodata), np.nan, symbol.astype(real))  # type: ignore[call-overload]
            job, number = plans_for(real)[0].job, self._computed(symbol)
            self._marked.add(number)
        elif number is None:
            number = self._computed(symbol)
        if number in self._marked:
            job = _with_nan_as_nodata(job)
            self._marked.add(len(self._reaches))
        own_reach = np.maximum(job.window.before, job.window.after)
        return self._staged(Filtering(job, (number,)), own_reach)

    def finished(self, value: Symbol, dtype: np.dtype) -> tuple[Procedure, Window]:
        value = value.astype(dtype)
        if self._plans[0].job.has_nodata:
            is_kept = is_missing(self.image, self._nodata)
            value = cast(Symbol, np.where(is_kept, self.image.astype(dtype), value))  # type: ignore[call-overload]
        if self.array_number(value) != len(self._reaches) - 1:
            self._computed(value)
        reach = np.broadcast_to(self._reaches[-1], len(self.axes)).tolist()
        traits = Traits(
            is_local=all(plan.traits.is_local for plan in self._plans),
            joins_channels=any(plan.traits.joins_channels for plan in self._plans),
            bytes_per_sample=sum(stage.dtype.itemsize for stage in self._stages)
            + max(plan.traits.bytes_per_sample for plan in self._plans),
            windows=tuple(plan.job.window for plan in self._plans),
        )
        window = Window.centred(tuple(2 * own + 1 for own in reach))
        return Procedure(composition.run, (tuple(self._stages),), traits), window

    @property
    def _given_count(self) -> int:
        return len(self._reaches) - len(self._stages)

    @property
    def _nodata(self) -> Any:
        return np.asarray(self._plans[0].job.nodata).astype(self.image.dtype)[()]

    def _admit(self, plan: Plan) -> None:
        self._plans.append(plan)
        if plan.axes != self.axes:
            raise ValueError(f"the window's parts filter different axes: {self.axes}, {plan.axes}")
        if plan.extras or plan.refuses_negatives:
            raise TypeError(f"{plan.name} looks at the whole image first, so it cannot be a part")

    def _computed(self, symbol: Symbol) -> int:
        program, numbers, sources = self.program_of(symbol)
        self._staged(Computing(program, tuple(numbers), tuple(sources)), np.array(0))
        return len(self._reaches) - 1

    def _staged(self, stage: Stage, own_reach: np.ndarray) -> Symbol:
        reaches: Sequence[np.ndarray] = [self._reaches[number] for number in stage.sources]
        self._stages.append(stage)
        self._reaches.append(functools.reduce(np.maximum, reaches) + own_reach)
        return self.array(stage.dtype)


def _with_nan_as_nodata(job: Job[Operation]) -> Job[Operation]:
    nan = job.source.type(np.nan).tobytes()
    cval = nan if job.cval_bytes == job.nodata_bytes else job.cval_bytes
    return job._replace(nodata_bytes=nan, cval_bytes=cval)
