"""Boxes that are too wide for a GPU's block, and so take an axis at a time."""

import functools

import definitions
import numpy as np
import pytest
from support import (
    MODES,
    assert_as_defined,
    assert_identical,
    check_by,
    forget_launches,
    random_image,
)

import gpufilter as gf
from gpufilter._backends import algorithms
from gpufilter._plan import tiling

pytestmark = pytest.mark.usefixtures("whole_windows")

check_long = functools.partial(check_by, "reduce_long")


@pytest.mark.parametrize("rows", [15, 16, 23, 24, 47, 88])
def test_every_make_up_of_a_middle(run, backend, rows):
    check_long(run, backend, "mean", random_image((27, 3), "int16"), size=(rows, 1100 + rows))


@pytest.mark.parametrize(("columns", "kernel"), [(101, "reduce_strip"), (141, "reduce_long")])
def test_float64_leaves_its_strips_early(run, backend, columns, kernel):
    image = random_image((2, 150), "float64")
    check_by(kernel, run, backend, "variance", image, size=(33, columns))


@pytest.mark.parametrize(("columns", "kernel"), [(889, "reduce_tile"), (893, "reduce_long")])
def test_a_flat_box_keeps_its_tile_longer(run, backend, columns, kernel):
    image = random_image((3, 160), "uint8")
    check_by(kernel, run, backend, "minimum", image, size=(7, columns), mode="constant", cval=99)


@pytest.mark.parametrize(("columns", "kernel"), [(501, "reduce_strip"), (521, "reduce_long")])
def test_a_tall_box_leaves_its_strips_early(run, backend, columns, kernel):
    image = random_image((2, 520), "float32")
    forget_launches()
    with algorithms.noting() as notes:
        result = run("minimum", image, (257, columns))
    assert backend != "cuda" or notes[-1].startswith(kernel)
    assert_identical(
        result, np.tile(definitions.minimum(image.min(axis=0), columns), (2, 1)).astype("f4")
    )


@pytest.mark.parametrize(
    ("name", "dtype", "arguments", "kernel"),
    [
        ("mean", "uint8", {"size": (5, 821), "nodata": 7}, "reduce_tile"),
        ("mean", "float32", {"size": (16, 257), "nodata": 7, "mode": "shrink"}, "reduce_tile"),
        ("mean", "int16", {"size": (13, 303), "nodata": 7, "holes": "fill"}, "reduce_strip"),
        ("variance", "float32", {"size": (3, 129), "mode": "wrap"}, "reduce_tile"),
        ("variance", "float32", {"size": (35, 131), "mode": "constant"}, "reduce_strip"),
    ],
)
def test_half_a_band_holds_twice_the_columns(run, backend, name, dtype, arguments, kernel):
    image = random_image((9, 403), dtype)
    image[2:7, 100:300:2] = 7
    check_by(kernel, run, backend, name, image, **arguments)


@pytest.mark.parametrize("mode", MODES)
def test_borders(run, backend, mode):
    image = random_image((2, 1001), "uint8")
    check_long(run, backend, "mean", image, size=(17, 903), mode=mode, cval=200)


@pytest.mark.parametrize(
    ("name", "dtype", "arguments"),
    [
        ("mean", "uint16", {"nodata": 7, "holes": "fill"}),
        ("mean", "float32", {"nodata": 7}),
        ("minimum", "int64", {}),
        ("midpoint", "float32", {}),
        ("variance", "float32", {}),
        ("mmse", "uint8", {}),
        ("alpha_trimmed_mean", "float32", {"trim": 8, "nodata": 7}),
        ("alpha_trimmed_mean", "float64", {"trim": 6}),  # states so large take shorter runs
    ],
)
def test_formulas(run, backend, name, dtype, arguments):
    image = random_image((2, 930), dtype)
    image[:, 100:400:3] = 7
    check_long(run, backend, name, image, size=(2, 901), **arguments)


@pytest.mark.parametrize("stranger", [np.nan, np.inf, 1e36])
def test_a_sample_stays_inside_its_windows(run, stranger):
    signal = np.zeros((8, 1500), np.float32)
    places = 700 + np.arange(8)
    signal[range(8), places] = stranger
    is_reached = abs(np.arange(1500) - places[:, None]) <= 250
    assert_identical(run("mean", signal, (1, 501)) != 0, is_reached)


@pytest.mark.parametrize("scratch_bytes", [1, 3000, 9000])
def test_lines_take_turns_where_their_totals_are_many(simulator, monkeypatch, scratch_bytes):
    from gpufilter._backends.cuda import launch

    image = random_image((3, 9, 11, 2), "uint8")
    arguments = {"size": (70, 1100), "channel_axis": -1, "mode": "wrap"}
    monkeypatch.setattr(launch, "MOST_SCRATCH_BYTES", scratch_bytes)
    monkeypatch.setattr(launch, "blocks_at_once", lambda *costs: 1)
    forget_launches()
    with simulator.counting() as launches:
        result = gf.mean(image, backend="cuda", **arguments)
    forget_launches()
    assert [work.kernel for work in launches].count("reduce_long") > 4
    assert_identical(result, gf.mean(image, backend="numpy", **arguments))


def test_tiles_add_floats_as_the_whole_image_does(cp, tmp_path, monkeypatch):
    signal = random_image((1, 40_000), "float64")
    np.save(tmp_path / "signal.npy", signal)
    whole = gf.mean(signal, (1, 448), backend="cuda")
    monkeypatch.setattr(tiling, "MAPPED_TILE_BYTES", 2**16)
    mapped = np.load(tmp_path / "signal.npy", mmap_mode="r")
    assert_identical(np.asarray(gf.mean(mapped, (1, 448), backend="cuda")), whole)


@pytest.mark.parametrize(
    "size", [(257, 257), (3, 800), (2048, 3), (5000, 3), (1, 66_048), (1, 66_049)]
)
def test_rounding_errors_of_like_samples_do_not_build_up(run, size):
    levels = np.random.default_rng(0).uniform(1, 2, (6, 1, 1)).astype(np.float32)
    images = np.broadcast_to(levels, (6, 2, 3))
    np.testing.assert_allclose(run("mean", images, size, axes=(1, 2)), images, 1e-5)


@pytest.mark.parametrize("dtype", ["uint16", "int16", "int8"])
@pytest.mark.parametrize("size", [(15, 15), (15, 18), (63, 63), (255, 255), (258, 258), (258, 600)])
def test_sums_with_gaps_at_the_ends_of_their_type(run, dtype, size):
    """Each window wraps around its image a whole number of times."""
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    images = random_image((5, 3, 3), dtype)
    images[:3] = np.array([low, high, high]).reshape(3, 1, 1)
    images[2, 0] = images[3:, 1, 1] = 7
    images[2, 1] = high - 1  # a tie
    means = np.ma.masked_equal(images, 7).mean(axis=(1, 2), keepdims=True)
    expected = np.where(images == 7, 7, np.rint(means)).astype(dtype)
    assert_identical(run("mean", images, size, axes=(1, 2), nodata=7, mode="wrap"), expected)


@pytest.mark.parametrize("name", ["variance", "midpoint"])
def test_the_cpu_takes_narrow_tiles_under_a_very_tall_box(name):
    image = random_image((3, 150), "float64")
    result = getattr(gf, name)(image, (2101, 2), backend="cpu")
    assert_as_defined(name, image, result, getattr(definitions, name)(image, (2101, 2)))
