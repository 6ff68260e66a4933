"""The CPU's stencils that read large windows of bytes from histograms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from support import MODES, assert_identical, check, random_image, smooth_image

import gpufilter as gf
from gpufilter._backends.cpu import lane_histograms
from gpufilter._backends.cpu.selection import by_votes
from gpufilter._backends.cpu.stencils import by_levels
from gpufilter._procedures import by_classes

ARGUMENTS = {
    "conditional_difference_mean": {"threshold": 20},
    "gradient_weighted_mean": {},
    "hampel": {"k": 1},
    "majority": {},
}
each_filter = pytest.mark.parametrize("name", ARGUMENTS)


@pytest.fixture
def by_histograms(run_by, monkeypatch):
    """Runs a filter by that kernel, whatever that costs, and in low tiles."""
    monkeypatch.setattr(by_levels, "is_faster", lambda job, shape: True)
    monkeypatch.setattr(by_votes, "or_stencil", lambda job, shape, count, _: count(job, shape))
    monkeypatch.setattr(by_classes, "suits", lambda backend, job: False)
    monkeypatch.setattr(lane_histograms, "_MOST_ROWS", 8)
    return run_by(by_levels._emit)


@each_filter
@pytest.mark.parametrize("dtype", ["uint8", "int8"])
def test_as_defined(by_histograms, name, dtype):
    image = np.vstack([random_image((5, 40), dtype), smooth_image((6, 40)).view(dtype)])
    check(by_histograms, name, image, size=(3, 9), **ARGUMENTS[name])
    check(by_histograms, name, image, size=(5, 3), mode="constant", cval=127, **ARGUMENTS[name])


@each_filter
def test_tiles_of_a_batch_with_channels(by_histograms, name):
    images = random_image((2, 19, 300, 3), "uint8") // 4
    arguments = {"size": (3, 21), "channel_axis": -1, **ARGUMENTS[name]}
    expected = getattr(gf, name)(images, backend="numpy", dtype="float32", **arguments)
    np.testing.assert_allclose(
        by_histograms(name, images, dtype="float32", **arguments), expected, rtol=1e-5
    )


@pytest.mark.parametrize(
    ("name", "holes"),
    [("conditional_difference_mean", "keep"), ("hampel", "keep"), ("majority", "fill")],
)
def test_missing_samples(by_histograms, name, holes):
    image = random_image((9, 40), "int8") // 8
    image[np.random.default_rng(0).random(image.shape) < np.linspace(-0.2, 1.3, 40)] = 7
    arguments = {"size": (3, 7), "nodata": 7, "holes": holes, **ARGUMENTS[name]}
    check(by_histograms, name, image, **arguments)


@pytest.mark.parametrize("threshold", [0.5, 16, 17, 255, 1e9])
def test_thresholds_that_end_with_a_block_or_beyond_the_type(by_histograms, threshold):
    image = np.random.default_rng(0).choice([0, 15, 16, 31, 32, 239, 240, 255], (6, 40))
    for part in image, image.clip(16, 31):
        arguments = {"size": 5, "threshold": threshold, "dtype": "float64"}
        check(by_histograms, "conditional_difference_mean", part.astype("u1"), **arguments)


@each_filter
@pytest.mark.parametrize("size", [(255, 257), (256, 256)])
def test_counts_that_fill_or_outgrow_16_bits(by_histograms, name, size):
    image = np.array([[255, 255, 255], [255, 240, 255]], np.uint8)
    for part in image, image[:1]:
        check(by_histograms, name, part, size=size, **ARGUMENTS[name])


@given(
    footprint=hnp.arrays(bool, st.tuples(st.integers(1, 3), st.integers(2, 4), st.integers(2, 24))),
    shape=hnp.array_shapes(min_dims=3, max_dims=3, min_side=2, max_side=5),
    mode=st.sampled_from(MODES),
)
def test_any_footprint(by_histograms, footprint, shape, mode):
    footprint[0, 0] = footprint[-1, -1] = True
    image = random_image(shape, "int8") // 64
    check(by_histograms, "majority", image, footprint=footprint, mode=mode, cval=-3)


@each_filter
@pytest.mark.parametrize(("size", "is_served"), [(5, False), (61, True), (256, True)])
def test_which_windows_they_serve(emitters, name, size, is_served):
    image = random_image((40, 32), "uint8")
    getattr(gf, name)(image, size, backend="cpu", **ARGUMENTS[name])
    assert (by_levels._emit in emitters) == is_served


def test_a_part_of_an_image_has_the_bits_of_the_whole():
    image, arguments = random_image((3, 400), "uint8"), {"dtype": "float32", "backend": "cpu"}
    whole = gf.gradient_weighted_mean(np.vstack([image] * 30), 31, mode="wrap", **arguments)
    part = gf.gradient_weighted_mean(image[:, :33], 31, mode="wrap", **arguments)
    assert_identical(part[:, 15:18], whole[:3, 15:18])
