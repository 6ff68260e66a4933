"""Every kernel family compiles for real GPUs, with no warning, no spill and no local array."""

import json
import os
import re
from functools import partial

import numpy as np
import pytest
from machine_code import ADDED_BY_CUPY, compiled_kernels, entry_points, planned_launches
from support import ROOT, run_python

import gpufilter as gf
from gpufilter import _backends
from gpufilter._procedures import impulses
from gpufilter._procedures.engines import Engines
from gpufilter._work import Job, Window

pytestmark = pytest.mark.usefixtures("whole_windows")


def relax_and_compute(image):
    real, planes = image.dtype, image[..., None]
    job = Job(None, Window.centred((3, 3)), ("wrap", "mirror"), real, real, bytes(4), None)
    engines = Engines(_backends.load("cuda"), job)
    engines.relax(1, (1, 1, 1), planes, (planes, planes), planes)
    engines.compute(lambda a: a * a + 1, [planes], planes)


def grow_windows(image):
    """Without the medians that `adaptive_median` also takes, which are among the cases."""
    job = Job(
        None, Window.centred((21, 21)), ("wrap", "mirror"), *[image.dtype] * 2, bytes(4), None
    )
    Engines(_backends.load("cuda"), job).run(impulses._rings(21), job.window, image[..., None])


def in_colour(function, image, **arguments):
    function(image.reshape(64, -1, 4), channel_axis=-1, **arguments)


def masked(function, image, **arguments):
    function(image, valid=image.astype(bool), **arguments)


def narrowed(width, function, image, **arguments):
    """Other kernels serve rows that are not aligned, and those that a tile spans."""
    function(image.ravel()[: 64 * width].reshape(64, width), **arguments)


