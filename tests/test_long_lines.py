"""Long lines of any weights, which the CPU transforms, and the loop that weighs shorter ones."""

import math

import numpy as np
import pytest
import scipy.ndimage
from support import (
    MODES,
    assert_as_defined,
    assert_identical,
    cpu_tier,
    fenced,
    forget_launches,
    random_image,
)

import gpufilter as gf
from gpufilter import _backends
from gpufilter._backends.cpu.stencils import folding, fourier, spectra, taps

pytestmark = pytest.mark.usefixtures("whole_windows")


@pytest.fixture
def transforms(monkeypatch):
    """Each line of over 100 weights is transformed, in short tiles. It lists the launches."""
    made, make = [], taps.transformed
    forget_launches()
    monkeypatch.setattr(fourier, "is_faster", lambda job, *_: job.window.samples > 100)
    monkeypatch.setattr(spectra, "_LONGEST_ROW", 45)
    monkeypatch.setattr(spectra, "_WINDOWS_A_LINE", 3)
    monkeypatch.setattr(spectra, "_STACK_SAMPLES", 2**13)
    monkeypatch.setattr(taps, "transformed", lambda *all: made.append(make(*all)) or made[-1])
    with _backends.preferring("cpu"):
        yield made
    forget_launches()


def line(size, seed=0):
    weights = np.random.default_rng(seed).normal(1, 1, size)
    return weights / abs(weights).sum()


def summed(image, lines, axes, mode="reflect", cval=0):
    """By the definition, in float64 on an image that has its borders already."""
    widths = [(0, 0)] * image.ndim
    for weights, axis in zip(lines, axes, strict=True):
        widths[axis] = len(weights) // 2, (len(weights) - 1) // 2
    numpy_mode = {"reflect": "symmetric", "mirror": "reflect", "nearest": "edge"}.get(mode, mode)
    fill = {"constant_values": cval} if mode == "constant" else {}
    sums = np.pad(image.astype(float), widths, numpy_mode, **fill)
    with np.errstate(all="ignore"):
        for weights, axis in zip(lines, axes, strict=True):
            windows = np.lib.stride_tricks.sliding_window_view(sums, len(weights), axis)
            sums = np.einsum("...i,i", windows, weights)
    return sums


def check(image, lines, axes, **border):
    kernel = math.prod(np.ix_(*lines))
    result = gf.correlate(image, kernel, axes=axes, **border)
    sizes = np.ones(image.ndim, int)
    sizes[list(axes)] = kernel.shape
    magnitudes = np.where(np.isfinite(image), abs(image.astype(float)), 0)
    scale = scipy.ndimage.maximum_filter(magnitudes, sizes, **border)
    assert_as_defined("correlate", image, result, summed(image, lines, axes, **border), scale)


@pytest.mark.parametrize("dtype", ["uint8", "int16", "float32", "float64"])
@pytest.mark.parametrize(
    ("shape", "axis"),
    [
        ((5000,), 0),
        ((2, 4500, 3), 1),
        ((9, 700), 1),
        ((700, 37), 0),
        ((3, 40, 70), 1),
        ((2, 2), 1),
    ],
    ids=str,
)
def test_one_axis(transforms, shape, axis, dtype):
    for seed, mode in enumerate(MODES):
        check(random_image(shape, dtype, seed), [line(200 + seed)], [axis], mode=mode, cval=7)
    is_folded = shape[axis] > 4000
    assert {type(own) for own in transforms} == {
        folding.Folded if is_folded else fourier.Transformed
    }


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32", "float64"])
@pytest.mark.parametrize("sizes", [(201, 210), (3, 201), (200, 4), (2, 201, 3)], ids=str)
def test_several_axes(transforms, sizes, dtype):
    """A constant border must hold what the earlier passes would have made of it."""
    image = random_image((4, 20, 35)[-len(sizes) :], dtype)
    lines = [line(size, seed) for seed, size in enumerate(sizes)]
    for mode in "constant", "mirror":
        check(image, lines, range(len(sizes)), mode=mode, cval=100)
    assert len(transforms) == 2 * sum(size >= 200 for size in sizes)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("shape", [(6000,), (6000, 33)], ids=["signal", "columns"])
@pytest.mark.parametrize("direct_cost", [0, math.inf])
def test_nothing_is_left_behind(transforms, shape, dtype, direct_cost, monkeypatch):
    monkeypatch.setattr(taps, "_direct_taps", lambda *_: direct_cost)
    image = random_image(shape, dtype)
    image[[3, 900, 1300, 1400, 2000]] = np.reshape(
        [np.nan, 1e30, np.inf, -np.inf, np.nan], (5, *[1] * (image.ndim - 1))
    )
    image[2500:3000], image[4000:4900] = 0, image[4000:4900] * 1e-20
    check(image, [line(201)], [0])
    assert transforms


