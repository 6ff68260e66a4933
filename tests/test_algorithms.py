"""Which algorithm serves a window, so that other tests reach the one that they mean to."""

import numpy as np
import pytest
from support import cpu_tier, run_python

import gpufilter as gf
from gpufilter._backends.cpu.launch import Launch

pytestmark = pytest.mark.usefixtures("whole_windows")

DISC = (np.mgrid[-9:10, -9:10] ** 2).sum(axis=0) <= 81

# The call, and the algorithm of the CPU's general kernel, of its special one and of the GPU.
SELECTIONS = [
    ("uint8", {"size": 5}, "by_histograms", "by_network", "select_network"),
    ("float32", {"size": (4, 6)}, "by_gathering", "by_network", "select_network"),
    ("uint8", {"size": (14, 13)}, "by_histograms", "by_network", "select_bitplanes"),
    ("int64", {"size": (36, 31)}, "by_ranks", "abreast", "select_bitplanes"),
    ("int8", {"size": (35, 45)}, "by_histograms", "by_histograms", "select_bytes"),
    ("int8", {"size": (13, 45)}, "by_histograms", "by_histograms", "select_bitplanes"),
    ("uint8", {"footprint": DISC}, "by_ranks", "by_network", "select_bitplanes"),
    ("uint8", {"footprint": np.eye(47)}, "by_ranks", "by_network", "select_network"),
    ("uint8", {"nodata": 7}, "by_histograms", "by_network", "select_network"),
    ("uint8", {"nodata": 7, "size": 17}, "by_histograms", "by_histograms", "select_bitplanes"),
    ("uint16", {"size": (70, 71)}, "by_ranks", "abreast", "select_sorted"),
    ("uint8", {"size": (2000, 40)}, "by_histograms", "by_histograms", "select_histogram"),
    ("uint16", {"size": (2, 900)}, "by_ranks", "by_ranks", "select_bitplanes"),
]
LONG = ["total_runs", "total_spans", "reduce_long"]
# The stages down the columns, general and special, and the GPU's kernels.
REDUCTIONS = [
    ("mean", "uint8", {"size": (3, 4)}, "RunningSums", "Direct", ["reduce_tile"]),
    ("mean", "float32", {"size": (3, 4)}, "AnyDirect", "Direct", ["reduce_tile"]),
    (
        "mean",
        "float32",
        {"size": (37, 41)},
        "BlockScans",
        "BlockScans",
        ["reduce_strip"],
    ),
    ("mean", "uint8", {"size": (2, 1200)}, "RunningSums", "Direct", ["reduce_tile", *LONG]),
    ("gaussian", "uint8", {}, "FixedPointWeigher", "FixedPointWeigher", ["reduce_tile"]),
    ("gaussian", "uint8", {"sigma": 10}, *["FineFixedPointWeigher"] * 2, ["reduce_tile"]),
    ("gaussian", "uint8", {"sigma": 14, "size": 99}, *["SymmetricWeigher"] * 2, ["reduce_tile"]),
    ("gaussian", "int16", {}, "SymmetricWeigher", "SymmetricWeigher", ["reduce_tile"]),
]


def designs_on_the_cpu(monkeypatch, call):
    designs = []
    monkeypatch.setattr(Launch, "__call__", lambda launch, *_: designs.append(launch.design))
    for tier in "general", "special":
        with cpu_tier(tier):
            call(backend="cpu")
    return designs


def kernels_on_the_gpu(simulator, call):
    with simulator.counting() as launches:
        call(backend="cuda")
    return [work.kernel for work in launches]


@pytest.mark.parametrize(("dtype", "arguments", "general", "special", "kernel"), SELECTIONS)
def test_selections(simulator, monkeypatch, dtype, arguments, general, special, kernel):
    def call(backend):
        gf.median(np.zeros((3, 5), dtype), backend=backend, **arguments)

    emitters = [design.emitter.__module__ for design in designs_on_the_cpu(monkeypatch, call)]
    assert [name.split(".")[4] for name in emitters] == [general, special]
    assert kernels_on_the_gpu(simulator, call) == [kernel]


@pytest.mark.parametrize(
    ("name", "dtype", "arguments", "general", "special", "kernels"), REDUCTIONS
)
def test_reductions(simulator, monkeypatch, name, dtype, arguments, general, special, kernels):
    def call(backend):
        getattr(gf, name)(np.zeros((3, 1501), dtype), backend=backend, **arguments)

    specifications = [design.specification for design in designs_on_the_cpu(monkeypatch, call)]
    assert [(own.down or own.weighers.down).__name__ for own in specifications] == [
        general,
        special,
    ]
    assert kernels_on_the_gpu(simulator, call) == kernels


def test_the_cpus_scratch_memory_is_small_and_freed():
    """tracemalloc cannot see it, so the kernels are linked to a calloc and a free that count."""
    script = """
import ctypes as c, llvmlite.binding as llvm, numpy as np, pytest, gpufilter as gf
blocks, peak, is_short = {}, 0, False

@c.CFUNCTYPE(c.c_void_p, c.c_size_t, c.c_size_t)
def calloc(size, count):
    global peak
    if is_short and blocks:
        return None
    block = np.zeros(size * count, np.uint8)
    blocks[block.ctypes.data] = block
    peak = max(peak, sum(block.size for block in blocks.values()))
    return block.ctypes.data

free = c.CFUNCTYPE(None, c.c_void_p)(lambda address: blocks.pop(address, None) is None or None)
for name, function in ("calloc", calloc), ("free", free):
    llvm.add_symbol(name, c.cast(function, c.c_void_p).value)
gf.set_num_threads(1)
image = np.zeros((700, 9000), np.uint8)
for function, size in (gf.mean, 101), (gf.gaussian, 9), (gf.median, 51), (gf.rotating_mask_mean, 9):
    for source in image, image[:100].astype(np.float32):
        peak = 0
        function(source, size)
        assert 0 < peak < 3 * 2**20 and not blocks, (function, source.dtype, peak)
is_short = True
with pytest.raises(MemoryError, match="scratch"):
    gf.mean(image, 101)
assert not blocks
"""
    run_python("-c", script)
