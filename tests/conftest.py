"""Finds a GPU, real or simulated, and offers every backend to one test body."""

import contextlib
import functools
import gc
import os

import gpu
import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from support import cpu_tier, forget_launches

GPU = gpu.prepare()

import gpufilter as gf  # noqa: E402  (the simulator must be installed before CuPy is imported)
from gpufilter import _kept  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # or every collection of garbage would visit all the tests and libraries


def pytest_terminal_summary(terminalreporter):
    terminalreporter.write_line(f"GPU tests: {GPU.description}")


@pytest.fixture(scope="session")
def cp():
    if GPU.kind == "none":
        (pytest.fail if os.environ.get("CI") else pytest.skip)(GPU.description)
    import cupy

    return cupy


@pytest.fixture(scope="session")
def simulator(cp):
    if GPU.kind != "simulated":
        pytest.skip("this checks the simulator, or needs what only it can see")
    import cudasim

    return cudasim


@pytest.fixture(scope="session")
def two_devices(cp):
    if cp.cuda.runtime.getDeviceCount() < 2:
        pytest.skip("needs two GPUs")


@pytest.fixture(params=["numpy", "cpu", "cpu-special", "cuda"])
def backend(request):
    """The CPU comes twice: with its general kernels, and with those compiled for each window."""
    name, _, tier = request.param.partition("-")
    if name == "cuda":
        request.getfixturevalue("cp")
    with cpu_tier(tier or "general") if name == "cpu" else contextlib.nullcontext():
        yield name


@pytest.fixture
def run(backend):
    """Calls a filter by name on the backend, from a NumPy array to a NumPy array."""
    return lambda name, image, *args, **kwargs: getattr(gf, name)(
        image, *args, backend=backend, **kwargs
    )


@pytest.fixture
def xp(backend, request):
    """The array module that the backend computes in."""
    return request.getfixturevalue("cp") if backend == "cuda" else np


@pytest.fixture
def processor_with(monkeypatch, tmp_path):
    """Has kernels emitted for the given properties of a `Processor`, and kept from other tests."""
    from gpufilter._backends.cpu.compiling.processors import Processor

    def pretend(**properties):
        for name, value in properties.items():
            monkeypatch.setattr(Processor, name, value)

    monkeypatch.setenv("GPUFILTER_CACHE_DIR", str(tmp_path))
    forget_launches(kernels_too=True)
    yield pretend
    forget_launches(kernels_too=True)


@pytest.fixture
def emitters(monkeypatch):
    """Of the CPU's general kernels that run. No call counts as brief."""
    from gpufilter._backends.cpu.launch import Launch

    seen, call = [], Launch.__call__

    def note(launch, *arrays, **named):
        seen.append(launch.design.emitter)
        call(launch, *arrays, **named)

    monkeypatch.setattr("gpufilter._backends.cpu.selection.choice._BRIEF_SECONDS", 0)
    monkeypatch.setattr(Launch, "__call__", note)
    forget_launches()
    with cpu_tier("general"):
        yield seen
    forget_launches()


@pytest.fixture
def run_by(emitters):
    """For an emitter, a `run` on the CPU that also checks that its kernel served the call."""

    def run(emitter, name, image, **arguments):
        emitters.clear()
        result = getattr(gf, name)(image, backend="cpu", **arguments)
        assert emitter in emitters
        return result

    return lambda emitter: functools.partial(run, emitter)


@pytest.fixture
def whole_windows(monkeypatch):
    """No window is shortened to its axis, so that small images reach the kernels for long ones."""
    monkeypatch.setattr("gpufilter._procedures.short_axes.shortened", lambda job, _: job)
    forget_launches()
    yield
    forget_launches()


@pytest.fixture(autouse=True)
def whole_budget(monkeypatch):
    """Or the tables of earlier tests could empty the caches between a call and its repeat."""
    monkeypatch.setattr(_kept, "_noted", 0)