@pytest.mark.parametrize("origin", [-100, 0, 100])
@pytest.mark.parametrize("length", [4 * 880 + 200, 4 * 880 + 201])
def test_a_signals_ends_may_be_empty(transforms, length, origin):
    weights = line(201)
    for signal in fenced(random_image(length, "float32")):
        result = gf.ndimage.correlate1d(signal, weights, origin=origin)
        expected = scipy.ndimage.correlate1d(signal, weights, origin=origin)
        assert_as_defined("correlate", signal, result, expected)
    assert isinstance(transforms[0], folding.Folded)


def test_a_signal_keeps_scipys_integers(transforms):
    signal, weights = random_image(5000, "int16"), line(201).round(2)
    signal[1000:3000] = 100
    result = gf.ndimage.convolve(signal, weights)
    assert_identical(result, scipy.ndimage.convolve(signal, weights))
    assert isinstance(transforms[0], folding.Folded)


@pytest.mark.parametrize("count", [1, 2])
def test_whole_weights_give_exact_sums(transforms, count):
    rng = np.random.default_rng(0)
    image, lines = rng.integers(0, 2**16, (9, 40), np.int32), 2 ** rng.integers(0, 9, (count, 201))
    result = gf.correlate(image, math.prod(np.ix_(*lines)), axes=range(count), dtype="int64")
    assert_identical(result, summed(image, lines, range(count)).astype(np.int64))
    assert bool(transforms) == (count == 1)


@pytest.mark.parametrize("order", [0, 1, (2, 1)])
def test_ndimage_keeps_scipys_bits_and_its_symmetry(transforms, order):
    image, blur = random_image((30, 41), "float64"), gf.ndimage.gaussian_filter
    ours, theirs = (own.correlate1d(image, line(201)) for own in (gf.ndimage, scipy.ndimage))
    assert_identical(ours, theirs)
    narrow, sign = image.astype(np.float32), 1 if order == 0 else -1
    assert_identical(blur(narrow[:, ::-1], 25, order), sign * blur(narrow, 25, order)[:, ::-1])
    assert not transforms


@pytest.mark.parametrize("dtype", ["uint8", "float32"])
def test_means_whose_tails_are_too_faint_for_cosines(transforms, dtype):
    image, weights = random_image((9, 300), dtype), np.exp(-0.5 * (np.arange(-150, 151) / 9) ** 2)
    result = gf.gaussian(image, 9, size=301, mode="constant", cval=50)
    expected = summed(image, [weights / weights.sum()] * 2, [0, 1], "constant", 50)
    assert_as_defined("gaussian", image, result, expected)
    greatest = np.full_like(image, (np.iinfo if dtype == "uint8" else np.finfo)(dtype).max)
    assert_identical(gf.binomial(greatest, 301), greatest)
    assert len(transforms) == 4


@pytest.mark.parametrize("holes", ["keep", "fill"])
def test_faint_tails_over_wide_gaps(transforms, holes):
    """Only a hole's value can rest on the tails alone, which a transform would drown."""
    signal, valid = random_image(800, "float32"), np.arange(800) % 190 < 3
    weights = np.exp(-abs(np.arange(-100, 101)) / 2) / 4
    result = gf.correlate(signal, weights, valid=valid, holes=holes)
    totals, shares = (summed(own, [weights], [0]) for own in (signal * valid, valid))
    expected = np.where(valid | (holes == "fill"), totals / shares * weights.sum(), signal)
    assert_as_defined("correlate", signal, result, expected)
    assert bool(transforms) == (holes == "keep")


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize(("dtype", "size"), [("float32", 161), ("float64", 50), ("uint8", 17)])
def test_a_loop_over_taps_gives_the_bits_of_unrolled_ones(dtype, size, channels):
    image, results = random_image((2, 300, channels), dtype), []
    for tier in "general", "special":
        with cpu_tier(tier):
            results.append(gf.correlate(image, line(size), axes=1, backend="cpu"))
    assert_identical(*results)
    assert_as_defined("correlate", image, results[0], summed(image, [line(size)], [1]))


@pytest.mark.parametrize(("sample", "weight"), [(1e-25, 1e306), (1e300, 1e-320), (1, 0)])
def test_weights_at_the_ends_of_float64(transforms, sample, weight):
    """Their sum may overflow, though no result does."""
    result = gf.correlate(np.full((3, 300), float(sample)), np.full((2, 201), weight))
    np.testing.assert_allclose(result, sample * weight * 402, rtol=1e-12)
