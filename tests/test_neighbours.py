"""Being a good neighbour on the CPU: thread limits, `fork` and Ctrl-C."""

import os

import numpy as np
import pytest
import threadpoolctl
from support import run_python

import gpufilter as gf
from gpufilter import _limits, _threads

needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """16 cores and no limit; returns a function that writes a file of its cgroups."""
    monkeypatch.setattr(_limits, "core_count", lambda: 16)
    monkeypatch.setattr(_limits, "_OWN_CGROUPS", str(tmp_path / "own"))
    monkeypatch.setattr(_limits, "_CGROUP_ROOT", str(tmp_path))
    for name in _limits._VARIABLES:
        monkeypatch.delenv(name, raising=False)

    def write(name, text):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")

    return write


@pytest.mark.parametrize(
    ("variables", "threads"),
    [
        ({}, 16),
        ({"GPUFILTER": "64"}, 16),
        ({"GPUFILTER": "5", "NUMBA": "3", "OMP": "2"}, 5),
        ({"GPUFILTER": "", "NUMBA": "3", "OMP": "2"}, 3),
        ({"NUMBA": "many", "OMP": "4,2"}, 4),
    ],
)
def test_the_first_variable_that_is_set_counts(machine, monkeypatch, variables, threads):
    for name, value in variables.items():
        monkeypatch.setenv(f"{name}_NUM_THREADS", value)
    assert _limits.default_threads() == threads


def test_a_bad_value_of_our_own_variable_is_named(machine, monkeypatch):
    monkeypatch.setenv("GPUFILTER_NUM_THREADS", "0")
    with pytest.raises(ValueError, match="GPUFILTER_NUM_THREADS must be a positive integer"):
        _limits.default_threads()


@pytest.mark.parametrize(
    ("files", "threads"),
    [
        ({"own": "0::/", "cpu.max": "max 100000"}, 16),
        ({"own": "0::/", "cpu.max": "50000 100000"}, 1),
        ({"own": "0::/a/b", "a/cpu.max": "250000 100000", "a/b/cpu.max": "800000 100000"}, 3),
        (
            {"own": "3:cpu,cpuacct:/x", "cpu/cpu.cfs_quota_us": "20", "cpu/cpu.cfs_period_us": "5"},
            4,
        ),
        ({"own": "3:cpu:/", "cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "5"}, 16),
    ],
)
def test_the_cgroups_quota_counts(machine, files, threads):
    for name, text in files.items():
        machine(name, text)
    assert _limits.default_threads() == threads


def test_threadpoolctl_sees_and_limits_the_threads(monkeypatch):
    monkeypatch.setattr(_threads, "_chosen", 3)
    (ours,) = (pool for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "gpufilter")
    assert ours["num_threads"] == 3
    shares = []
    monkeypatch.setattr(
        _threads, "share_out", lambda work, tasks, threads, **_: shares.append(threads)
    )
    image = np.zeros((1000, 1000), np.uint8)
    gf.mean(image)
    with threadpoolctl.threadpool_limits(2):
        gf.mean(image)
    gf.mean(image)
    assert shares == [3, 2, 3]


def test_one_thread_starts_no_other():
    script = """
import threading, numpy as np, gpufilter as gf
gf.mean(np.zeros((2000, 2000), np.uint8))
assert threading.active_count() == 1
"""
    run_python("-c", script, GPUFILTER_NUM_THREADS="1")


@needs_fork
def test_threads_work_after_fork():
    script = """
import multiprocessing, numpy as np, gpufilter as gf
gf.set_num_threads(3)
image = np.random.default_rng(0).integers(0, 256, (1500, 1500), np.uint8)
expected = gf.median(image)
with multiprocessing.get_context("fork").Pool(2) as pool:
    results = pool.map_async(gf.median, [image] * 3).get(120)
    assert all((result == expected).all() for result in results)
"""
    run_python("-c", script)


@needs_fork
def test_a_fork_while_another_thread_imports_and_compiles(tmp_path):
    script = """
import os, signal, threading, time, numpy as np, gpufilter as gf
image = np.arange(12).reshape(3, 4)
busy = threading.Thread(target=lambda: [gf.mean(image.astype(t)) for t in "bBhHiIfd"])
busy.start()
children = []
while busy.is_alive() and len(children) < 8:
    time.sleep(0.02)
    if not (child := os.fork()):
        signal.alarm(120)
        os._exit(gf.maximum(image, backend="cpu")[0, 0] != 5 and 1 or 0)
    children.append(child)
assert children and [os.waitpid(child, 0)[1] for child in children] == [0] * len(children)
"""
    run_python("-c", script, GPUFILTER_CACHE_DIR=str(tmp_path))


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    "call",
    [
        "gf.median(image, footprint=np.tri(301) * (np.arange(301) % 2), out=out)",
        "gf.correlate(image, np.arange(1.0, 20002)[None], out=out)",
        "gf.non_local_means(image, 101, h=9, out=out)",
        "gf.bilateral(image, 201, sigma_spatial=50, sigma_range=9, out=out)",
    ],
)
def test_ctrl_c_ends_a_kernel_halfway(call, threads):
    """The signal comes with the first result, and each call would go on for many seconds."""
    script = f"""
import os, signal, threading, time, numpy as np, pytest, gpufilter as gf
signal.signal(signal.SIGINT, signal.default_int_handler)
gf.set_num_threads({threads})
image = np.ones((6000, 1000), np.float32)
out = np.zeros_like(image)
def interrupt():
    while not out[0, 0]:
        time.sleep(0.001)
    os.kill(os.getpid(), signal.SIGINT)
threading.Thread(target=interrupt, daemon=True).start()
with pytest.raises(KeyboardInterrupt):
    {call}
written = out.copy()
assert gf.mean(image).min() == 1
assert (out == written).all() and np.count_nonzero(out) < out.size / 2
"""
    run_python("-c", script)


def test_long_work_within_a_task_stops_with_it():
    flags = []

    def task(first, stop, stop_flag):
        with _threads.single_threaded(stop_flag):
            _threads.share_out(lambda *own: flags.append(own[2] is stop_flag), 1, 1, is_long=True)

    _threads.share_out(task, 2, 2, is_long=True)
    assert flags == [True, True]
