"""Ranks under lines, circles and other thin footprints, whose samples a GPU gathers afresh."""

import definitions
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import MODES, assert_as_defined, check_by, forget_launches, random_image

import gpufilter as gf

TYPES = ["uint8", "int8", "uint16", "int16", "int32", "uint64", "float32", "float64"]
SCATTERED = np.random.default_rng(0).random((6, 9)) < 0.7  # over four batches, and part of a fifth


def circle(size):
    return abs(np.hypot(*(np.indices((size, size)) - size // 2)) - size // 2) < 0.5


def on_the_gpu(name, image, **arguments):
    return getattr(gf, name)(image, backend="cuda", **arguments)


def check_gathered(name, image, **arguments):
    check_by("select_thin", on_the_gpu, "cuda", name, image, **arguments)


@pytest.fixture
def always_gathering(cp, monkeypatch):
    """So that a small image has windows that meet no border."""
    from gpufilter._backends.cuda.selection import choice

    monkeypatch.setattr(choice, "is_thin", lambda job: True)
    for name in "by_network", "by_tall_bitplanes", "trimming_by_runs":
        monkeypatch.setattr(choice, name, lambda *_: None)
    yield
    forget_launches()


@pytest.mark.parametrize(
    ("dtype", "footprint", "kernel"),
    [
        ("float32", circle(67), "select_bitplanes"),
        ("float32", circle(71), "select_bitplanes, 12×32"),
        ("float32", circle(73), "select_thin"),
        ("float32", np.eye(67), "select_thin"),
        ("uint8", circle(201), "select_thin"),
        ("uint16", np.tri(131, k=1) - np.tri(131, k=-2), "select_thin"),
        ("uint16", np.tri(131, k=4) - np.tri(131, k=-5), "select_sorted"),
        ("uint8", np.logical_or(*(np.indices((201, 201)) == 100)), "select_bytes"),
    ],
)
def test_either_side_of_gathering(cp, dtype, footprint, kernel):
    image = random_image((14, 35), dtype)
    check_by(kernel, on_the_gpu, "cuda", "median", image, footprint=footprint.astype(bool))


@pytest.mark.parametrize("dtype", TYPES)
def test_every_type(always_gathering, dtype):
    image = random_image((14, 70), dtype)
    image[:, 40:55] = image[:, 40:55] // 50  # close keys, and ties
    if image.dtype.kind == "f":
        image[[1, 7, 12, 6], [3, 20, 60, 45]] = np.nan, np.inf, -np.nan, -np.inf
    for rank in 1, 11, -2:
        check_gathered("rank", image, footprint=SCATTERED, rank=rank)


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "uint64", "float32"])
def test_more_close_keys_than_a_list_holds(always_gathering, dtype):
    """From the left: flat, few levels, a cluster among outliers, and mostly outliers."""
    rng = np.random.default_rng(2)
    image = np.repeat(np.full(48, 100, dtype)[np.newaxis], 3, axis=0)
    image[:, 12:] += rng.integers(0, 3, (3, 36)).astype(dtype)
    is_outlier = rng.random(image.shape) < np.repeat([0, 0, 0.3, 0.7], 12)
    image[is_outlier] = random_image(image.shape, dtype)[is_outlier]
    footprint = rng.random((15, 9)) < 0.9
    for rank in 1, 30, 60, -2:
        check_gathered("rank", image, footprint=footprint, rank=rank)


@pytest.mark.parametrize("mode", MODES)
def test_borders_and_channels_of_a_volume(always_gathering, mode):
    volume = random_image((4, 10, 25, 3), "int16")
    footprint = np.random.default_rng(1).random((2, 3, 4, 1)) < 0.8
    check_gathered("median", volume, footprint=footprint, mode=mode, cval=9)


@pytest.mark.parametrize("dtype", ["uint8", "int16", "float32"])
@pytest.mark.parametrize("holes", ["keep", "fill"])
def test_gaps(always_gathering, dtype, holes):
    image = random_image((14, 70), dtype)
    image[::2, ::3] = image[:, 50:62] = 7
    window = {"footprint": SCATTERED, "nodata": 7, "holes": holes}
    check_gathered("median", image, even="mean", **window)
    check_gathered("alpha_trimmed_mean", image, trim=10, **window)


def test_a_long_sum_of_floats_keeps_no_trace_of_trimmed_samples(run):
    image = np.full((7, 11), 201.37, np.float32)
    image[0, 0], image[3, 4], image[5, ::3] = 3e38, -np.inf, 200
    footprint = circle(401)
    result = run("alpha_trimmed_mean", image, footprint=footprint, trim=200)
    expected = definitions.alpha_trimmed_mean(image, footprint=footprint, trim=200)
    assert_as_defined("alpha_trimmed_mean", image, result, expected, 202)


@given(st.lists(st.integers(-(2**31), 2**31 - 1), min_size=1, max_size=4), st.integers(1, 31))
def test_keys_in_clusters(always_gathering, centres, rank):
    """A range must narrow down to a cluster, also at either end of the type."""
    rng = np.random.default_rng(rank)
    keys = rng.choice(centres, (2, 20)) + rng.integers(-40, 40, (2, 20))
    image = keys.clip(-(2**31), 2**31 - 1).astype(np.int32)
    check_gathered("rank", image, footprint=SCATTERED, rank=rank)
