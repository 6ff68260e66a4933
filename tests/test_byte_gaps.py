"""Means of bytes with missing samples, which the GPU tells apart four to a word."""

import numpy as np
import pytest
from support import assert_identical, random_image

RNG = np.random.default_rng(0)


def exact_means(image, present, size):
    """Those of empty windows are 0."""

    def sums(terms):
        padded = np.pad(terms.astype(int), [(k // 2, (k - 1) // 2) for k in size], "symmetric")
        for axis, side in enumerate(size):
            padded = np.lib.stride_tricks.sliding_window_view(padded, side, axis).sum(axis=-1)
        return padded

    return np.rint(sums(image * present) / np.maximum(sums(present), 1)).astype(np.uint8)


@pytest.mark.parametrize("width", [136, 133])
@pytest.mark.parametrize("size", [(4, 3), (21, 6), (22, 5)], ids=str)
def test_a_mask_of_any_bytes_beside_nodata(run, size, width):
    image = random_image((25, width), "uint8")
    image[RNG.random(image.shape) < 0.2] = 128
    valid = RNG.choice(np.uint8([0, 0, 1, 2, 127, 128, 255]), image.shape)
    present = (valid != 0) & (image != 128)
    result = run("mean", image, size, valid=valid.view(bool), nodata=128)
    assert_identical(result, np.where(present, exact_means(image, present, size), image))


def test_ties_and_their_nearest_neighbours_at_the_greatest_counts(run):
    """Half of the samples are each of two levels, so a mean is a tie or lies just beside one."""
    size, rows = (63, 65), np.arange(70)[:, np.newaxis]
    image = (253 + rows // 35 + (rows + np.arange(136)) % 2).astype(np.uint8)
    image = np.concatenate([image[:34]] * 2 + [image[36:]] * 2)
    image[RNG.random(image.shape) < 1e-3] = 0
    result = run("mean", image, size, nodata=0, holes="fill")
    assert_identical(result, exact_means(image, image != 0, size))
