"""Windows that leave some axes alone, and windows that run along a very short last axis."""

import definitions
import numpy as np
import pytest
import scipy.ndimage
from hypothesis import given
from hypothesis import strategies as st
from support import MODES, assert_identical, check, forget_launches, random_image

import gpufilter as gf
from gpufilter._backends.cpu.stencils import fourier
from gpufilter._plan.call import Probe
from gpufilter._plan.resident import canonical

LOPSIDED = np.array([[1, 1, 0], [0, 1, 1]], bool)
CASES = {
    "correlate": lambda shape: {"weights": np.arange(1, 7).reshape(shape) / 16},
    "majority": lambda shape: {"footprint": LOPSIDED.reshape(shape)},
    "median": lambda shape: {"footprint": LOPSIDED.reshape(shape)},
    "hampel": lambda shape: {"size": shape, "k": 0.5},
    "opening": lambda shape: {"footprint": LOPSIDED.reshape(shape), "nodata": 1},
    "mean": lambda shape: {"size": shape, "nodata": 1, "holes": "fill"},
    "mmse": lambda shape: {"size": shape},
}


def canonical_shape(name, shape, dtype="uint8", **arguments):
    probe = Probe(shape, np.dtype(dtype))
    (plan,) = getattr(gf, name)(probe, axes=range(len(shape)), **arguments).plans
    return canonical(plan, shape)[0].shape


@pytest.fixture
def tiny_images_turn(monkeypatch):
    """Images that are large enough would be too slow for brute force."""
    monkeypatch.setattr("gpufilter._plan.layout._LEAST_SHORT_ROWS", 2)
    monkeypatch.setattr("gpufilter._plan.layout._LEAST_ROW", 2)
    forget_launches()
    yield
    forget_launches()


@pytest.mark.parametrize("name", CASES)
def test_an_idle_last_axis_becomes_the_channels(run, name):
    image, arguments = random_image((5, 9, 3), "uint8") // 64, CASES[name]((2, 3, 1))
    assert canonical_shape(name, image.shape, **arguments) == (1, 5, 9, 3)
    check(run, name, image, mode=("wrap", "mirror", "constant"), cval=2, **arguments)


@pytest.mark.parametrize("name", [name for name in CASES if name != "mmse"])
def test_a_short_last_axis_comes_first(run, tiny_images_turn, name):
    image, arguments = random_image((4, 9, 3), "uint8") // 64, CASES[name]((1, 2, 3))
    assert canonical_shape(name, image.shape, **arguments) == (4, 3, 9, 1)
    check(run, name, image, mode=("wrap", "mirror", "constant"), cval=2, **arguments)


@pytest.mark.parametrize(
    ("shape", "dtype", "size", "expected"),
    [
        ((9000, 3), "uint8", (31, 1), (1, 1, 9000, 3)),
        ((9000, 3), "uint8", (1, 3), (1, 3, 9000, 1)),
        ((90, 100, 16), "uint8", (3, 3, 3), (1, 16, 90, 100, 1)),
        ((90, 100, 16), "float32", (3, 3, 3), (1, 90, 100, 16, 1)),
        ((9000, 8, 8), "uint8", (1, 3, 3), (9000, 8, 8, 1)),
        ((90, 100, 12), "uint8", (5, 5, 1), (12, 90, 100, 1)),
    ],
)
def test_rows_are_long_wherever_they_can_be(shape, dtype, size, expected):
    for name in "mean", "hampel", "white_tophat":
        assert canonical_shape(name, shape, dtype, size=size) == expected


@pytest.mark.parametrize("backend", ["numpy", "cpu"], indirect=True)
@given(
    shape=st.tuples(*[st.integers(1, 6)] * 3),
    sizes=st.tuples(*[st.integers(1, 3)] * 3),
    axes=st.permutations(range(3)),
    modes=st.tuples(*[st.sampled_from(MODES)] * 3),
)
def test_any_order_of_the_axes(run, tiny_images_turn, shape, sizes, axes, modes):
    image, weights = random_image(shape, "int8"), random_image(sizes, "int8")
    result = run("correlate", image, weights, axes=axes, mode=modes, dtype="float64")
    expected = definitions.correlate(image.transpose(axes), weights, mode=modes)
    assert_identical(result.transpose(axes), expected.astype(float))


@pytest.mark.parametrize("is_transformed", [False, True])
def test_turned_taps_are_still_added_in_scipys_order(monkeypatch, is_transformed):
    """On one grey level, the order decides to which integer each sum is truncated."""
    monkeypatch.setattr(fourier, "is_faster", lambda *_: is_transformed)
    weights = np.random.default_rng(is_transformed).random((5, 7, 3))
    image = np.arange(256, dtype=np.uint8).repeat(8 * 64 * 3).reshape(-1, 64, 3)
    result = gf.ndimage.correlate(image, weights / weights.sum())
    assert_identical(result, scipy.ndimage.correlate(image, weights / weights.sum()))


def test_every_chunk_takes_the_layout_of_the_whole():
    dask = pytest.importorskip("dask.array")
    for shape, chunks in ((70, 70, 3), (40, 30, 3)), ((70, 70, 22), (70, 70, 3)):
        image = random_image(shape, "float32")
        lazy = gf.gaussian(dask.from_array(image, chunks), (1, 1, 0.4))
        assert_identical(lazy.compute(), gf.gaussian(image, (1, 1, 0.4)))
