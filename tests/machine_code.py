"""Compiles the kernels that a call would launch to machine code, and reads ptxas's report."""

import re
from typing import NamedTuple
from unittest import mock

import numpy as np
from support import ROOT, forget_launches

ADDED_BY_CUPY = ("-ftz=true", "--device-as-default-execution-space")


class Resources(NamedTuple):
    name: str
    registers: int
    shared_bytes: int
    spilled_bytes: int
    stack_bytes: int
    threads: int
    warnings: list[str]


def compiled_kernels(function, shape, dtype, architecture):
    from gpufilter._backends.cuda import launch

    launches = planned_launches(function, shape, dtype, architecture)
    logs = {
        source: _compile(source, architecture, launch.OPTIONS)
        for source in {source for source, _ in launches}
    }
    return [_resources(name, logs[source], *given) for (source, name), given in launches.items()]


def entry_points():
    """How many kernels the product has."""
    return sum(path.read_text("utf-8").count("__global__") for path in ROOT.glob("kernels/*.cu"))


def planned_launches(function, shape, dtype, architecture):
    """Nothing is launched: the product plans for the architecture, and the launches are noted."""
    import cupy as cp

    from gpufilter._backends.cuda import launch

    launches = {}

    def noting(source, name):
        return lambda grid, block, arguments, shared_mem=0: launches.update(
            {(source, name): (block[0], shared_mem)}
        )

    with (
        mock.patch.object(launch, "kernel", noting),
        mock.patch.object(launch, "_architecture", lambda device: architecture),
    ):
        try:
            forget_launches()
            function(cp.empty(shape, np.dtype(dtype)))
        finally:
            forget_launches()
    return launches


def _compile(source, architecture, options):
    from cupy_backends.cuda.libs import nvrtc

    program = nvrtc.createProgram(source, "kernel.cu", (), ())
    try:
        nvrtc.compileProgram(
            program, (*options, *ADDED_BY_CUPY, f"-arch=sm_{architecture}", "--ptxas-options=-v")
        )
        return nvrtc.getProgramLog(program)
    except nvrtc.NVRTCError as error:
        raise RuntimeError(nvrtc.getProgramLog(program)) from error
    finally:
        nvrtc.destroyProgram(program)


def _resources(name, log, threads, dynamic_shared):
    report = log.partition(f"Compiling entry function '{name}'")[2].partition(
        "Compiling entry function"
    )[0]

    def number(pattern):
        return sum(map(int, re.findall(pattern, report)))

    assert number(r"Used (\d+) registers"), log
    shared = number(r"(\d+) bytes smem") + dynamic_shared
    warnings = [line for line in log.splitlines() if "warning" in line.lower()]
    return Resources(
        name,
        number(r"Used (\d+) registers"),
        shared,
        number(r"(\d+) bytes spill"),
        number(r"(\d+) bytes stack frame"),
        threads,
        warnings,
    )
