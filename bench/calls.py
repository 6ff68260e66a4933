"""What a repeated call costs the host: on a tiny image for the CPU, and apart from the GPU's work.

For the GPU, CUDA's launch is answered by an empty function, so that only Python and CuPy count.
"""

from __future__ import annotations

import timeit
from collections.abc import Iterator
from typing import Any

import numpy as np
from common import UHD, against, figure, name_the_machine, table, use_the_simulator

import gpufilter as gf

WEIGHTS = np.random.default_rng(0).random((3, 3), np.float32) / 5
CPU_TARGET = 15
# With the most that a call may cost on the GPU, in launches of a bare RawKernel.
CALLS = {
    "gf.mean(image, 3)": 8,
    "gf.mean(image, 15, out=out)": 8,
    "gf.mean(image, 101)": 8,
    "gf.gaussian(image, 1.0)": 8,
    "gf.median(image, size=5, mode='wrap')": 8,
    "gf.correlate(image, weights)": 12,
    "gf.remove_outliers(image, threshold=40)": 8,
    "gf.mean(image, 15, valid=valid)": 12,
    "gf.ndimage.median_filter(image, 3)": 12,
    "gf.ndimage.uniform_filter(image, 3, out)": 12,
}


def microseconds(statements: list[str], names: dict[str, Any], calls: int) -> list[float]:
    """They take turns, so that noise hits all alike."""
    timers = [timeit.Timer(statement, globals=names) for statement in statements]
    rounds = [[timer.timeit(calls) for timer in timers] for _ in range(100)]
    return [1e6 * seconds / calls for seconds in np.min(rounds, axis=0)]


def names_for(xp: Any, shape: tuple[int, int]) -> dict[str, Any]:
    image = xp.asarray(np.random.default_rng(0).integers(0, 256, shape, np.uint8))
    return {
        "gf": gf,
        "image": image,
        "out": xp.empty_like(image),
        "weights": WEIGHTS,
        "valid": image > 25,
    }


def rows() -> Iterator[list[str]]:
    on_cpu = microseconds([*CALLS], names_for(np, (64, 64)), 50)
    use_the_simulator()
    import cudasim
    import cupy as cp

    bare = cp.RawKernel('extern "C" __global__ void bare(char *a, char *b) {}', "bare")
    names = names_for(cp, UHD) | {"bare": bare}
    with cudasim.launching_nothing():
        launch, *on_gpu = microseconds(["bare((1,), (1,), (image, out))", *CALLS], names, 20)
    for (call, target), cpu, gpu in zip(CALLS.items(), on_cpu, on_gpu, strict=True):
        launches = against(gpu / launch, target, is_ceiling=True)
        cpu_time = against(cpu, CPU_TARGET, is_ceiling=True)
        yield [f"`{call.removeprefix('gf.')}`", cpu_time, figure(gpu), launches, str(target)]


if __name__ == "__main__":
    name_the_machine()
    table(["Call", "CPU, 64×64 (µs)", "GPU's host (µs)", "× a bare launch", "Target"], rows())
