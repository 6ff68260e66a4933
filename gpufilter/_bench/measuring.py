"""Checks each contender's result, and then times it."""

from __future__ import annotations

import contextlib
import functools
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import _backends
from .._arrays import containers
from .._backends import algorithms
from .._filters.catalogue import CATALOGUE
from .._plan.call import Probe
from .._plan.execute import execute
from .cases import Case
from .contenders import Contender, Runner

_GPU_REPEATS = 10
_BALLAST_BYTES = 2**26


@dataclass
class Result:
    """A time is None where it was not measured."""

    case: Case
    contender: str
    problem: str | None = None
    seconds: float | None = None  # on a GPU, of the kernels alone
    seconds_with_transfers: float | None = None
    bandwidth_share: float | None = None  # one read and one write, against a plain copy
    host_seconds: float | None = None  # that Python takes to queue a call for a GPU
    algorithms: list[str] | None = None  # our CUDA kernels that served the case, with their tiles


def best_times(
    calls: Sequence[Callable[[], object]], patience: float = 1, most: int = 200
) -> list[float]:
    """The least time of each call. They take turns, so that noise hits all alike, and each stops
    after `patience` seconds in all."""
    best, spent = [math.inf] * len(calls), [0.0] * len(calls)
    for _ in range(most):
        for index, call in enumerate(calls):
            if spent[index] < patience:
                started = time.perf_counter()
                call()
                seconds = time.perf_counter() - started
                best[index] = min(best[index], seconds)
                spent[index] = spent[index] + seconds
    return best


def measure(case: Case, contenders: Sequence[Contender], patience: float = 1) -> list[Result]:
    images, expected = case.images(), reference(case)
    results, on_host = [], []
    for contender in contenders:
        if (runner := contender.runner_for(case)) is None:
            continue
        results.append(result := Result(case, contender.name))
        xp = _backends.load("cuda").xp if contender.on_gpu else np
        try:
            source, out = xp.asarray(images), xp.zeros(images.shape, expected.dtype)
            started = time.perf_counter()
            with _in_steady_state(contender):
                found = runner(source, out)
            first_seconds = time.perf_counter() - started
            result.problem = disagreement(case, expected, found)
        except Exception as error:  # a peer may refuse a case in any way
            result.problem = f"failed: {' '.join(str(error).split())[:120]}"
        if result.problem:
            continue
        if contender.on_gpu:
            _time_on_gpu(xp, result, runner, source, out)
            if contender.name == "gpufilter cuda":
                result.algorithms = _algorithms(case, source, out)
        elif first_seconds > 10 * patience and not contender.name.startswith("gpufilter cpu"):
            result.seconds = first_seconds  # too slow to repeat, and it compiles nothing
        else:
            on_host.append((result, functools.partial(runner, source, out)))
    for (result, _), seconds in zip(
        on_host, best_times([call for _, call in on_host], patience), strict=True
    ):
        result.seconds = seconds
    return results


def _algorithms(case: Case, source: Any, out: Any) -> list[str]:
    plans = case.function("cuda")(Probe(source.shape, source.dtype)).plans
    with algorithms.noting() as notes:
        execute(plans, source, out)
    return notes


def _in_steady_state(contender: Contender) -> contextlib.AbstractContextManager[None]:
    if contender.name != "gpufilter cpu":
        return contextlib.nullcontext()
    from .._backends.cpu import specialising

    return specialising.at_once()


def reference(case: Case) -> np.ndarray:
    """The NumPy backend's result in a corner of the last image; for large windows it is slow."""
    function, image, plan = case.function("numpy"), case.images()[-1], case.plan()
    if plan.extras or not plan.traits.is_local:
        return function(image)
    side = case.window + 64
    return function(image[: side + max(plan.halo(2)), : side + max(plan.halo(2))])[:side, :side]


def disagreement(case: Case, expected: np.ndarray, results: Any) -> str | None:
    """Borders are left out, since libraries extend images differently."""
    margin = min(case.window // 2, (min(expected.shape) - 1) // 2)
    inner = tuple(slice(margin, length - margin) for length in expected.shape)
    error = abs(containers.to_host(results[-1][inner]).astype(float) - expected[inner]).max()
    # SciPy and cupyx truncate integers after each axis, and OpenCV tabulates weights.
    tolerance = (
        0
        if CATALOGUE[case.filter].nature == "pick"
        else (0 if expected.dtype.kind == "f" else 2) + 1e-3 * expected.max()
    )
    return None if error <= tolerance else f"disagrees by {error:g}"


def _time_on_gpu(cp: Any, result: Result, runner: Runner, source: Any, out: Any) -> None:
    import cupyx

    inbound, outbound = cupyx.empty_like_pinned(source), cupyx.empty_like_pinned(out)
    source.get(out=inbound)

    def round_trip() -> None:
        source.set(inbound)
        for image, target in zip(runner(source, out), outbound, strict=True):
            image.astype(target.dtype, copy=False).get(out=target, blocking=False)

    result.seconds, result.host_seconds = _apart_from_the_host(cp, lambda: runner(source, out))
    result.seconds_with_transfers = _timed(cp, round_trip).device
    if result.seconds and (bandwidth := copy_bandwidth()):
        result.bandwidth_share = (source.nbytes + out.nbytes) / result.seconds / bandwidth


@functools.cache
def copy_bandwidth() -> float | None:
    """Bytes read and written a second, in a copy too large for the device's cache."""
    cp = _backends.load("cuda").xp
    size = min(2**28, cp.cuda.runtime.memGetInfo()[0] // 8)
    source, target = cp.zeros(size, np.uint8), cp.empty(size, np.uint8)
    seconds = _timed(cp, lambda: target.data.copy_from_device_async(source.data, size)).device
    return seconds and 2 * size / seconds


class _Times(NamedTuple):
    """Of one call, in seconds."""

    device: float | None
    host: float
    was_ahead: bool  # whether all calls were queued before the device began the first


def _apart_from_the_host(cp: Any, call: Callable[[], object]) -> tuple[float | None, float | None]:
    """The device's and the host's time for a call.

    A kernel can take less time than its launch, and events would then time the host. So the device
    is kept busy with other work until all the calls are queued.
    """
    plain = _timed(cp, call)
    if plain.device is None:
        return None, None
    ballast = cp.empty(_BALLAST_BYTES, np.uint8)

    def clear() -> None:
        ballast.data.memset_async(0, ballast.nbytes)

    clearings = _GPU_REPEATS * plain.host / (_timed(cp, clear).device or math.inf)
    for margin in 2, 8:
        ahead = _timed(cp, call, [clear] * math.ceil(1 + margin * clearings))
        if ahead.was_ahead:
            return ahead.device, plain.host
    return plain.device, None  # the call waits for its stream, so the two cannot be told apart


def _timed(
    cp: Any, call: Callable[[], object], head_start: Sequence[Callable[[], object]] = ()
) -> _Times:
    """The least times of several calls after a warm-up; the device's are between CUDA events."""
    call()
    events, host = [cp.cuda.Event() for _ in range(_GPU_REPEATS + 1)], math.inf
    for work in head_start:
        work()
    events[0].record()
    for event in events[1:]:
        started = time.perf_counter()
        call()
        host = min(host, time.perf_counter() - started)
        event.record()
    was_ahead = not events[0].done
    events[-1].synchronize()
    seconds = min(map(cp.cuda.get_elapsed_time, events, events[1:])) / 1000
    return _Times(seconds if seconds > 0 else None, host, was_ahead)  # NaN is none too
