"""General kernels beside those compiled for a window, and the estimates that choose between them.

The constants that name this script should keep each estimate within about twice its timing.
"""

from __future__ import annotations

import functools
import os
import tempfile
import time
from collections.abc import Iterator

import numpy as np
from common import UHD, figure, name_the_machine, table

import gpufilter as gf
from gpufilter import _backends, _sample
from gpufilter._backends.cpu.compiling import kernels
from gpufilter._bench import measuring
from gpufilter._bench.cases import Case
from gpufilter._plan.call import Probe
from gpufilter._plan.plan import Plan
from gpufilter._plan.resident import canonical
from gpufilter._procedures import prepare_job

CASES = {
    ("mean", "uint8"): (3, 101),
    ("mean", "float32"): (15,),
    ("gaussian", "uint8"): (9,),
    ("gaussian", "float32"): (81,),
    ("median", "uint8"): (5, 11, 31),
    ("median", "float32"): (5, 15, 31),
}
# For the terms of the selections' estimates that a plain square median does not reach.
VARIANTS = {
    "with nodata": (gf.median, {"size": 11, "nodata": 0}),
    "of a row": (gf.median, {"size": (1, 61)}),
    "under a small disc": (gf.median, {"footprint": gf.disc(3)}),
    "under a disc": (gf.median, {"footprint": gf.disc(11)}),
    "under a diagonal": (gf.median, {"footprint": np.eye(31, dtype=bool)}),
    "trimmed by 2": (gf.alpha_trimmed_mean, {"size": 21}),
    "trimmed by half": (gf.alpha_trimmed_mean, {"size": 17, "trim": 144}),
    "trimmed under a small disc": (gf.alpha_trimmed_mean, {"footprint": gf.disc(4), "trim": 24}),
    "trimmed under a disc": (gf.alpha_trimmed_mean, {"footprint": gf.disc(31), "trim": 1500}),
}


def plans() -> Iterator[tuple[str, str, Plan]]:
    for (name, dtype), windows in CASES.items():
        for window in windows:
            case = Case(name, window, dtype, UHD)
            yield case.label, dtype, case.plan()
    for dtype in "uint8", "uint16", "int32":
        for label, (function, arguments) in VARIANTS.items():
            planned = function(Probe(UHD, np.dtype(dtype)), backend="numpy", **arguments)
            yield f"selection {label} {dtype}", dtype, planned.plans[0]


def rows() -> Iterator[list[str]]:
    for label, dtype, plan in plans():
        layout, job = canonical(plan, UHD)
        source = _sample.benchmark_image(*UHD, dtype).reshape(layout.shape)
        result = np.empty_like(source)
        choice = prepare_job(_backends.load("cpu"), job, source, result)
        started = time.perf_counter()
        kernels.compiled(choice.special.design)
        compiling = time.perf_counter() - started
        launches = choice.general, choice.special
        timed = measuring.best_times([functools.partial(x, source, result) for x in launches])
        estimated = *(launch.seconds for launch in launches), choice.compile_seconds
        pairs = zip((*timed, compiling), estimated, strict=True)
        yield [label, *(f"{figure(1e3 * a)} ({figure(1e3 * b)})" for a, b in pairs)]


if __name__ == "__main__":
    name_the_machine()
    gf.set_num_threads(1)
    with tempfile.TemporaryDirectory() as os.environ["GPUFILTER_CACHE_DIR"]:
        table(["ms (and the estimate)", "General", "Special", "Compiling the special one"], rows())
