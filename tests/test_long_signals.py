"""Ranks of windows along one line, up to lengths that a GPU folds into two dimensions."""

import numpy as np
import pytest
from support import MODES, assert_identical, check, check_by, random_image

from gpufilter._backends import algorithms


@pytest.mark.parametrize("dtype", ["int8", "uint16", "float32", "float64"])
@pytest.mark.parametrize(("shape", "size"), [((1, 1100), 151), ((9, 130), 401)])
def test_tiles_of_one_row(run, backend, dtype, shape, size):
    image = random_image(shape, dtype)
    if image.dtype.kind == "f":
        image[0, 20] = np.nan
    check_by("select_bitplanes, 1×", run, backend, "median", image, size=(1, size))


@pytest.mark.parametrize(("size", "how"), [(2944, "1×"), (2945, "folded"), (3008, "folded")])
def test_either_side_of_folding(run, backend, size, how):
    check_by(how, run, backend, "percentile", random_image(380, "uint16"), size=size, q=30)


@pytest.mark.parametrize("mode", MODES)
def test_borders_of_a_folded_line(run, backend, mode):
    signal = random_image(381, "uint8")
    check_by("folded", run, backend, "median", signal, size=3001, mode=mode, cval=200)


def test_a_nan_stays_inside_its_folded_windows(run):
    signal = random_image(3300, "float32")
    signal[1650] = np.nan
    assert_identical(np.isnan(run("median", signal, 3001)), abs(np.arange(3300) - 1650) <= 1500)


@pytest.mark.parametrize("holes", ["keep", "fill"])
def test_gaps_in_folded_lines(run, backend, holes):
    image = random_image((2, 380), "int16")
    image[:, 30:200:3] = 7
    arguments = {"size": (1, 3001), "nodata": 7, "holes": holes, "mode": "shrink"}
    check_by("folded", run, backend, "median", image, **arguments)


@pytest.mark.parametrize("size", [(1, 3001, 1), (3001, 1, 1)], ids=str)
def test_folded_rows_and_columns_with_channels(run, backend, size):
    image = np.moveaxis(random_image((380, 2, 2), "uint8"), 0, size.index(3001))
    check_by("folded", run, backend, "median", image, size=size, mode="wrap")


@pytest.mark.parametrize("size", [255, 1001, 3001])
@pytest.mark.parametrize("dtype", ["uint8", "float32"])
def test_long_trims_of_nearly_equal_samples(run, dtype, size):
    signal = np.full(380, 201.37).astype(dtype)
    signal[::7], signal[1::7] = 200, 203
    check(run, "alpha_trimmed_mean", signal, size=size, trim=size // 10 * 2)


@pytest.mark.parametrize(
    ("name", "dtype", "channels", "arguments"),
    [
        ("gaussian", "uint8", 1, {"sigma": (0, 2)}),
        ("gaussian", "float32", 3, {"sigma": (0, 1), "mode": "constant", "cval": 9}),
        ("mean", "uint8", 1, {"size": (1, 9), "nodata": 7}),
        ("mean", "float32", 1, {"size": (1, 101), "mode": "shrink"}),
        ("variance", "float32", 3, {"size": (1, 6), "mode": "wrap"}),
    ],
)
@pytest.mark.parametrize("length", [1304, 1299])
def test_a_few_signals_have_the_bits_of_many(
    run, backend, name, dtype, channels, arguments, length
):
    """The GPU takes them a row at a time."""
    signals = random_image((4, length, channels), dtype)
    signals[:, ::5] = 7
    with algorithms.noting() as notes:
        few = run(name, signals[:2], channel_axis=-1, **arguments)
    assert backend != "cuda" or ", 1×" in notes[-1], notes
    assert_identical(few, run(name, signals, channel_axis=-1, **arguments)[:2])


@pytest.mark.parametrize(
    ("name", "dtype", "arguments"),
    [
        ("median", "uint8", {"size": 6, "nodata": 7}),
        ("alpha_trimmed_mean", "float32", {"size": 7, "mode": "wrap"}),
        ("hampel", "float32", {"size": 5, "mode": "constant", "cval": 9}),
    ],
)
def test_networks_and_stencils_on_a_few_signals(run, backend, name, dtype, arguments):
    signals = random_image((4, 2100), dtype)  # the CPU trims fewer floats in another order
    signals[:, ::5] = 7
    with algorithms.noting() as notes:
        few = run(name, signals[:2], axes=-1, **arguments)
    assert backend != "cuda" or any("select_network, 1×1024" in note for note in notes), notes
    assert_identical(few, run(name, signals, axes=-1, **arguments)[:2])
    check(run, name, signals[0], **arguments)
