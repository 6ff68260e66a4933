"""PNG's row filters against the standard's definitions."""

import itertools
import zlib

import numpy as np
import pytest
from support import assert_identical, random_image

from gpufilter._backends.cpu import row_filters
from gpufilter._files import png_pixels

PIXELS = [*itertools.product(["uint8", "uint16"], [1, 2, 3, 4])]


def paeth(left, above, corner):
    to_left, to_above, to_corner = (abs(left + above - corner - x) for x in (left, above, corner))
    other = np.where(to_above <= to_corner, above, corner)
    return np.where((to_left <= to_above) & (to_left <= to_corner), left, other)


def lines_of(image, filters):
    """Each row as PNG stores it, behind the number of its filter."""
    step = image[0, 0].nbytes
    rows = image.astype(image.dtype.newbyteorder(">")).view(np.uint8).reshape(len(image), -1)
    padded = np.pad(rows, ((1, 0), (step, 0))).astype(int)
    left, above, corner = padded[1:, :-step], padded[:-1, step:], padded[:-1, :-step]
    predictions = [0, left, above, (left + above) // 2, paeth(left, above, corner)]
    filters = np.asarray(filters)[:, None]
    return np.hstack([filters, rows - np.choose(filters, predictions)]).astype(np.uint8)


def decoded(image, filters):
    stream = zlib.compress(lines_of(image, filters), 1)
    return png_pixels.decoded(row_filters, stream, image.shape, image.dtype)


@pytest.mark.parametrize("vector_bytes", [16, 32, 64])
@pytest.mark.parametrize(("dtype", "channels"), PIXELS)
def test_rows_with_any_mixture_of_filters_are_restored(
    processor_with, vector_bytes, dtype, channels
):
    processor_with(vector_bytes=vector_bytes)  # LLVM splits what is too wide for this one
    random = np.random.default_rng(0)
    for seed, width in enumerate([1, 2, 7, 8, 9, 63, 64, 65, 127, 128, 131]):
        image = random_image((random.integers(8, 40), width, channels), dtype, seed)
        for kinds in [0, 1, 2, 3, 4], [4], [0, 2], [0, 2] * 8 + [3]:
            assert_identical(decoded(image, random.choice(kinds, len(image))), image)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("dtype", "channels"), PIXELS)
@pytest.mark.parametrize("predict", [row_filters.paeth, png_pixels._paeth])
def test_rows_are_stored_by_paeths_filter(predict, dtype, channels, order):
    image = random_image((5, 131, channels), dtype).astype(np.dtype(dtype).newbyteorder(order))
    expected = lines_of(image, [4] * 5)[1:]
    predict(image.reshape(5, -1), lines := np.empty_like(expected), channels)
    assert_identical(lines, expected)


def test_paeths_choice_among_any_three_bytes():
    corner, above = np.indices((256, 256), np.int16).reshape(2, -1)
    rows = np.zeros((2, 2 * corner.size), np.uint8)
    rows[0, ::2], rows[0, 1::2] = corner, above
    line = np.empty((1, rows.shape[1] + 1), np.uint8)
    for left in range(256):
        rows[1, ::2] = left
        row_filters.paeth(rows, line, 1)
        assert_identical(-line[0, 2::2], paeth(left, above, corner).astype(np.uint8))


def test_an_image_of_few_rows_is_left_to_libpng():
    assert decoded(random_image((7, 200, 3), "uint8"), [4] * 7) is None
