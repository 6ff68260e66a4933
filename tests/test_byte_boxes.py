"""The CPU's means of bytes under a large box, which take four samples to a lane."""

import definitions
import numpy as np
import pytest
from support import MODES, assert_identical, cpu_tier, forget_launches, random_image

import gpufilter as gf
from gpufilter._backends.cpu.launch import Launch
from gpufilter._backends.cpu.reductions import byte_boxes


@pytest.fixture(autouse=True)
def only_that_kernel_runs(monkeypatch):
    emitters, call = set(), Launch.__call__
    monkeypatch.setattr(
        Launch, "__call__", lambda own, *a: emitters.add(own.design.emitter) or call(own, *a)
    )
    forget_launches()
    with cpu_tier("special"):
        yield
    assert emitters == {byte_boxes.emit}


def assert_exact(image, size, **border):
    widths = [(side // 2, (side - 1) // 2) for side in (*size, 1)]
    totals = definitions.extend(image, widths, **border).astype(np.int64)
    for axis, side in enumerate(size):
        totals = np.lib.stride_tricks.sliding_window_view(totals, side, axis).sum(axis=-1)
    expected = np.rint(totals / np.prod(size)).astype(np.uint8)
    assert_identical(gf.mean(image, size, channel_axis=-1, backend="cpu", **border), expected)


@pytest.mark.parametrize("channels", [1, 2, 3])
@pytest.mark.parametrize("size", [(17, 17), (15, 18), (16, 19), (258, 20)])
def test_every_phase_of_the_window_and_the_width(size, channels):
    for width in 1, 2, 31, 32, 33, 70, 8300:
        assert_exact(random_image((5, width, channels), "uint8"), size)


@pytest.mark.parametrize("mode", MODES)
def test_borders_and_several_tiles(mode):
    assert_exact(random_image((700, 410, 1), "uint8"), (21, 45), mode=mode, cval=200)


@pytest.mark.parametrize("rows", [257, 258])
def test_columns_at_the_brim_of_16_bits(rows):
    image = np.full((3, 50, 1), 255, np.uint8)
    image[:, 25:] = 254
    assert_exact(image, (rows, 21))


def test_prefixes_that_wrap():
    image = random_image((2, 9000, 1), "uint8") | 240
    assert_exact(image, (3001, 17))


def assert_exact_with_gaps(image, is_valid, size, holes="keep", *, as_nodata=False, **border):
    widths = [(side // 2, (side - 1) // 2) for side in (*size, 1)]
    weights = definitions.extend(is_valid, widths, **border | {"cval": 1}).astype(np.int64)
    sums = np.stack([definitions.extend(image, widths, **border) * weights, weights])
    for axis, side in enumerate(size, start=1):
        sums = np.lib.stride_tricks.sliding_window_view(sums, side, axis).sum(axis=-1)
    means = np.rint(sums[0] / np.maximum(sums[1], 1)).astype(np.uint8)
    changes = {"keep": is_valid, "fill": sums[1] > 0, "only": ~is_valid & (sums[1] > 0)}[holes]
    gaps = {"nodata": 7} if as_nodata else {"valid": is_valid}
    result = gf.mean(image, size, channel_axis=-1, backend="cpu", holes=holes, **gaps, **border)
    assert_identical(result, np.where(changes, means, image))


def with_gaps(shape):
    """Scattered ones, and a stretch that holds whole windows."""
    image = random_image(shape, "uint8")
    image[np.random.default_rng(0).random(shape) < 0.3] = image[:, 20:60] = 7
    return image, image != 7


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("size", [(1, 4), (3, 5), (16, 18), (256, 19)])
def test_gaps_at_every_phase(size, channels):
    for width in 1, 33, 70, 4300:
        assert_exact_with_gaps(*with_gaps((5, width, channels)), size, "fill")


@pytest.mark.parametrize("holes", ["keep", "fill", "only"])
@pytest.mark.parametrize("as_nodata", [False, True])
def test_holes(holes, as_nodata):
    assert_exact_with_gaps(*with_gaps((300, 410, 1)), (9, 15), holes, as_nodata=as_nodata)


@pytest.mark.parametrize("mode", MODES)
def test_gaps_at_the_borders(mode):
    assert_exact_with_gaps(*with_gaps((9, 70, 1)), (21, 13), mode=mode, cval=200)


@pytest.mark.parametrize("size", [(63, 65), (64, 64), (255, 5), (255, 257), (256, 257)], ids=str)
def test_sums_and_counts_at_their_brims(size):
    image = np.full((3, 600, 1), 255, np.uint8)
    image[:, 450::2] = 254
    is_valid = np.ones(image.shape, bool)
    is_valid[1, -1] = False
    assert_exact_with_gaps(image, is_valid, size)
