"""Every kernel family compiles for real GPUs, with no warning, no spill and no local array."""

from functools import partial

import pytest
from machine_code import compiled_kernels
from support import ROOT

import gpufilter as gf

CASES = [
    (partial(gf.mean, size=3), "uint8"),
    (partial(gf.mean, size=(3, 37, 101)), "int16"),
    (partial(gf.mean, size=(3, 1500)), "uint8"),
    (partial(gf.minimum, size=15), "float32"),
    (partial(gf.gaussian, sigma=1), "uint16"),
    (partial(gf.mmse, noise_variance=9), "float32"),
    (partial(gf.median, size=3), "int16"),
    (partial(gf.median, size=7), "uint8"),
    (partial(gf.median, size=7), "float32"),
    (partial(gf.median, size=31), "uint8"),
    (partial(gf.alpha_trimmed_mean, size=15, nodata=0), "float32"),
    (partial(gf.alpha_trimmed_mean, size=13, trim=8), "float32"),
    (partial(gf.median, size=101), "uint8"),
    (partial(gf.median, size=101), "uint16"),
    (partial(gf.bilateral, sigma_spatial=2, sigma_range=9), "uint8"),
    (gf.directional_impulse, "uint8"),
    (gf.integral_image, "float32"),
]


@pytest.mark.parametrize("architecture", [75, 80, 90, 120])
def test_machine_code(cp, architecture):
    kernels = [
        k
        for function, dtype in CASES
        for k in compiled_kernels(function, (2, 64, 1024), dtype, architecture)
    ]
    assert [(k.name, k.warnings, k.spilled_bytes, k.stack_bytes) for k in kernels] == [
        (k.name, [], 0, 0) for k in kernels
    ]
    assert max(kernel.shared_bytes for kernel in kernels) <= 48 * 1024
    entry_points = sum(
        path.read_text("utf-8").count("__global__") for path in ROOT.glob("kernels/*.cu")
    )
    assert len({kernel.name for kernel in kernels}) == entry_points
