"""Rows that do not start with a word, which the GPU's reductions move in teams of lanes."""

import numpy as np
import pytest
from support import assert_identical, check, random_image

import gpufilter as gf


@pytest.mark.parametrize(
    ("dtype", "result"), [("uint8", "uint8"), ("int16", "int16"), ("uint8", "float64")]
)
def test_results_of_every_width(run, dtype, result):
    check(run, "mean", random_image((11, 37), dtype), size=3, dtype=result)


def test_centres_and_masks(run):
    image = random_image((11, 37), "float32")
    check(run, "mean", image, size=3, valid=random_image(image.shape, bool))


@pytest.mark.parametrize(("size", "mode"), [(3, "reflect"), (23, "constant")])
def test_bytes_at_every_offset_stay_inside_their_arrays(cp, size, mode):
    """The simulator faults on a read before the source, or after it."""
    for offset, width in enumerate([135, 301, 1130, 7]):
        flat = random_image(offset + 18 * width, "uint8")
        source = cp.asarray(flat)[offset:].reshape(18, width)
        canvas = cp.zeros(source.size + 6, np.uint8)
        gf.mean(source, size, mode=mode, cval=200, out=canvas[3:-3].reshape(source.shape))
        expected = gf.mean(source.get(), size, mode=mode, cval=200, backend="numpy")
        assert_identical(canvas.get(), np.pad(expected.ravel(), 3))


def test_sectors_are_not_moved_a_byte_at_a_time(simulator, cp):
    """Lanes that each wrote their own run would touch a sector 13 times, for the results alone."""
    image = cp.zeros((16, 1001), np.uint8)
    with simulator.counting() as launches:
        gf.mean(image, 3)
    assert launches[0].sectors < 7 * image.size / 32
