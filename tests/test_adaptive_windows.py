"""`adaptive_median` where its window must grow far."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import MODES, assert_identical, check, forget_launches, random_image

import gpufilter as gf
from gpufilter._procedures import impulses
from gpufilter._procedures.engines import Engines

# The first is served by medians of the whole image, and in the second each window grows alone.
EITHER_WAY = [9, 21]


def noisy(shape, dtype, density=0.92):
    image, chance = random_image(shape, dtype), np.random.default_rng(1).random(shape)
    ends = image.min(), image.max()
    return np.where(chance < density, np.where(chance < density / 2, *ends), image)


@pytest.mark.parametrize("max_size", EITHER_WAY)
@pytest.mark.parametrize("mode", MODES)
def test_borders(run, mode, max_size):
    for shape in (14, 23), (1, 7), (9, 2):
        check(run, "adaptive_median", noisy(shape, "uint8"), max_size=max_size, mode=mode, cval=9)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["bool", "int16", "uint64", "float32"])
def test_each_larger_window_settles_more_pixels(run, dtype):
    image = noisy((14, 23), dtype, 0.97)
    results = [gf.adaptive_median(image, side, backend="numpy") for side in (9, 19, 21)]
    assert (results[0] != results[1]).any() and (results[1] != results[2]).any()
    for max_size in EITHER_WAY:
        check(run, "adaptive_median", image, max_size=max_size)


@given(seed=st.integers(0, 99), density=st.floats(0.5, 1), share_of_salt=st.floats(0, 1))
def test_any_noise_on_few_levels(run, seed, density, share_of_salt):
    rng = np.random.default_rng(seed)
    image = rng.integers(1, 2 + seed, (5, 37), np.uint8)
    is_noise = rng.random(image.shape) < density
    image[is_noise] = 255 * (rng.random(is_noise.sum()) < share_of_salt)
    check(run, "adaptive_median", image, max_size=21)


@pytest.mark.parametrize(
    "ends", [(-np.inf, np.inf), (0, 1e-44), (-1e-44, 0), (-3e38, 3e38)], ids=str
)
def test_floats_at_their_limits(run, ends):
    """Both zeros are one value, and a subnormal is another."""
    rng = np.random.default_rng(0)
    between = np.float32([0, 1e-45, 3e-45, 1e-30, 1, 1e38])
    between = np.concatenate([between, -between])
    between = between[(ends[0] <= between) & (between <= ends[1])]
    image = rng.choice(between, (14, 23))
    image = np.where(rng.random(image.shape) < 0.85, rng.choice(np.float32(ends), (14, 23)), image)
    image[image == 0] = rng.choice([0.0, -0.0], np.count_nonzero(image == 0))
    for max_size in EITHER_WAY:
        check(run, "adaptive_median", image, max_size=max_size)


def test_in_place(run):
    image = noisy((14, 23), "uint8")
    expected = gf.adaptive_median(image, 9, backend="numpy")
    assert_identical(run("adaptive_median", image, 9, out=image), expected)


def test_a_nan_spoils_only_the_pixels_whose_window_grows_to_it(run):
    image = np.zeros((1, 63), np.float32)
    image[0, 43:] = np.arange(20)
    image[0, [15, 61]] = np.nan
    is_spoilt = np.isnan(run("adaptive_median", image, 21, mode="nearest"))[0]
    assert_identical(np.flatnonzero(is_spoilt), np.array([*range(5, 26), 60, 61, 62]))


def valley(half_width, dtype):
    """The window of its middle settles only once it is twice as wide."""
    image = random_image((1, 6 * half_width + 1), dtype, positive=True) // 2 + 1
    image[0, 2 * half_width : 4 * half_width + 1] = 0
    return image


def test_rings_of_more_samples_than_a_byte_counts(run):
    image = valley(17, "uint8")
    assert run("adaptive_median", image, 69)[0, 51] == 0 < run("adaptive_median", image, 71)[0, 51]
    check(run, "adaptive_median", image, max_size=73)


@pytest.mark.parametrize("dtype", ["uint8", "float32"])
def test_whole_medians_take_over_from_the_largest_ring(run, monkeypatch, dtype):
    monkeypatch.setattr(impulses, "_GROWS_ALONE", range(9, 10))
    forget_launches()
    check(run, "adaptive_median", noisy((14, 23), "uint8"), max_size=11, dtype=dtype)


@pytest.mark.slow
def test_channels_and_images_stay_apart(run):
    images = noisy((2, 6, 23, 3), "uint8")
    result = run("adaptive_median", images, 21, channel_axis=-1)
    apart = gf.adaptive_median(np.moveaxis(images, -1, 1).copy(), 21, backend="numpy")
    assert_identical(result, np.moveaxis(apart, 1, -1))


@pytest.mark.parametrize("backend", ["cpu", "numpy"])
@pytest.mark.parametrize("max_size", [19, 51, 1001])
def test_the_host_stops_once_every_pixel_is_settled(monkeypatch, backend, max_size):
    sides, median = [], Engines.median

    def noting(engines, sizes, source):
        sides.append(sizes[0])
        return median(engines, sizes, source)

    monkeypatch.setattr(Engines, "median", noting)
    gf.adaptive_median(noisy((14, 23), "uint8", 0.1), max_size, backend=backend)
    assert sorted(sides) == [3, 5, 7]
