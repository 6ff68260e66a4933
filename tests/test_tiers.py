"""The CPU's transforms on data that one transform would spoil: NaNs, infinities, and wide ranges.

Each result is held to its own window's largest magnitude, and no tile may fall back on direct sums.
"""

import math
from unittest import mock

import definitions
import numpy as np
import pytest
import scipy.ndimage
from support import MODES, assert_as_defined, assert_identical, forget_launches

import gpufilter as gf
from gpufilter import _backends
from gpufilter._backends.cpu.stencils import fourier, spectra, stamping, taps, tiers

KINDS = [spectra.Transform, spectra.RowTransform, spectra.PairedRowTransform]


def scattered(rng, image, values, share=0.004):
    return np.where(rng.random(image.shape) < share, rng.choice(values, image.shape), image)


def with_block(image, value):
    image[tuple(slice(length // 4, length // 2 + 1) for length in image.shape)] = value
    return image


def slope(shape, decades):
    places = np.indices(shape).sum(axis=0)
    return 10.0 ** (decades * (2 * places / max(places.max(), 1) - 1))


# Each takes a generator, noise and the limits of its type.
DATA = {
    "dead pixels": lambda rng, noise, _: scattered(rng, noise, [np.nan, -np.nan]),
    "a hole": lambda rng, noise, _: with_block(noise, np.nan),
    "infinities": lambda rng, noise, _: scattered(rng, noise, [np.inf, -np.inf, np.nan], 0.01),
    "the logarithm of zeros": lambda rng, noise, _: with_block(noise, -np.inf),
    "hot pixels": lambda rng, noise, info: scattered(rng, noise, [1e30, -1e20, info.max / 2]),
    "a sentinel": lambda rng, noise, info: with_block(noise, info.min / 2),
    "stars": lambda rng, noise, _: scattered(rng, noise, 10 ** rng.uniform(1, 12, 99), 0.01),
    "stars on zeros": lambda rng, noise, _: scattered(rng, 0 * noise, [1e-20, 1, 1e20]),
    "a slope": lambda rng, noise, info: noise * slope(noise.shape, math.log10(info.max) - 4),
    "only NaNs": lambda rng, noise, _: noise * np.nan,
}


@pytest.fixture
def transforming(monkeypatch):
    """In small tiles. It gives the list of those that were left to another kernel."""
    left, fill = [], fourier.Transformed._fill_otherwise
    forget_launches()
    monkeypatch.setattr(fourier, "is_faster", lambda *_: True)
    monkeypatch.setattr(taps, "_direct_taps", lambda *_: math.inf)
    monkeypatch.setattr(spectra, "_TILE_SAMPLES", 32 * 32)
    monkeypatch.setattr(spectra, "_LONGEST_ROW", 45)
    monkeypatch.setattr(
        fourier.Transformed, "_fill_otherwise", lambda *all: left.append(fill(*all))
    )
    with _backends.preferring("cpu"):
        yield left
    forget_launches()


def image_of(data, shape, dtype, rng):
    return DATA[data](rng, rng.normal(size=shape), np.finfo(dtype)).astype(dtype)


def kernel_for(sizes, rng):
    """With both signs and with zeros."""
    weights = rng.normal(1, 1, sizes) * (rng.random(sizes) < 0.9)
    return weights / abs(weights).sum()


def check_plane(image, result, weights, **border):
    magnitudes = np.where(np.isfinite(image), abs(image), 0).astype(float)
    scale = scipy.ndimage.maximum_filter(magnitudes, weights.shape, **border)
    with np.errstate(all="ignore"):
        expected = definitions.correlate(image, weights, **border)
    assert_as_defined("correlate", image, result, expected, scale)


@pytest.mark.parametrize("stamp_cost", [0, 1e9], ids=["stamps", "tiers"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("data", DATA)
def test_a_result_depends_on_its_window(data, dtype, kind, stamp_cost, transforming, monkeypatch):
    monkeypatch.setattr(spectra, "cheapest", kind)
    monkeypatch.setattr(tiers, "_STAMP_COST", stamp_cost)
    rng = np.random.default_rng(0)
    image, weights = image_of(data, (50, 93), dtype, rng), kernel_for((8, 9), rng)
    check_plane(image, gf.correlate(image, weights), weights)
    assert not transforming


@pytest.mark.parametrize("seed", range(40))
def test_random_shapes_borders_stacks_and_channels(seed, transforming, monkeypatch):
    rng = np.random.default_rng(seed)
    dimensions = rng.choice([1, 2, 2, 3])
    longest = {1: 60, 2: 10, 3: 5}[dimensions]
    sizes = rng.integers(2, longest, dimensions)
    lengths = rng.integers(1, 5 * longest, dimensions)
    count, channels = rng.integers(1, 4, 2)
    if dimensions == 2:
        monkeypatch.setattr(spectra, "cheapest", KINDS[seed % 3])
    monkeypatch.setattr(tiers, "_STAMP_COST", rng.choice([0, 100, 1e9]))
    dtype, weights = rng.choice(["float32", "float64"]), kernel_for(sizes, rng)
    planes = [image_of(data, lengths, dtype, rng) for data in rng.choice([*DATA], count * channels)]
    images = np.moveaxis(np.reshape(planes, (count, channels, *lengths)), 1, -1).copy()
    border = {"mode": MODES[seed % 5], "cval": 2.0**40}
    results = gf.correlate(images, weights, channel_axis=-1, **border)
    for image, channel in np.ndindex(count, channels):
        check_plane(images[image, ..., channel], results[image, ..., channel], weights, **border)
    assert not transforming


@pytest.mark.parametrize("data", DATA)
def test_ndimage_passes_over_what_lies_under_a_zero(data, transforming):
    rng = np.random.default_rng(1)
    image, weights = image_of(data, (50, 93), "float32", rng), kernel_for((11, 11), rng)
    weights *= gf.disc(5)
    magnitudes = np.where(np.isfinite(image), abs(image), 0).astype(float)
    scale = scipy.ndimage.maximum_filter(magnitudes, footprint=weights != 0)
    expected = scipy.ndimage.correlate(image.astype(float), weights)
    assert_as_defined("correlate", image, gf.ndimage.correlate(image, weights), expected, scale)
    assert not transforming


@pytest.mark.parametrize("stamp_cost", [0, 1e9], ids=["stamps", "tiers"])
def test_a_huge_sample_under_a_zero_adds_nothing(stamp_cost, transforming, monkeypatch):
    monkeypatch.setattr(tiers, "_STAMP_COST", stamp_cost)
    image = np.random.default_rng(2).random((40, 60), np.float32)
    weights = gf.disc(5) / gf.disc(5).sum()
    image[20, 30] = 1e30
    expected = scipy.ndimage.correlate(image, weights)
    np.testing.assert_allclose(gf.correlate(image, weights), expected, rtol=1e-6)


@pytest.mark.parametrize("stamp_cost", [0, 1e9], ids=["stamps", "tiers"])
def test_no_negatives_appear_and_zeros_stay(stamp_cost, transforming, monkeypatch):
    monkeypatch.setattr(tiers, "_STAMP_COST", stamp_cost)
    image = image_of("stars on zeros", (60, 90), "float64", np.random.default_rng(3))
    weights = np.exp(-(np.hypot(*np.indices((9, 9)) - 4) ** 3))
    result = gf.correlate(image, weights)
    assert result.min() == 0
    assert not result[scipy.ndimage.maximum_filter(image, 9) == 0].any()


def test_a_few_samples_are_stamped_and_many_are_not(transforming):
    rng = np.random.default_rng(4)
    weights, halves = kernel_for((30, 31), rng), np.tile(np.repeat([1, 1e9], 20), (40, 1))
    with mock.patch.object(stamping.Stamping, "__call__", autospec=True) as stamps:
        gf.correlate(halves, weights)
        assert not stamps.called
        gf.correlate(scattered(rng, np.ones((40, 40)), [1e9]), weights)
        assert stamps.called


def test_too_many_tiers_are_summed_directly(transforming, monkeypatch):
    monkeypatch.setattr(taps, "_direct_taps", lambda *_: 2000)
    monkeypatch.setattr(tiers, "_STAMP_COST", 1e9)
    rng = np.random.default_rng(5)
    image, weights = image_of("a slope", (50, 93), "float64", rng), kernel_for((8, 9), rng)
    check_plane(image, gf.correlate(image, weights), weights)
    assert transforming


@pytest.mark.parametrize("data", ["infinities", "a hole", "hot pixels"])
def test_integer_results(data, transforming):
    """Only a great sample needs direct sums."""
    rng = np.random.default_rng(6)
    image, weights = image_of(data, (50, 93), "float32", rng), 50 * kernel_for((8, 9), rng)
    with np.errstate(all="ignore"):
        expected = definitions.correlate(image, weights)
    assert_as_defined("correlate", image, gf.correlate(image, weights, dtype="int16"), expected)
    assert bool(transforming) == (data == "hot pixels")


@pytest.mark.parametrize("dtype", ["uint8", "int8"])
def test_bytes_whose_sums_all_lie_on_a_tie_go_through_float64(dtype, transforming, monkeypatch):
    """Each row of the kernel weighs its even and its odd columns alike."""
    monkeypatch.setattr(spectra, "_TILE_SAMPLES", 2**19)
    monkeypatch.setattr(spectra, "_LONGEST_ROW", 1280)
    rng = np.random.default_rng(7)
    counts = rng.integers(1, 9, (40, 20)).repeat(2, axis=1)
    lower = rng.integers(0, 100, 3).repeat(60)
    image = (lower[:, None] + np.arange(100) % 2).astype(dtype)
    result = gf.correlate(image, counts / counts.sum(), mode="wrap")
    sums = scipy.ndimage.correlate(image.astype(int), counts, mode="wrap")
    assert_identical(result, np.rint(sums / counts.sum()).astype(dtype))
    assert transforming


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("data", ["dead pixels", "infinities", "hot pixels", "a slope"])
def test_holes_are_filled_by_each_class_of_weights_apart(transforming, data, dtype):
    """The weights fall by 40 powers of ten, and some holes reach a sample only by the least."""
    rng, (down, right) = np.random.default_rng(0), np.indices((35, 37)) - 17
    weights = np.exp(-((down + right) ** 2 / 50 + (down - right) ** 2 / 13))
    weights[3, 5:9] = 0
    weights /= weights.sum()
    image, valid = image_of(data, (40, 90), np.float32, rng).astype(dtype), np.zeros((40, 90), bool)
    valid[:, :9] = valid[30, 60] = True
    arguments = {"valid": valid, "holes": "fill", "mode": "nearest"}
    with np.errstate(all="ignore"):
        expected = definitions.correlate(image, weights, **arguments)
    magnitudes = np.where(valid & np.isfinite(image), abs(image), 0).astype(float)
    scale = scipy.ndimage.maximum_filter(magnitudes, weights.shape, mode="nearest")
    result = gf.correlate(image, weights, dtype=np.float32, **arguments)
    assert_as_defined("correlate", image, result, expected, scale)
    assert not transforming
