"""Long and large kernels beside SciPy's transforms, which keep float32 and spread any NaN."""

from __future__ import annotations

import itertools
from functools import partial

import numpy as np
from common import figure, name_the_machine, steady_times, table
from scipy import signal

import gpufilter as gf

CASES = (  # an image's shape, and a kernel's
    ((2**22,), (101,)),
    ((2**22,), (1001,)),
    ((2**22,), (50001,)),
    ((2048, 2048), (1, 1001)),
    ((2048, 2048), (1001, 1)),
    ((1024, 1024), (257, 257)),
    ((1024, 1024), (1023, 1023)),
    ((64, 256, 256), (31, 31, 31)),
    ((40, 1000, 1000), (21, 41, 41)),
)


def row(shape: tuple[int, ...], sizes: tuple[int, ...]) -> list[str]:
    rng, gains = np.random.default_rng(0), itertools.count(2)
    image, kernel = (rng.random(own, np.float32) for own in (shape, sizes))
    peers = (partial(own, image, kernel, "same") for own in (signal.oaconvolve, signal.fftconvolve))
    ours = partial(gf.convolve, image, mode="constant")
    again, anew, *theirs = steady_times(
        [partial(ours, kernel), lambda: ours(kernel * next(gains)), *peers], 2
    )
    names = ("×".join(f"{side:,}" for side in own) for own in (shape, sizes))
    times = (figure(1000 * own) for own in (again, anew, min(theirs)))
    return [*names, *times, figure(min(theirs) / again), figure(min(theirs) / anew)]


if __name__ == "__main__":
    name_the_machine()
    times = "Ours (ms)", "With a new kernel", "SciPy"
    table(
        ["float32 image", "Kernel", *times, "× its speed", "With a new kernel"],
        itertools.starmap(row, CASES),
    )