CASES = [
    (partial(narrowed, 2047, gf.mean, size=101, mode="constant"), "uint8"),
    (partial(narrowed, 2047, gf.mean, size=21), "uint8"),
    (partial(narrowed, 2048, gf.mean, size=31), "uint8"),
    (partial(narrowed, 255, gf.minimum, size=15), "float32"),
    (partial(gf.mean, size=5), "uint8"),
    (partial(gf.mean, size=3), "uint8"),
    (partial(gf.mean, size=(3, 37, 101)), "int16"),
    (partial(gf.mean, size=21), "uint8"),
    (lambda image: gf.gaussian(image.reshape(-1)[:-1], 5), "float32"),
    (partial(gf.mean, size=31), "uint8"),
    (partial(gf.mean, size=101), "float32"),
    (partial(gf.mean, size=(3, 1500)), "uint8"),
    (partial(narrowed, 16, gf.mean, size=(3, 1500)), "uint8"),
    (partial(gf.alpha_trimmed_mean, size=301, trim=8), "float32"),
    (partial(gf.alpha_trimmed_mean, size=901, trim=4, nodata=0), "float64"),
    (partial(gf.gaussian, sigma=3), "uint8"),
    (partial(gf.minimum, size=15), "float32"),
    (partial(gf.gaussian, sigma=1), "uint16"),
    (partial(gf.mmse, noise_variance=9), "float32"),
    (partial(gf.median, size=3), "int16"),
    (partial(gf.median, size=7), "uint8"),
    (partial(gf.median, size=7), "float32"),
    (partial(gf.median, size=31), "uint8"),
    (partial(gf.alpha_trimmed_mean, size=15, trim=20, nodata=0), "float32"),
    (partial(gf.alpha_trimmed_mean, size=11, trim=8), "float32"),
    (partial(gf.alpha_trimmed_mean, size=13, trim=8), "float32"),
    (partial(gf.alpha_trimmed_mean, size=9, trim=8), "float64"),
    (partial(gf.alpha_trimmed_mean, size=7, trim=24), "float64"),
    (partial(gf.alpha_trimmed_mean, size=101, trim=4), "uint8"),
    (partial(gf.variance, size=51), "uint16"),
    (partial(gf.variance, size=201), "float32"),
    (partial(gf.mean, size=(5, 601), nodata=0), "float32"),
    (partial(masked, gf.mean, size=301), "float32"),
    (partial(gf.rank, size=15, rank=7), "float32"),
    (partial(gf.rank, size=19, rank=7), "float32"),
    (partial(gf.rank, size=101, rank=-8), "uint8"),
    (partial(gf.bilateral, size=21, sigma_spatial=5, sigma_range=9), "float32"),
    (partial(gf.conditional_difference_mean, size=25, threshold=9), "float32"),
    (partial(gf.gradient_weighted_mean, size=15, weights="magnitude"), "uint16"),
    (partial(gf.mean, size=301, nodata=0), "int16"),
    (partial(gf.median, size=39), "float32"),
    (partial(gf.median, size=(9, 9, 9)), "float32"),
    (partial(gf.median, size=(13, 13, 13)), "uint8"),
    (partial(gf.median, size=(1, 2401)), "float32"),
    (partial(gf.median, size=9), "float64"),
    (partial(gf.median, footprint=gf.disc(25)), "uint8"),
    (partial(gf.median, footprint=gf.disc(21), nodata=0, even="mean"), "float32"),
    (partial(gf.median, footprint=gf.disc(40)), "float32"),
    (partial(gf.alpha_trimmed_mean, size=15, trim=100), "uint8"),
    (partial(gf.alpha_trimmed_mean, footprint=gf.disc(10), trim=100), "float32"),
    (partial(gf.median, size=(5, 5, 5)), "float32"),
    (partial(gf.median, size=101), "uint8"),
    (partial(gf.median, size=301), "uint8"),
    (partial(gf.median, size=101), "uint16"),
    (partial(gf.alpha_trimmed_mean, size=101, trim=100), "uint16"),
    (partial(gf.alpha_trimmed_mean, size=301, trim=100), "uint16"),
    (partial(gf.median, footprint=np.eye(201)), "uint8"),
    (partial(gf.median, footprint=np.eye(201)), "float32"),
    (partial(gf.alpha_trimmed_mean, footprint=np.eye(201), trim=50, nodata=0), "float64"),
    (partial(gf.maximum, footprint=np.tri(31)), "uint8"),
    (partial(gf.mean, footprint=np.tri(31)), "float32"),
    (partial(gf.maximum, footprint=gf.disc(25)), "uint8"),
    (partial(gf.variance, footprint=gf.disc(75)), "float32"),
    (partial(gf.alpha_trimmed_mean, footprint=gf.disc(50), trim=8), "float32"),
    (partial(gf.correlate, weights=np.tri(21) / 231), "float32"),
    (partial(gf.ndimage.correlate, weights=gf.disc(150) / 7e4, axes=(1, 2)), "float32"),
    (partial(gf.mean, footprint=np.tri(261)), "float32"),
    (partial(gf.gaussian, sigma=30), "float32"),
    (partial(gf.gaussian, sigma=30), "uint16"),
    (partial(gf.gaussian, sigma=(0.5, 31)), "float32"),
    (partial(masked, gf.gaussian, sigma=(0.5, 28)), "float32"),
    (partial(gf.ndimage.convolve, weights=gf.disc(9), axes=(1, 2)), "int16"),
    (partial(gf.gaussian, sigma=100), "float32"),
    (partial(gf.gaussian, sigma=26, nodata=0), "uint8"),
    (partial(gf.binomial, size=15), "int16"),
    (partial(gf.binomial, size=301), "float32"),
    (partial(gf.binomial, size=301, nodata=0), "float64"),
    (partial(gf.ndimage.gaussian_filter, sigma=40, axes=(1, 2)), "float32"),
    (partial(gf.ndimage.gaussian_filter, sigma=40, axes=(1, 2)), "uint8"),
    (partial(gf.bilateral, sigma_spatial=2, sigma_range=9), "uint8"),
    (partial(gf.ndimage.gaussian_filter, sigma=5, axes=(1, 2)), "float32"),
    (partial(gf.ndimage.gaussian_filter, sigma=1, axes=(1, 2)), "uint8"),
    (partial(gf.median, size=5, nodata=0, even="mean"), "float32"),
    (partial(masked, gf.mean, size=21), "uint8"),
    (partial(masked, gf.mean, size=31), "uint8"),
    (partial(masked, gf.mean, size=101), "float32"),
    (partial(masked, gf.gaussian, sigma=2), "uint8"),
    (partial(masked, gf.median, size=9), "uint8"),
    (partial(gf.remove_outliers, threshold=9), "uint16"),
    (partial(gf.non_local_means, h=9), "uint8"),
    (gf.majority, "uint8"),
    (partial(gf.majority, size=63, mode="constant"), "int64"),
    (partial(in_colour, gf.mean, size=207), "uint8"),
    (partial(gf.bilateral, size=101, sigma_spatial=25, sigma_range=9), "uint8"),
    (grow_windows, "float32"),
    (gf.directional_impulse, "uint8"),
    (relax_and_compute, "float32"),
    (gf.integral_image, "float32"),
]


