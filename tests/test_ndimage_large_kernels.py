"""Large kernels on integers keep SciPy's very bits, though they are not summed in its order."""

import numpy as np
import pytest
import scipy.ndimage
from support import assert_identical, forget_launches, random_image

import gpufilter as gf
from gpufilter import _backends
from gpufilter._backends.cpu.stencils import fourier, spectra, truncating
from gpufilter.ndimage import _weighing

RNG = np.random.default_rng(0)
RING = gf.disc(9) & ~np.pad(gf.disc(3), 6)


def check(name, image, weights, xp=np, **arguments):
    ours = getattr(gf.ndimage, name)(xp.asarray(image), weights, **arguments)
    theirs = getattr(scipy.ndimage, name)(image, weights, **arguments)
    assert_identical(ours if xp is np else ours.get(), theirs)


def outcomes_of(monkeypatch, owner, name):
    outcomes, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *all: outcomes.append(function(*all)) or outcomes[-1])
    return outcomes


@pytest.mark.parametrize(
    ("name", "shape", "dtype", "weights", "arguments"),
    [
        ("convolve", (21, 40), "uint8", np.ones((6, 5)), {"origin": (1, -2)}),
        ("correlate", (21, 40), "int16", np.tri(9), {"mode": "constant", "cval": -7}),
        ("convolve", (21, 40), "bool", RING, {"output": "int64", "mode": "wrap"}),
        ("convolve1d", (3, 90), "int32", np.ones(30), {"output": "float64", "origin": 3}),
        ("convolve", (5, 9, 12), "int8", gf.disc(4, 3), {"output": "uint16"}),
    ],
)
def test_ones_are_summed(backend, xp, name, shape, dtype, weights, arguments, monkeypatch):
    summed = outcomes_of(monkeypatch, _weighing, "_is_exact_sum")
    image = random_image(shape, "uint8") > 99 if dtype == "bool" else random_image(shape, dtype)
    forget_launches()
    with _backends.preferring(backend):
        check(name, image, weights, xp, **arguments)
    assert summed == [True]


@pytest.mark.parametrize("output", [bool, "uint8", "int32", "uint32", "int64", "uint64", "f4"])
@pytest.mark.parametrize("shape", [(200,), (9, 40), (4, 5, 6, 7)])
def test_ones_in_any_dimension_and_output(shape, output):
    image = RNG.integers(0, 2, shape).astype(np.uint32)
    weights = np.ones([{1: 40, 2: 6, 4: 3}[len(shape)]] * len(shape))
    check("correlate", image, weights, output=output)
    weights.flat[0] = 0
    check("convolve", image, weights, output=output)


def test_ones_beside_a_border_that_the_image_cannot_hold():
    check("convolve", random_image((9, 40), "uint8"), np.ones((7, 7)), mode="constant", cval=0.1)


def test_no_sum_wraps_to_false():
    assert gf.ndimage.convolve(np.ones((20, 20), bool), np.ones((16, 16))).all()


def normalised(weights):
    return weights / weights.sum()


KERNELS = {
    "mean": np.full((8, 9), 1 / 72),
    "tenths": np.full((8, 9), 0.1),
    "disc": normalised(gf.disc(4)),
    "random": normalised(RNG.random((7, 10))),
    "signed": RNG.integers(-9, 9, (8, 9)) / 3,
    "whole": RNG.integers(-9, 9, (8, 9)),
    "quarters": RNG.integers(-9, 9, (8, 9)) / 4,
}


@pytest.fixture
def transforming(monkeypatch):
    forget_launches()
    monkeypatch.setattr(fourier, "is_faster", lambda *_: True)
    monkeypatch.setattr(spectra, "_TILE_SAMPLES", 32 * 32)
    monkeypatch.setattr(spectra, "_LONGEST_ROW", 45)
    with _backends.preferring("cpu"):
        yield
    forget_launches()


@pytest.mark.parametrize(
    "kind", [spectra.Transform, spectra.RowTransform, spectra.PairedRowTransform]
)
@pytest.mark.parametrize("dtype", ["uint8", "int16", "int64"])
@pytest.mark.parametrize("kernel", KERNELS)
def test_transforms_truncate_as_scipy_does(kernel, dtype, kind, transforming, monkeypatch):
    """In a flat region, SciPy's rounding errors decide between two levels."""
    monkeypatch.setattr(spectra, "cheapest", kind)
    exact = outcomes_of(monkeypatch, truncating.Truncating, "is_exact")
    levels = RNG.integers(-250 * (dtype != "uint8"), 250, (7, 9))
    image = np.kron(levels, np.ones((12, 13))).astype(dtype)
    image[:30] = RNG.integers(0, 4, image[:30].shape)
    image[40:60, :50] = 0
    if dtype == "int64":
        image[70, 70] = 2**55 + 1
    check("correlate", image, KERNELS[kernel], mode="mirror")
    assert all(exact) == (kernel in ("whole", "quarters")) and exact


@pytest.mark.parametrize("sizes", [(8, 9), (3, 40), (2, 3, 33)], ids=str)
def test_flat_regions_share_a_sum(sizes, transforming, monkeypatch):
    """A pair of specks keeps a sum next to an integer, wherever it lies in a window."""
    monkeypatch.setattr(spectra, "_TILE_SAMPLES", 2**19)
    monkeypatch.setattr(spectra, "_LONGEST_ROW", 1280)
    levels = RNG.integers(1, 250, (4, 30, 3)[-len(sizes) :])
    image = np.kron(levels, np.ones((3, 12, 130)[-len(sizes) :])).astype(np.int16)
    specks = 50 * (RNG.random(image.shape) < 0.001)
    image += specks - np.roll(specks, 1, -1)
    image += 10 * (RNG.random(image.shape) < 0.001)
    check("correlate", image, np.full(sizes, 0.1))
    check("correlate", image, np.full(sizes, 1 / np.prod(sizes)))


@pytest.mark.parametrize("mode", ["constant", "wrap"])
@pytest.mark.parametrize(
    ("shape", "sizes", "axes"),
    [((300,), (70,), None), ((5, 6, 20), (3, 4, 9), None), ((3, 9, 41, 2), (5, 8), (1, 2))],
)
def test_transforms_of_signals_volumes_and_channels(shape, sizes, axes, mode, transforming):
    weights = np.full(sizes, 0.1)
    for image in random_image(shape, "uint16"), RNG.integers(0, 99, shape) / 2:
        check("convolve", image, weights, output="int32", mode=mode, cval=3, axes=axes)


@pytest.mark.parametrize("origin", [0, (-6, 5)])
def test_zeros_around_a_separable_kernel_are_passed_over(backend, xp, origin, monkeypatch):
    """With the far origin, the pixel itself lies among them, and they must stay."""
    planned = outcomes_of(monkeypatch, _weighing, "_dense_work")
    image, weights = random_image((20, 31), "float64"), np.outer(np.hanning(13), np.hanning(12))
    image[9, 9] = np.nan
    forget_launches()
    with _backends.preferring(backend):
        result = gf.ndimage.correlate(xp.asarray(image), weights, origin=origin)
    expected = scipy.ndimage.correlate(image, weights, origin=origin)
    np.testing.assert_allclose(result.tolist(), expected, rtol=0, atol=1e-13 * np.nanmax(expected))
    ((_, window),) = planned
    assert (window.weights is not None) == (origin == 0)
