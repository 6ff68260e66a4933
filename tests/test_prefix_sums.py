"""Integral images with so few lines that the GPU cuts them into segments."""

import numpy as np
import pytest
from support import assert_identical, random_image

import gpufilter as gf


@pytest.mark.parametrize(
    "shape", [(1, 1, 1, 1), (1, 1, 9001, 1), (2, 3, 4200, 3), (2, 131, 37, 1), (1, 4500, 32, 1)]
)
def test_segments_start_from_the_totals_before_them(run, shape):
    """In the last, the totals are cut in turn."""
    image = random_image(shape, "int16")
    expected = image.cumsum(1, np.int64).cumsum(2)
    assert_identical(run("integral_image", image, channel_axis=-1), expected)


def test_a_nan_spoils_only_the_sums_that_hold_it(run):
    image = np.ones((200, 33), np.float32)
    image[120, 20] = np.nan
    assert_identical(run("integral_image", image), image.cumsum(0, np.float64).cumsum(1))


def test_no_warp_walks_a_whole_signal(simulator, cp):
    signal = cp.ones(2**15, np.uint8)
    with simulator.counting() as launches:
        gf.integral_image(signal)
    assert max(work.longest_warp for work in launches) < sum(w.instructions for w in launches) / 32
