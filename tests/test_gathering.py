"""The CPU's selection that gathers each window, and sorts it by a network from a table."""

import itertools

import definitions
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from support import MODES, assert_identical, check, cpu_tier, random_image

import gpufilter as gf
from gpufilter._backends.cpu.selection import by_counting, by_gathering
from gpufilter._backends.cpu.selection.exchanges import exchanges

# Two rings of rows, a row on its own, and no sample at the centre.
SCATTERED = np.random.default_rng(0).random((9, 7)) < 0.5
SCATTERED[[2, 4, 5]] = False
SCATTERED[3, 0] = True


@pytest.fixture
def gathered(run_by, monkeypatch):
    """Runs a filter by that kernel, whatever that costs."""
    monkeypatch.setattr(by_gathering, "_cost", lambda *_: 0)
    monkeypatch.setattr(by_gathering, "_ROW_BYTES", 0)
    monkeypatch.setattr(by_counting, "suits", lambda job: False)
    return run_by(by_gathering.emit)


def hostile_image(shape, dtype):
    image = random_image(shape, dtype)
    image[:, 40:55] = image[:, 40:55] // 50  # ties
    if image.dtype.kind == "f":
        image[[1, 7, 8, 6, 2], [3, 20, 60, 45, 33]] = np.nan, np.inf, -np.nan, -np.inf, 1e30
    return image


def sorted_by(pairs, wires):
    for low, high in pairs:
        wires[[low, high]] = np.sort(wires[[low, high]], axis=0)
    return wires


@pytest.mark.parametrize("count", range(1, 14))
def test_a_table_finds_each_rank_of_all_zeros_and_ones(count):
    """Such a network finds it among any values."""
    wires = np.array(list(itertools.product((0, 1), repeat=count)), np.uint8).T
    for rank in range(count):
        found = sorted_by(exchanges(count, rank, rank), wires.copy())
        assert_identical(found[rank], np.sort(wires, axis=0)[rank])


@given(st.integers(14, 300), st.floats(0, 1), st.floats(0, 1))
def test_a_table_sorts_any_span_of_ranks(count, one_end, other_end):
    first, last = sorted(int(end * (count - 1)) for end in (one_end, other_end))
    wires = np.random.default_rng(count).random((count, 20))
    found = sorted_by(exchanges(count, first, last), wires.copy())
    assert_identical(found[first : last + 1], np.sort(wires, axis=0)[first : last + 1])


@pytest.mark.parametrize("dtype", ["uint8", "int16", "uint32", "int64", "float32", "float64"])
def test_ranks_and_trims_of_several_tiles(gathered, dtype):
    image = hostile_image((12, 600), dtype)
    for rank in 1, 9, -2:
        check(gathered, "rank", image, footprint=SCATTERED, rank=rank)
    check(gathered, "alpha_trimmed_mean", image, footprint=SCATTERED, trim=6)
    check(gathered, "median", image, footprint=np.eye(6, dtype=bool), even="mean")


@pytest.mark.parametrize(
    ("name", "dtype", "arguments"),
    [
        ("median", "float32", {}),
        ("median", "float64", {"even": "mean", "holes": "only"}),
        ("percentile", "uint32", {"q": 30, "dtype": "float32", "holes": "fill"}),
        ("alpha_trimmed_mean", "int8", {"trim": 6, "holes": "fill"}),
        ("alpha_trimmed_mean", "float32", {"trim": 6, "holes": "fill"}),
    ],
)
def test_missing_samples(gathered, name, dtype, arguments):
    image, disc = hostile_image((13, 140), dtype), gf.disc(2)
    if image.dtype.kind != "f":
        image[:4] = np.iinfo(dtype).max  # the key that a missing sample gets
    valid = np.random.default_rng(0).random(image.shape) < np.linspace(-0.2, 1.2, 140)
    for footprint in disc, SCATTERED:
        check(gathered, name, image, footprint=footprint, valid=valid, **arguments)
        marked = np.where(valid, image, 7)
        check(gathered, name, marked, footprint=footprint, nodata=7, **arguments)


def test_a_mask_is_read_in_the_same_pass(gathered, emitters):
    image = random_image((9, 30), "int32")
    check(gathered, "median", image, footprint=gf.disc(2), valid=image % 3 > 0, mode="shrink")
    assert emitters == [by_gathering.emit]


def test_it_has_the_bits_of_a_compiled_network(gathered):
    image = hostile_image((12, 70), "float32")
    image[4:9, 5:15] = np.where(np.random.default_rng(0).random((5, 10)) < 0.5, 0.0, -0.0)
    for arguments in {}, {"nodata": np.nan, "even": "mean"}, {"valid": image != np.inf}:
        general = gathered("median", image, size=(3, 4), **arguments)
        with cpu_tier("special"):
            special = gf.median(image, (3, 4), backend="cpu", **arguments)
        assert general.tobytes() == special.tobytes()


def test_a_long_sum_of_float32_stays_accurate(gathered):
    image = np.full((3, 4), 201.37, np.float32)
    result = gathered("alpha_trimmed_mean", image, size=(31, 33), trim=20)
    np.testing.assert_allclose(result, image, rtol=2e-7)


def test_the_middle_of_large_integers_stays_exact(gathered):
    image = 2**62 + np.random.default_rng(0).integers(0, 9, (6, 20))
    result = gathered("alpha_trimmed_mean", image, footprint=gf.disc(1), trim=4)
    assert_identical(result, gf.median(image, footprint=gf.disc(1), backend="numpy"))


@given(
    footprint=hnp.arrays(bool, hnp.array_shapes(min_dims=3, max_dims=3, min_side=2, max_side=5)),
    shape=hnp.array_shapes(min_dims=3, max_dims=3, min_side=2, max_side=6),
    mode=st.sampled_from(MODES),
)
def test_any_footprint(gathered, footprint, shape, mode):
    footprint[0, 0] = footprint[-1, -1] = True
    image = random_image(shape, "float32")
    check(gathered, "median", image, footprint=footprint, mode=mode, cval=-3)


def test_a_batch_of_volumes_with_channels(gathered):
    volumes, ball = random_image((2, 4, 5, 50, 3), "int32"), gf.disc(2, 3)
    result = gathered("median", volumes, footprint=ball, axes=(1, 2, 3), channel_axis=-1)
    ordered = np.sort(definitions.windows(volumes, footprint=ball[None, ..., None]), axis=-1)
    assert_identical(result, ordered[..., ball.sum() // 2].astype(np.int32))


@pytest.mark.parametrize(
    ("dtype", "footprint", "is_gathered"),
    [
        ("float32", np.eye(31), True),
        ("float32", gf.disc(2), True),
        ("float32", gf.disc(12), False),
        ("uint8", np.eye(31), False),
        ("uint8", np.kron(np.eye(5), np.eye(60)[:1] * np.eye(60)[:, :1]), True),
    ],
)
def test_which_windows_it_serves(emitters, dtype, footprint, is_gathered):
    gf.median(np.zeros((256, 512), dtype), footprint=footprint.astype(bool), backend="cpu")
    assert (by_gathering.emit in emitters) == is_gathered


def test_a_mask_holds_when_a_sorted_tile_takes_over():
    """A brief call gathers, which reads the mask itself. The later kernel does not."""
    image = random_image((8, 20), "float32")
    valid = np.random.default_rng(0).random(image.shape) < 0.7
    expected = definitions.median(image, size=(21, 23), valid=valid).astype(np.float32)
    for tier in "general", "special":
        with cpu_tier(tier):
            assert_identical(gf.median(image, (21, 23), valid=valid, backend="cpu"), expected)
