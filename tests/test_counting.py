"""The CPU's selections that give each lane a window: by counting, and for bytes by rims."""

import definitions
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from support import MODES, assert_identical, check, random_image

import gpufilter as gf
from gpufilter._backends.cpu import lane_histograms
from gpufilter._backends.cpu.selection import by_counting, by_histograms, by_rims


@pytest.fixture(params=[by_counting, by_rims], ids=["counting", "rims"])
def kernel(request):
    return request.param


@pytest.fixture
def counted(kernel, run_by, monkeypatch):
    """Runs a filter by that kernel, whatever that costs."""
    monkeypatch.setattr(kernel, "_cost", lambda *_: 0)
    monkeypatch.setattr(by_histograms, "suits", lambda job: False)
    monkeypatch.setattr(lane_histograms, "_MOST_ROWS", 32)
    return run_by(kernel.emit)


def for_each_kernel(*dtypes):
    cases = [("counting", by_counting, dtype) for dtype in dtypes]
    cases += [("rims", by_rims, dtype) for dtype in dtypes if np.dtype(dtype).itemsize == 1]
    named = [pytest.param(kernel, dtype, id=f"{name}-{dtype}") for name, kernel, dtype in cases]
    return pytest.mark.parametrize(("kernel", "dtype"), named)


def ordered_windows(image, **window):
    return np.sort(definitions.windows(image, **window), axis=-1).astype(image.dtype)


@for_each_kernel("uint8", "int8", "uint16", "int16")
def test_ranks_and_trims_of_several_tiles(counted, dtype):
    image, disc = random_image((35, 600), dtype), gf.disc(3)
    ordered = ordered_windows(image, footprint=disc)
    for rank in 9, 14, 19:
        assert_identical(counted("rank", image, rank=rank, footprint=disc), ordered[..., rank])
    expected = np.rint(ordered[..., 9:-9].mean(axis=-1)).astype(dtype)
    assert_identical(counted("alpha_trimmed_mean", image, trim=18, footprint=disc), expected)


@for_each_kernel("uint8", "int16")
@pytest.mark.parametrize("size", [(3, 84), (11, 23), (16, 16), (128, 128)])
def test_counts_and_sums_that_outgrow_a_lane(counted, dtype, size):
    """A few samples at one end of the type, among many at the other."""
    info, count = np.iinfo(dtype), size[0] * size[1]
    for common, rare in (info.max, info.min), (info.min, info.max):
        image = np.where(np.random.default_rng(0).random((5, 9)) < 0.1, rare, common).astype(dtype)
        ordered = ordered_windows(image, size=size)
        for rank in count // 10, count - count // 10:
            assert_identical(counted("rank", image, rank=rank, size=size), ordered[..., rank])
        expected = np.rint(ordered[..., 10:-10].mean(axis=-1)).astype(dtype)
        assert_identical(counted("alpha_trimmed_mean", image, trim=20, size=size), expected)


@pytest.mark.parametrize("kernel", [by_counting])
def test_bits_that_only_a_border_or_one_tile_has(counted):
    image = random_image((70, 20), "uint16") & 0x0FF0
    image[50:53, 5:9] = 0x2001
    window = {"size": (3, 5), "mode": "constant", "cval": 0x4002}
    assert_identical(counted("median", image, **window), ordered_windows(image, **window)[..., 7])


@pytest.mark.parametrize(
    ("kernel", "name", "dtype", "arguments"),
    [
        (by_counting, "median", "uint8", {"holes": "fill"}),
        (by_counting, "median", "int16", {"even": "mean", "holes": "only"}),
        (by_counting, "percentile", "uint16", {"q": 30, "dtype": "float32"}),
        (by_counting, "alpha_trimmed_mean", "int8", {"trim": 10, "holes": "fill"}),
        (by_counting, "alpha_trimmed_mean", "uint16", {"trim": 18, "dtype": "float64"}),
        (by_rims, "median", "int8", {"even": "mean", "holes": "only"}),
        (by_rims, "percentile", "uint8", {"q": 30, "dtype": "float32"}),
        (by_rims, "alpha_trimmed_mean", "uint8", {"trim": 10, "holes": "fill"}),
    ],
)
def test_missing_samples(counted, name, dtype, arguments):
    image, disc = random_image((9, 140), dtype), gf.disc(3)
    image[:4] = np.iinfo(dtype).max  # the key that a missing sample gets
    valid = np.random.default_rng(0).random(image.shape) < np.linspace(-0.2, 1.2, 140)
    check(counted, name, image, footprint=disc, valid=valid, **arguments)
    image[~valid] = 7
    check(counted, name, image, footprint=disc, nodata=7, **arguments)


@for_each_kernel("uint8", "uint16")
def test_a_mask_is_read_in_the_same_pass(counted, kernel, emitters, dtype):
    image = random_image((9, 30), dtype)
    check(counted, "median", image, footprint=gf.disc(2), valid=image % 3 > 0, mode="shrink")
    assert emitters == [kernel.emit]


def test_a_batch_of_volumes_with_channels(counted):
    volumes, ball = random_image((2, 4, 5, 50, 3), "uint8"), gf.disc(2, 3)
    result = counted("median", volumes, footprint=ball, axes=(1, 2, 3), channel_axis=-1)
    expected = ordered_windows(volumes, footprint=ball[None, ..., None])[..., ball.sum() // 2]
    assert_identical(result, expected)


@given(
    footprint=hnp.arrays(bool, hnp.array_shapes(min_dims=3, max_dims=3, min_side=2, max_side=5)),
    shape=hnp.array_shapes(min_dims=3, max_dims=3, min_side=2, max_side=6),
    mode=st.sampled_from(MODES),
)
def test_any_footprint(counted, footprint, shape, mode):
    footprint[0, 0] = footprint[-1, -1] = True
    check(counted, "median", random_image(shape, "int8"), footprint=footprint, mode=mode, cval=-3)


@pytest.mark.parametrize("kernel", [by_rims])
def test_neighbours_whose_ranks_lie_far_apart_or_at_a_blocks_end(counted):
    rng, disc = np.random.default_rng(0), gf.disc(3)
    patches = rng.choice([0, 14, 15, 16, 31, 127, 128, 239, 240, 254], (5, 12))
    image = (patches.repeat(8, 0).repeat(8, 1) + rng.integers(0, 2, (40, 96))).astype(np.uint8)
    check(counted, "median", image, footprint=disc)
    check(counted, "alpha_trimmed_mean", image, footprint=disc, trim=18, dtype="float64")


@pytest.mark.parametrize(
    ("dtype", "radius", "expected"),
    [
        ("uint8", 3, [by_counting]),
        ("uint8", 18, [by_rims]),
        ("uint8", 90, []),
        ("uint16", 2, [by_counting]),
        ("uint16", 12, []),
    ],
)
def test_which_discs_they_serve(emitters, dtype, radius, expected):
    gf.median(np.zeros((256, 512), dtype), footprint=gf.disc(radius), backend="cpu")
    assert [own for own in (by_counting, by_rims) if own.emit in emitters] == expected


@pytest.mark.parametrize("kernel", [by_rims])
@pytest.mark.parametrize("radius", [73, 150])
def test_counts_that_outgrow_16_bits(counted, radius):
    image, disc = np.array([[255, 255, 255], [0, 255, 254]], np.uint8), gf.disc(radius)
    check(counted, "alpha_trimmed_mean", image, footprint=disc, trim=2000, dtype="float64")
    check(counted, "median", image, footprint=disc, nodata=0, holes="fill")
