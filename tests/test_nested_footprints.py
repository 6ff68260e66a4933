"""Reductions under discs, diamonds and other footprints whose rows are nested."""

import definitions
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import MODES, assert_as_defined, assert_identical, check, random_image
from test_large_selections import assert_within_each_windows_own_scale, hostile_floats
from test_routes import RING, check_each_window, hostile

import gpufilter as gf
from gpufilter._backends import algorithms
from gpufilter._backends.nesting import nested_rows

DIAMOND = abs(np.indices((15, 15)) - 7).sum(axis=0) <= 7


def of_runs(width, *runs):
    return np.array([[first <= column < stop for column in range(width)] for first, stop in runs])


# The longest row is not the middle one, a row is empty, and so are the columns at both ends.
LOPSIDED = of_runs(24, (9, 14), (0, 0), (12, 13), (2, 23), (3, 20), (9, 20), (2, 21), (2, 23))


@pytest.fixture(autouse=True)
def nested_wherever_possible(monkeypatch):
    monkeypatch.setattr("gpufilter._backends.cpu.reductions.footprints._LEAST_GAIN", np.inf)
    monkeypatch.setattr("gpufilter._backends.cpu.reductions.by_rims.way", lambda *_: None)


def test_which_footprints_are_nested():
    for footprint in gf.disc(4), DIAMOND, LOPSIDED:
        assert nested_rows(footprint[None], footprint.shape[1] // 2) is not None
    overlapping, beside_the_pixel = of_runs(5, (0, 4), (2, 5)), of_runs(5, (0, 5), (3, 4))
    for footprint in RING, overlapping, beside_the_pixel, np.tri(5, dtype=bool):
        assert nested_rows(footprint[None], footprint.shape[1] // 2) is None


@pytest.mark.parametrize(
    ("name", "dtype", "footprint"),
    [
        ("maximum", "uint16", DIAMOND),
        ("minimum", "float32", LOPSIDED),
        ("midpoint", "int64", gf.disc(3)),
        ("mean", "int8", LOPSIDED),
        ("mean", "float64", gf.disc(1)),
        ("variance", "float32", DIAMOND),
    ],
    ids=lambda value: value if isinstance(value, str) else str(value.sum()),
)
def test_in_every_mode(run, backend, monkeypatch, name, dtype, footprint):
    """The wide images have a tile between those at the edges, with and without aligned rows."""
    if backend == "cuda":  # runs would suit the narrow ones better
        monkeypatch.setattr("gpufilter._backends.cuda.by_runs.ByRuns.cost_in", lambda *_: np.inf)
    for seed, shape in enumerate([(9, 520), (1, 7), (9, 1), (2, 3), (5, 523)]):
        image = random_image(shape, dtype, seed)
        if image.dtype.kind == "f":
            image[0, 0] = np.nan
        with algorithms.noting() as notes:
            check(run, name, image, footprint=footprint, mode=MODES[seed], cval=1)
        assert backend != "cuda" or notes[0].startswith("reduce_nested")


@pytest.mark.parametrize(
    ("name", "width", "kernel"),
    [
        ("maximum", 64, "reduce_runs"),
        ("maximum", 1900, "reduce_nested"),
        ("mean", 64, "reduce_nested"),
    ],
)
def test_the_width_picks_the_gpus_way_unless_the_order_shows(cp, name, width, kernel):
    with algorithms.noting() as notes:
        getattr(gf, name)(cp.zeros((64, width), np.float32), footprint=gf.disc(7))
    assert notes[0].startswith(kernel)


@pytest.mark.parametrize(("dtype", "channels"), [("uint8", 3), ("float32", 4), ("float64", 1)])
def test_a_footprint_wider_than_a_warp(run, dtype, channels):
    footprint = of_runs(261, (100, 170), (3, 250), (0, 261), (130, 131), (40, 200))
    image = random_image((3, 700 // channels, channels), dtype)
    result = run("mean", image, footprint=footprint, channel_axis=-1, mode="wrap")
    expected = definitions.mean(image, footprint=footprint[..., None], mode="wrap")
    assert_as_defined("mean", image, result, expected)


def test_a_ball_with_a_constant_border_before_its_layers(run):
    image, modes = random_image((4, 5, 520), "int16"), ("constant", "mirror", "wrap")
    check(run, "mean", image, footprint=gf.disc(3, 3), mode=modes, cval=-7)


def test_sums_leave_nothing_behind(run):
    check_each_window(run, "mean", hostile((40, 64)), 13, footprint=gf.disc(6))


@pytest.mark.parametrize(("dtype", "trim"), [("float32", 2), ("float32", 8), ("float64", 4)])
def test_a_trimmed_sample_leaves_no_trace(run, dtype, trim):
    assert_within_each_windows_own_scale(run, hostile_floats(dtype), trim, footprint=gf.disc(17))


@pytest.mark.parametrize("name", ["mean", "variance", "maximum"])
def test_missing_samples(run, name):
    image = random_image((20, 70), "float32")
    valid = np.random.default_rng(0).random(image.shape) < np.linspace(-0.4, 1.2, 70)
    check(run, name, image, footprint=DIAMOND, valid=valid, holes="fill", mode="shrink")
    image[~valid] = 7
    check(run, name, image, footprint=DIAMOND, nodata=7)


@pytest.mark.parametrize("radius", [127, 128])
def test_the_longest_sums_in_float32(run, radius):
    """Equal terms round alike, so their errors add up."""
    for value in np.float32([0.1, 1.9999, 3e38]):
        result = run("mean", np.full((1, 3), value), footprint=gf.disc(radius))
        np.testing.assert_allclose(result, value, rtol=1e-5)


@pytest.mark.parametrize(
    ("dtype", "footprint"),
    [
        *(("uint8", gf.disc(radius)) for radius in (9, 10, 63, 64, 127, 128)),
        ("int8", gf.disc(10)),
        ("int8", of_runs(5, (1, 4), *[(0, 5)] * 255)),
        ("int16", gf.disc(145)),
    ],
    ids=lambda value: value if isinstance(value, str) else str(len(value)),
)
def test_columns_whose_sums_are_narrower_than_the_windows(run, dtype, footprint):
    image, info = random_image((2, 5), dtype), np.iinfo(dtype)
    image[0, 1] = 7
    check(run, "mean", image, footprint=footprint)
    check(run, "mean", image, footprint=footprint, nodata=7)
    ends = np.array([info.min, info.max], dtype).reshape(2, 1, 1)
    assert_identical(run("mean", ends, footprint=footprint, axes=(1, 2)), ends)


def test_the_bits_depend_on_the_window_alone(run):
    image = random_image((24, 540), "float32")
    whole, part = (run("mean", own, footprint=DIAMOND) for own in (image, image[3:, 11:].copy()))
    assert_identical(part[7:, 7:], whole[10:, 18:])


@given(st.data())
def test_any_nested_footprint(data):
    rows, columns = data.draw(st.integers(1, 6)), data.draw(st.integers(2, 11))
    sides = st.integers(0, columns // 2), st.integers(0, (columns - 1) // 2)
    lefts, rights = (sorted(data.draw(st.tuples(*[side] * rows))) for side in sides)
    runs = [(columns // 2 - a, columns // 2 + 1 + b) for a, b in zip(lefts, rights, strict=True)]
    footprint = of_runs(columns, *data.draw(st.permutations(runs)))
    assert nested_rows(footprint[None], columns // 2) is not None
    image = random_image((5, 150), "int16")
    result = gf.mean(image, footprint=footprint, backend="cpu")
    assert_as_defined("mean", image, result, definitions.mean(image, footprint=footprint))
