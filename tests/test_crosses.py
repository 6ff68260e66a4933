"""Extremes under footprints that are unions of a few boxes."""

import numpy as np
import pytest
import scipy.ndimage
from hypothesis import given
from hypothesis import strategies as st
from support import MODES, assert_identical, check, forget_launches, random_image

import gpufilter as gf
from gpufilter._procedures import crosses
from gpufilter._work import Window


def cross(*sizes):
    return (
        np.sum([at != size // 2 for at, size in zip(np.indices(sizes), sizes, strict=True)], 0) < 2
    )


def boxes_of(footprint):
    window = Window.centred(footprint.shape)._replace(mask=footprint.tobytes())
    boxes = crosses._boxes_of(window)
    return boxes and sorted(box.sizes for box in boxes)


@pytest.fixture
def at_any_size(monkeypatch):
    monkeypatch.setattr(crosses, "_STEPS_A_BOX", 1)
    monkeypatch.setattr(crosses, "_boxes_of", crosses._boxes_of.__wrapped__)
    forget_launches()
    yield
    forget_launches()


def test_which_footprints_go_by_boxes():
    assert boxes_of(cross(33, 33)) is None
    assert boxes_of(cross(35, 35)) == [(1, 35), (35, 1)]
    assert boxes_of(cross(7, 7, 7)) is None
    assert boxes_of(cross(9, 9, 9)) == [(1, 1, 9), (1, 9, 1), (9, 1, 1)]
    assert boxes_of(scipy.ndimage.maximum_filter(cross(41, 51), 3)) == [(3, 51), (41, 3)]
    assert boxes_of(gf.disc(60)) is None
    assert boxes_of(cross(61, 61) & ~np.pad(cross(1, 1), 30)) is None


@pytest.mark.parametrize("size", [33, 35])
@pytest.mark.parametrize("name", ["minimum", "maximum"])
def test_either_side_of_the_switch(run, name, size):
    image = random_image((60, 75), "float32")
    image[[2, 50, 30, 55], [70, 3, 40, 60]] = np.nan, np.inf, -np.inf, -np.nan
    check(run, name, image, footprint=cross(size, size))


def test_a_result_of_another_type_and_repeated_calls(run):
    for seed in 0, 1:
        image = random_image((20, 50), "float32", seed)
        image[seed, 7] = np.nan
        check(run, "maximum", image, footprint=cross(35, 35), dtype="int16")


def test_subnormal_samples_keep_their_order(run):
    image = (np.random.default_rng(0).permutation(1000).reshape(20, 50) * 1e-44).astype(np.float32)
    expected = scipy.ndimage.maximum_filter(image, footprint=cross(35, 35))
    assert_identical(run("maximum", image, footprint=cross(35, 35)), expected)


def test_a_volume(run):
    check(
        run, "minimum", random_image((6, 11, 13), "uint8"), footprint=cross(9, 10, 9), mode="wrap"
    )


def test_missing_samples(run):
    image = random_image((20, 50), "uint8")
    check(run, "minimum", image, footprint=cross(35, 35), valid=image > 90, holes="fill")


def test_an_origin_off_the_centre():
    image, footprint = random_image((50, 60), "int16"), np.zeros((40, 40), bool)
    footprint[:, :3] = footprint[:2] = True
    for name in "minimum_filter", "grey_dilation":
        for origin in -19, 0, 19:
            ours, theirs = (getattr(own, name) for own in (gf.ndimage, scipy.ndimage))
            window = {"footprint": footprint, "origin": origin}
            assert_identical(ours(image, **window), theirs(image, **window))


reaches = st.lists(st.integers(0, 3), min_size=4, max_size=4)


@given(st.lists(reaches, min_size=1, max_size=3), st.sampled_from(MODES))
def test_any_boxes_around_the_pixel(at_any_size, boxes, mode):
    footprint = np.zeros((7, 7), bool)
    for up, down, left, right in boxes:
        footprint[3 - up : 4 + down, 3 - left : 4 + right] = True
    image = random_image((5, 11), "int16")
    for backend in "numpy", "cpu":

        def run(name, image, backend=backend, **arguments):
            return getattr(gf, name)(image, backend=backend, **arguments)

        check(run, "maximum", image, footprint=footprint, mode=mode, cval=9)