@pytest.mark.parametrize("architecture", [75, 80, 90, 120])
@pytest.mark.slow
def test_machine_code(cp, architecture):
    kernels = [
        k
        for function, dtype in CASES
        for k in compiled_kernels(function, (2, 64, 1024), dtype, architecture)
    ]
    assert [k for k in kernels if k.warnings or k.spilled_bytes or k.stack_bytes] == []
    assert max(kernel.shared_bytes for kernel in kernels) <= 48 * 1024
    assert len({kernel.name for kernel in kernels}) == entry_points()


OLD_COMPILER = """
import ctypes as c, glob, json, sys
folder, listing = sys.argv[1:]
c.CDLL(glob.glob(folder + "/libnvrtc-builtins.so*")[0])
nvrtc = c.CDLL(folder + "/libnvrtc.so.12")
for source, options in json.load(open(listing)):
    program, log = c.c_void_p(), c.create_string_buffer(2**20)
    assert not nvrtc.nvrtcCreateProgram(c.byref(program), source.encode(), b"kernel.cu", 0, 0, 0)
    words = (c.c_char_p * len(options))(*map(str.encode, options))
    failed = nvrtc.nvrtcCompileProgram(program, len(options), words)
    nvrtc.nvrtcGetProgramLog(program, log)
    assert not failed, log.value.decode()
"""


@pytest.mark.skipif("GPUFILTER_OLD_NVRTC" not in os.environ, reason=".ci/run installs CUDA 12.0")
@pytest.mark.slow
def test_the_oldest_compiler_and_the_oldest_gpu(cp, tmp_path):
    from gpufilter._backends.cuda.launch import OPTIONS

    sources = {
        source
        for function, dtype in CASES
        for source, _ in planned_launches(function, (2, 64, 1024), dtype, 60)
    }
    options = [*OPTIONS, *ADDED_BY_CUPY, "-arch=sm_60"]
    (tmp_path / "sources").write_text(json.dumps([(source, options) for source in sources]))
    run_python("-c", OLD_COMPILER, os.environ["GPUFILTER_OLD_NVRTC"], tmp_path / "sources")


def test_every_injected_name_is_explained_in_a_head_comment(cp):
    from gpufilter._backends.cuda.source import assemble

    def heads(name):
        text = (ROOT / "kernels" / name).read_text("utf-8")
        head = re.match(r"(//.*\n)*", text)[0]
        cited = "".join(re.findall(r"defines the names of (.*)", head))
        return head + "".join(map(heads, re.findall(r"\w+\.cuh", cited)))

    shared = assemble("samples.cuh", {})
    for function, dtype in CASES:
        for source, kernel in planned_launches(function, (2, 64, 1024), dtype, 80):
            file = next(
                p for p in ROOT.glob("kernels/*.cu") if f" {kernel}(" in p.read_text("utf-8")
            )
            injected = source[len(shared) : source.index(file.read_text("utf-8")[:60])]
            names = re.findall(r"(?:using|#define|struct|enum|constexpr \w+) (\w+)", injected)
            assert names and set(names) - set(re.findall(r"\w+", heads(file.name))) == set()


def test_kernel_sources_are_ascii():
    """On Windows, CuPy writes them to a file in the ANSI code page."""
    assert [path.name for path in ROOT.glob("kernels/*") if not path.read_bytes().isascii()] == []
