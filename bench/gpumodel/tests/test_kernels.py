"""A sample of every kernel family, as machine code. The simulator runs only their PTX."""

import re

import numpy as np
import pytest
from support import ROOT, assert_identical, check, random_image, smooth_image

import gpufilter as gf
from gpufilter._backends import algorithms

DENSE = np.random.default_rng(0).normal(0.1, 0.2, (4, 5))
WIDE, SMALL = (19, 140), (7, 12)
# The kernel, and a call that it serves.
CASES = [
    ("reduce_tile", "mean", "uint8", WIDE, {"size": 5}),
    ("reduce_tile", "minimum", "float32", WIDE, {"size": (15, 9)}),
    ("reduce_tile", "gaussian", "uint8", WIDE, {"sigma": 2}),
    ("reduce_tile", "gaussian", "float32", WIDE, {"sigma": 1}),
    ("reduce_tile", "binomial", "int16", WIDE, {"size": 11}),
    ("reduce_strip", "mean", "uint8", (40, 72), {"size": (15, 51)}),
    ("reduce_strip", "mean", "float32", (40, 72), {"size": (35, 51)}),
    ("reduce_axis", "mean", "int16", (2, 9), {"size": (3, 1300)}),
    ("reduce_long", "mean", "int16", (2, 1400), {"size": (1, 1300)}),
    ("select_network", "median", "uint8", WIDE, {"size": 5}),
    ("select_network", "median", "float32", WIDE, {"size": 5}),
    ("select_network", "alpha_trimmed_mean", "int16", WIDE, {"size": 3}),
    ("select_bitplanes", "median", "float32", (19, 40), {"size": 15}),
    ("select_bitplanes", "alpha_trimmed_mean", "uint8", SMALL, {"size": 13, "trim": 84}),
    ("select_bitplanes", "alpha_trimmed_mean", "float32", (19, 40), {"size": 13, "trim": 84}),
    ("select_bitplanes", "median", "int64", (19, 40), {"size": 7}),
    ("select_bitplanes", "median", "float32", (2, 300), {"size": (1, 151)}),
    ("select_bitplanes", "median", "uint16", (3, 5, 40), {"size": (5, 5, 7)}),
    ("select_sorted", "median", "uint16", SMALL, {"footprint": gf.disc(28)}),
    ("select_thin", "median", "float32", (19, 40), {"footprint": np.eye(91, dtype=bool)}),
    ("select_bytes", "median", "uint8", SMALL, {"size": (35, 45)}),
    ("select_columns", "median", "uint8", (2, 5, 90), {"size": (18, 5, 4)}),
    ("select_histogram", "alpha_trimmed_mean", "uint16", (3, 4), {"size": (9, 300), "trim": 90}),
    ("select_sorted", "alpha_trimmed_mean", "uint16", (3, 4), {"size": 42, "trim": 90}),
    ("reduce_strip", "alpha_trimmed_mean", "float32", (3, 4), {"size": 70, "trim": 4}),
    ("select_sorted", "median", "float32", (30, 9), {"size": (35, 41)}),
    ("reduce_runs", "minimum", "int8", WIDE, {"footprint": np.tri(15, dtype=bool)}),
    ("reduce_runs", "mean", "float32", WIDE, {"footprint": np.tri(5, dtype=bool)}),
    ("reduce_nested", "mean", "uint8", (3, 520), {"footprint": gf.disc(4)}),
    ("reduce_nested", "variance", "float32", (3, 523), {"footprint": gf.disc(2)}),
    ("correlate", "correlate", "float32", WIDE, {"weights": np.tri(13) / 91}),
    ("sweep", "gaussian", "uint8", (3, 140), {"sigma": (0, 33)}),
    ("sweep", "gaussian", "float32", (3, 140), {"sigma": (0, 70)}),
    ("weigh_long", "binomial", "float32", (3, 140), {"size": (33, 195)}),
    ("stencil", "correlate", "uint8", WIDE, {"weights": DENSE}),
    ("stencil", "bilateral", "float32", WIDE, {"sigma_spatial": 1, "sigma_range": 50}),
    ("stencil", "conditional_difference_mean", "uint8", SMALL, {"size": 25, "threshold": 50}),
    ("stencil", "hampel", "int16", SMALL, {"size": (201, 1)}),
    ("stencil", "majority", "uint8", SMALL, {}),
    ("count_classes", "majority", "uint8", SMALL, {"size": 21}),
    ("select_network", "median", "uint8", WIDE, {"nodata": 255, "even": "mean"}),
    ("patch_search", "non_local_means", "float32", SMALL, {"size": 3, "patch": 3, "h": 99}),
    ("restore_impulses", "directional_impulse", "uint8", WIDE, {}),
    ("scan_by_warps", "integral_image", "uint8", WIDE, {}),
    ("scan_by_threads", "integral_image", "float32", WIDE, {}),
]
OF_INPAINTING = {"compute", "relax"}
# These prepare for a kernel of the cases.
PREPARING = {"pad", "total_runs", "total_spans", "total_pieces", "move_channels"}


def kernels_in(notes):
    return {re.split("[ ,]", note)[0] for note in notes}


@pytest.mark.parametrize(("kernel", "name", "dtype", "shape", "arguments"), CASES)
def test_machine_code_follows_the_definitions(kernel, name, dtype, shape, arguments):
    image = random_image(shape, dtype)
    if image.dtype.kind == "f":
        image[-2, -3] = np.nan

    def run(name, image, **arguments):
        return getattr(gf, name)(image, backend="cuda", **arguments)

    with algorithms.noting() as notes:
        check(run, name, image, **arguments)
    assert kernel in kernels_in(notes)


def test_inpainting():
    noisy = gf.noise.salt_and_pepper(smooth_image((20, 28)), 0.4, seed=0)
    with algorithms.noting() as notes:
        result = gf.inpaint_impulses(noisy, backend="cuda")
    assert kernels_in(notes) >= OF_INPAINTING
    expected = gf.inpaint_impulses(noisy, backend="numpy")
    assert_identical(abs(result.astype(int) - expected) <= 1, np.full(noisy.shape, True))


@pytest.mark.parametrize("dtype", ["uint8", "int16"])
def test_a_warps_search_for_a_median(dtype):
    image = gf.noise.salt_and_pepper(random_image((9, 35), dtype), 0.9, seed=0)
    expected = gf.adaptive_median(image, 21, backend="numpy")
    assert_identical(gf.adaptive_median(image, 21, backend="cuda"), expected)


def test_channels_as_planes():
    image, window = random_image((3, 90, 3), "uint8"), {"size": (2, 301), "channel_axis": -1}
    with algorithms.noting() as notes:
        result = gf.mean(image, backend="cuda", **window)
    assert "move_channels" in kernels_in(notes)
    assert_identical(result, gf.mean(image, backend="numpy", **window))


def test_no_kernel_is_left_out():
    sources = "".join(path.read_text("utf-8") for path in ROOT.glob("kernels/*.cu"))
    kernels = set(re.findall(r"__launch_bounds__\(.*?\)\s+(\w+)\(", sources))
    assert len(kernels) == sources.count("__global__")
    assert kernels == {kernel for kernel, *_ in CASES} | OF_INPAINTING | PREPARING
