"""Ranks and trimmed means of large windows, with the data that their running sums could trip on."""

import definitions
import numpy as np
import pytest
from support import assert_as_defined, assert_identical, check, random_image

import gpufilter as gf


def assert_within_each_windows_own_scale(run, image, trim, **window):
    """The scale is that of the samples that are kept, so a trimmed one must leave no trace."""
    ordered = np.sort(definitions.windows(image, **window).astype(float), axis=-1)
    kept = ordered[..., trim // 2 : ordered.shape[-1] - trim // 2]
    with np.errstate(invalid="ignore"):
        expected = (kept.astype(np.longdouble) / kept.shape[-1]).sum(axis=-1).astype(float)
    expected[np.isnan(ordered[..., -1])] = np.nan
    result = run("alpha_trimmed_mean", image, trim=trim, **window)
    assert_as_defined("alpha_trimmed_mean", image, result, expected, abs(kept).max(axis=-1))


def hostile_floats(dtype):
    """Regions of very different magnitudes and of either sign, with extremes among them."""
    info, image = np.finfo(dtype), random_image((26, 75), dtype)
    image[:, :20] = abs(image[:, :20]) * info.tiny * 2**12
    image[:, 20:35] = -abs(image[:, 20:35])
    image[14:, 35:55] = 0
    image[:14, 58:] = np.inf
    image[[3, 20, 4, 22], [3, 5, 27, 44]] = info.max, -np.inf, -info.max, info.max
    image[25, 74] = np.nan
    return image


@pytest.mark.parametrize(
    ("dtype", "trim"),
    [("float32", 2), ("float64", 4), ("float32", 6), ("float32", 8), ("float32", 70)]
    + [("float64", 10)],
)
def test_a_trimmed_sample_leaves_no_trace(run, dtype, trim):
    assert_within_each_windows_own_scale(run, hostile_floats(dtype), trim, size=(13, 12))


@pytest.mark.parametrize(
    ("dtype", "size", "trim"),
    [
        ("uint8", (7, 8), 2),
        ("int8", (35, 5), 4),
        ("uint16", (3, 53), 6),
        ("int32", (11, 12), 8),
        ("uint64", (9, 10), 2),
        ("int16", (3, 4, 5), 2),
    ],
)
def test_a_light_trim_of_a_box(run, dtype, size, trim):
    image = random_image((4, 9, 21)[-len(size) :], dtype)
    check(run, "alpha_trimmed_mean", image, size=size, trim=trim, mode="constant", cval=3)


@pytest.mark.parametrize(("dtype", "trim"), [("uint8", 8), ("int16", 2), ("float32", 6)])
def test_a_light_trim_shrinks_with_the_samples_that_are_left(run, dtype, trim):
    image = random_image((14, 40), dtype)
    valid = np.random.default_rng(0).random(image.shape) < np.linspace(-0.1, 1.2, 40)
    check(run, "alpha_trimmed_mean", image, size=(3, 4), trim=trim, valid=valid, holes="fill")
    image[~valid] = 7
    check(run, "alpha_trimmed_mean", image, size=(3, 4), trim=trim, nodata=7)
