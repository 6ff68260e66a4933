"""Stencils whose tile, with its halo, outgrows the GPU's shared memory."""

import definitions
import numpy as np
import pytest
from support import MODES, assert_as_defined, check_by, forget_launches, random_image

import gpufilter as gf
from gpufilter._backends import algorithms

IN_GLOBAL = "staged in global memory"


@pytest.mark.parametrize("size", [33, 35])
def test_colour_on_both_sides_of_the_switch(run, backend, size):
    arguments = {"size": size, "sigma_spatial": 9, "sigma_range": 200, "cval": 9}
    for seed, mode in enumerate(MODES):
        image = random_image((3, 5, 3), "uint8", seed)
        forget_launches()
        with algorithms.noting() as notes:
            result = run("bilateral", image, channel_axis=-1, mode=mode, **arguments)
        expected = definitions.bilateral(image, mode=mode, **arguments)
        assert_as_defined("bilateral", image, result, expected)
        assert backend != "cuda" or (IN_GLOBAL in notes[0]) == (size == 35)


@pytest.mark.parametrize(
    ("name", "dtype", "shape", "arguments"),
    [
        ("hampel", "float32", (5, 7), {"size": (151, 3), "mode": "wrap"}),
        ("conditional_difference_mean", "int16", (2, 3), {"size": (7001, 1), "threshold": 9000}),
        ("majority", "int64", (3, 4, 5), {"size": (11, 9, 3), "nodata": 2**63 - 1}),
    ],
)
def test_several_sources_rows_and_layers(run, backend, name, dtype, shape, arguments):
    check_by(IN_GLOBAL, run, backend, name, random_image(shape, dtype), **arguments)


def test_later_launches_reuse_the_memory(run, backend, monkeypatch):
    if backend == "cuda":
        monkeypatch.setattr("gpufilter._backends.cuda.launch.blocks_at_once", lambda *costs: 4)
    image = random_image((2, 17, 131), "float32")
    image[1, 16, 70] = np.nan
    check_by(IN_GLOBAL, run, backend, "hampel", image, size=(1, 151, 3))
    forget_launches()


def test_a_tile_that_no_gpu_could_address_is_refused(cp):
    with pytest.raises(ValueError, match="too large for a GPU"):
        gf.bilateral(
            cp.zeros((2, 2, 9000), "f4"), 255, sigma_spatial=9, sigma_range=9, channel_axis=-1
        )
