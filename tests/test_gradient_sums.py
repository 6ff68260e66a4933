"""`gradient_weighted_mean` by magnitude, in boxes so large that it takes two sums under them."""

import numpy as np
import pytest
from support import MODES, assert_identical, check, random_image

import gpufilter as gf

NAME = "gradient_weighted_mean"
LARGE = {"size": 17, "weights": "magnitude"}


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("size", [9, 17])
def test_borders(run, mode, size):
    """On the GPU, the smaller window takes a stencil."""
    window = LARGE | {"size": size}
    for shape in (11, 22), (13, 1), (1, 2):
        check(run, NAME, random_image(shape, "uint8"), mode=mode, cval=9, level=3, **window)


@pytest.mark.parametrize("size", [4, 5, 8, 9, 15, 16])
def test_both_sides_of_each_switch(run, size):
    check(run, NAME, random_image((11, 22), "uint8"), size=size, weights="magnitude")


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["int8", "uint16", "int32", "int64", "float32", "float64"])
def test_types_in_a_wide_even_window(run, dtype):
    check(run, NAME, random_image((7, 50), dtype), size=40, weights="magnitude", level=257)


@pytest.mark.parametrize("side", [58, 59, pytest.param(498, marks=pytest.mark.slow)])
def test_16_bits_on_both_sides_of_their_switch_to_float64(run, side):
    """Equal terms round one way, so bright and even images err the most."""
    levels = np.arange(65535, 64500, -173, np.uint16).reshape(-1, 1, 1)
    images = levels - np.array([0, 0, 3, 3], np.uint16)
    arguments = {"size": side, "weights": "magnitude", "axes": (1, 2), "mode": "wrap"}
    exact = gf.gradient_weighted_mean(images.astype(float), level=1, backend="numpy", **arguments)
    result = run(NAME, images, level=1, dtype="float32", **arguments)
    np.testing.assert_allclose(result, exact, rtol=0, atol=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("more", [{"impulse_threshold": 90}, {"dtype": "float64"}])
def test_other_arguments(run, more):
    check(run, NAME, random_image((11, 22), "uint8"), **more, **LARGE)


def test_a_stranger_stays_inside_its_windows(run):
    image = random_image((2, 90), "float32")
    plain = run(NAME, image, **LARGE)
    image[0, 10], image[1, 50] = np.nan, -3e38
    result = run(NAME, image, **LARGE)
    distances = abs(np.arange(90)[:, None] - [10, 50])
    assert_identical(np.isnan(result[0]), distances[:, 0] <= 9)  # the gradients reach one further
    is_far = (distances > 9).all(axis=1)
    assert_identical(result[:, is_far], plain[:, is_far])


@pytest.mark.parametrize("dtype", ["float32", pytest.param("float64", marks=pytest.mark.slow)])
def test_a_constant_stays_constant_however_large_or_small(run, dtype):
    info = np.finfo(dtype)
    levels = np.array([info.max, info.min, info.max / 3, 0.1, 1e-30], dtype).reshape(-1, 1, 1)
    np.testing.assert_allclose(run(NAME, levels, axes=(1, 2), **LARGE), levels, 1e-5)


def test_an_oblong_box_on_each_channel_of_each_image(run):
    images = random_image((3, 5, 9, 2), "uint8")
    arguments = {"size": (6, 39), "weights": "magnitude", "mode": ("constant", "mirror")}
    together = run(NAME, images, channel_axis=-1, dtype="float32", **arguments)
    for image, channel in np.ndindex(3, 2):
        plane = images[image, ..., channel].astype(np.int64)  # whose taps are weighed one by one
        alone = gf.gradient_weighted_mean(plane, dtype="float64", backend="numpy", **arguments)
        np.testing.assert_allclose(together[image, ..., channel], alone, 1e-5)
