"""`rotating_mask_mean` with masks so large that it sums their boxes."""

import definitions
import numpy as np
import pytest
from support import MODES, assert_identical, check, random_image

import gpufilter as gf
from gpufilter._procedures import padding

LARGE = {"size": 19, "masks": "kuwahara"}


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("shape", "dtype"), [((3, 22), "uint8"), ((12, 1), "float32"), ((2, 9), "float64")]
)
def test_borders(run, mode, shape, dtype):
    check(run, "rotating_mask_mean", random_image(shape, dtype), mode=mode, cval=9, **LARGE)


@pytest.mark.parametrize("dtype", ["int8", "uint16", "float32", "float64", "int32"])
@pytest.mark.parametrize(
    ("masks", "size"),
    [("kuwahara", 11), ("kuwahara", 17), ("kuwahara", 19), ("blocks", 7), ("kuwahara", 81)],
)
def test_the_first_mask_wins_a_tie(run, dtype, masks, size):
    high = 4000 if dtype.startswith("float") else np.iinfo(dtype).max
    # Opposite quadrants of the middle have one variance, and different means.
    image = np.array([[1, 0, 0], [1, 3, 5], [6, 6, 5]]).astype(dtype) + (high - 6)
    check(run, "rotating_mask_mean", image, size=size, masks=masks, mode="nearest")


@pytest.mark.parametrize(("size", "result"), [(13, "float64"), (253, "uint8"), (363, "uint8")])
def test_bytes_whose_sums_fill_their_types(run, size, result):
    image = np.uint8([[255, 254, 255, 255, 0], [254, 255, 254, 255, 255]])
    check(run, "rotating_mask_mean", image, size=size, masks="kuwahara", mode="wrap", dtype=result)


def test_oblong_boxes_of_the_users_own(run):
    masks = np.zeros((3, 16, 21), bool)
    masks[0, :9, :15] = masks[1, 7:, 6:] = masks[2, 3:12, 2:17] = True
    image = random_image((5, 14), "int16")
    check(run, "rotating_mask_mean", image, masks=masks, mode="wrap")
    masks[2] = np.roll(masks[2], 8, axis=1)  # no box any more
    check(run, "rotating_mask_mean", image, masks=masks, mode="wrap")


def test_float64_tells_faint_variances_apart_on_a_high_level(run):
    faint = np.rint(random_image((4, 30), "float64"))
    expected = definitions.rotating_mask_mean(faint, **LARGE).astype(float)
    result = run("rotating_mask_mean", faint + 2.0**40, **LARGE) - 2.0**40
    np.testing.assert_allclose(result, expected, rtol=0, atol=0.01)


def test_in_a_ramp_of_float64_all_masks_tie(run):
    ramp = np.add.outer(np.arange(22.0) * 7, np.arange(40.0) * 3)
    check(run, "rotating_mask_mean", ramp, **LARGE)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_stranger_stays_inside_its_windows(run, dtype):
    image = random_image((2, 90), dtype)
    plain = run("rotating_mask_mean", image, **LARGE)
    image[0, 10], image[1, 50] = np.nan, 1e38
    result = run("rotating_mask_mean", image, **LARGE)
    assert_identical(np.isnan(result[0]), abs(np.arange(90) - 10) <= 9)
    is_far = (abs(np.arange(90)[:, None] - [10, 50]) > 9).all(axis=1)
    assert_identical(result[:, is_far], plain[:, is_far])


def test_each_channel_of_each_image_is_filtered_alone(run, monkeypatch):
    monkeypatch.setattr(padding, "_LEAST_PADDED_SAMPLES", 3000)  # two images at once
    images, modes = random_image((3, 5, 9, 2), "uint8"), ("constant", "mirror")
    together = run("rotating_mask_mean", images, channel_axis=-1, mode=modes, **LARGE)
    for image, channel in np.ndindex(3, 2):
        plane = images[image, ..., channel]
        alone = gf.rotating_mask_mean(plane, mode=modes, backend="numpy", **LARGE)
        assert_identical(together[image, ..., channel], alone)
