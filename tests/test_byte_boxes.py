"""The CPU's means of bytes whose sums need 32 bits, which take four samples to a lane."""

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
