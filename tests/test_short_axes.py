"""Windows that reach beyond both ends of an axis, and are shortened to it."""

import numpy as np
import pytest
import scipy.ndimage
from hypothesis import given
from hypothesis import strategies as st
from support import MODES, assert_identical, check, forget_launches, random_image

import gpufilter as gf
from gpufilter._backends.borders import source_indices
from gpufilter._procedures import short_axes

lengths = st.integers(1, 6)


@pytest.fixture
def sizes(monkeypatch):
    """Of the windows that were shortened."""
    seen, shorten = [], short_axes.shortened

    def note(job, lengths):
        if (own := shorten(job, lengths)).window != job.window:
            seen.append(own.window.sizes)
        return own

    monkeypatch.setattr(short_axes, "shortened", note)
    forget_launches()
    return seen


def as_matrix(weights, before, length, mode):
    """What each sample adds to each result. The last column is the border's."""
    matrix = np.zeros((length, length + 1))
    for pixel in range(length):
        read = source_indices(pixel - before, pixel - before + len(weights), length, mode)
        np.add.at(matrix[pixel], read, weights)
    return matrix


@given(lengths, st.integers(14, 40), st.sampled_from([*MODES, "shrink"]), st.data())
def test_folded_weights_read_the_same(length, size, mode, data):
    weights = tuple(np.random.default_rng(size).uniform(1, 2, size).tolist())
    before = data.draw(st.integers(0, size - 1))
    folded = short_axes._folded(weights, before, length, mode)
    assert len(folded[0]) <= 2 * length + 1
    whole = as_matrix(weights, before, length, mode)
    np.testing.assert_allclose(as_matrix(*folded, length, mode), whole, rtol=1e-14)


@given(lengths, st.integers(1, 40), st.sampled_from(MODES), st.data())
def test_extremes_from_any_origin(length, size, mode, data):
    origin = data.draw(st.integers(-(size // 2), (size - 1) // 2))
    image = random_image((length, 7), "uint8", size)
    padded = np.vstack([image, np.full(7, 200, np.uint8)])
    before = size // 2 + origin
    rows = (source_indices(y - before, y - before + size, length, mode) for y in range(length))
    result = gf.ndimage.maximum_filter1d(image, size, 0, mode=mode, cval=200, origin=origin)
    assert_identical(result, np.array([padded[own].max(axis=0) for own in rows]))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("name", "dtype", "arguments"),
    [
        ("minimum", "uint8", {"size": (20, 3, 4)}),
        ("midpoint", "float32", {"size": (21, 1, 30)}),
        ("gaussian", "uint8", {"sigma": (4, 0.3, 0)}),
        ("gaussian", "float32", {"sigma": (3, 0, 3)}),
        ("gaussian", "uint16", {"sigma": (3, 0, 0.5), "nodata": 0, "holes": "fill"}),
    ],
)
def test_a_thin_stack(run, sizes, name, dtype, arguments, mode):
    image = random_image((3, 4, 9), dtype)
    if image.dtype.kind == "f":
        image[0, 0, 0], image[2, 3, 8] = np.nan, np.inf
    check(run, name, image, mode=mode, cval=5, **arguments)
    assert 0 < max(own[0] for own in sizes) <= 7


@pytest.mark.parametrize("weights", [[1, -1] * 9, [1, 0] * 9, np.arange(1, 19) / 7])
def test_an_infinity_meets_each_weight(run, weights):
    image = np.array([[1, np.inf], [2, 5]], np.float32)
    with np.errstate(all="ignore"):
        check(run, "correlate", image, weights=np.array(weights)[:, None] / 3)


def test_ndimage_keeps_scipys_order_of_adding(sizes):
    image = random_image((3, 9), "float64")
    assert_identical(gf.ndimage.gaussian_filter(image, 5), scipy.ndimage.gaussian_filter(image, 5))
    assert not sizes


def test_weights_whose_sum_would_overflow():
    result = gf.correlate(np.full((2, 2), 1e-300), np.full((20, 1), 1e308))
    np.testing.assert_allclose(result, 2e9)
