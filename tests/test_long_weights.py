"""Separable weights that are too long for a GPU's block, and sweeps that it cuts into pieces."""

import definitions
import numpy as np
import pytest
import scipy.ndimage
from support import (
    MODES,
    assert_as_defined,
    assert_identical,
    check,
    check_by,
    cpu_tier,
    forget_launches,
    random_image,
)

import gpufilter as gf
from gpufilter import _backends, ndimage
from gpufilter._plan import tiling
from gpufilter._plan.call import Probe
from gpufilter._procedures import normalised

pytestmark = pytest.mark.usefixtures("whole_windows")

RNG = np.random.default_rng(0)


def line_of(size):
    weights = RNG.normal(1, 1, size)
    return weights / abs(weights).sum()


@pytest.mark.parametrize(
    ("size", "kernel"), [(255, "reduce_tile"), *((n, "weigh_long") for n in (256, 258, 287, 289))]
)
def test_every_make_up_of_the_steps(run, backend, size, kernel):
    image, weights = random_image((2, 293), "float32"), line_of(size)[None]
    check_by(kernel, run, backend, "correlate", image, weights=weights)


@pytest.mark.parametrize(("size", "kernel"), [(15_000, "weigh_long"), (16_000, "reduce_axis")])
def test_no_block_takes_so_long_that_a_driver_would_reset(run, backend, size, kernel):
    image = random_image((1, 3), "float64")
    check_by(kernel, run, backend, "correlate", image, weights=line_of(size)[None])


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("shape", "size"), [((131, 17), (201, 1)), ((3, 7), (33, 195))])
def test_borders(run, backend, mode, shape, size):
    image = random_image(shape, "float32")
    check_by("weigh_long", run, backend, "binomial", image, size=size, mode=mode, cval=200)


@pytest.mark.parametrize("dtype", ["uint8", "int16", "int32", "float64"])
@pytest.mark.parametrize("gaps", [{}, {"nodata": 7}, {"nodata": 7, "holes": "fill"}], ids=str)
def test_types_and_gaps(run, backend, dtype, gaps):
    image = random_image((2, 70, 3), dtype)
    image[:, 10:50:3] = 7
    size = 227 if gaps else 259
    check_by("weigh_long", run, backend, "gaussian", image, sigma=(0, 9, 0), size=size, **gaps)


@pytest.mark.parametrize("gaps", [{"nodata": 7}, {"mode": "shrink"}], ids=str)
def test_the_longest_flat_window_with_gaps_in_one_pass(run, backend, gaps):
    image = random_image((3, 240), "float32")
    image[:, 10:50:3] = 7
    check_by("reduce_tile", run, backend, "gaussian", image, sigma=(0.2, 28), **gaps)


@pytest.mark.parametrize("stranger", [np.nan, np.inf, 1e36])
def test_a_sample_stays_inside_its_windows(run, stranger):
    signal = np.zeros((16, 560), np.float32)
    places = 250 + np.arange(16)
    signal[range(16), places] = stranger
    is_reached = abs(np.arange(560) - places[:, None]) <= 133
    weights = np.linspace(1, 2, 267)[None] / 400
    assert_identical(run("correlate", signal, weights) != 0, is_reached)


@pytest.mark.parametrize("sizes", [(1, 385), (5, 386), (300, 7)], ids=str)
def test_both_kinds_of_cpu_kernel_add_alike(sizes):
    image, weights = random_image((9, 40), "float32"), np.outer(*map(line_of, sizes))
    results = []
    for tier in "general", "special":
        with cpu_tier(tier):
            results.append(gf.correlate(image, weights, backend="cpu"))
    assert_identical(*results)
    assert_as_defined("correlate", image, results[0], definitions.correlate(image, weights))


@pytest.mark.parametrize("size", [256, 257, 3000, 66_048])
def test_rounding_errors_under_like_weights_do_not_build_up(run, size):
    levels = RNG.uniform(1, 2, (6, 1)).astype(np.float32)
    np.testing.assert_allclose(run("correlate", levels, np.full((1, size), 1 / size)), levels, 1e-5)


@pytest.mark.parametrize("size", [257, 3001, 16_385])
@pytest.mark.parametrize("nodata", [None, -1])
def test_rounding_errors_of_like_samples_do_not_build_up(run, size, nodata):
    levels = np.append(RNG.uniform(1, 2, 5), np.finfo(np.float32).max).astype(np.float32)
    images = np.repeat(levels[:, None], 3, axis=1)
    result = run("gaussian", images, (0, (size - 1) / 8), nodata=nodata)
    np.testing.assert_allclose(result, images, 1e-5)


@pytest.mark.parametrize(
    ("dtype", "sigma"),
    [
        *(("uint8", sigma) for sigma in (12.2, 12.4, 33, 512, 513)),
        ("int8", 32),
        *(("uint16", sigma) for sigma in (20, 20.2, 33, 45)),
    ],
)
def test_sweeps_of_bright_even_rows_round_closely(run, dtype, sigma):
    """Like samples round alike, so their errors add up. A dip gives the results all fractions."""
    limits = np.iinfo(dtype)
    levels = np.random.default_rng(0).integers(limits.max // 2, limits.max, (48, 1))
    image = np.repeat(levels, 200, axis=1).astype(dtype)
    image[:, 100 : 100 + int(sigma) // 8] -= 60
    check(run, "gaussian", image, sigma=(0, sigma), mode="nearest")


@pytest.mark.parametrize("sigma", [12.4, 32])
def test_sweeps_of_bytes_stay_close_on_stripes(run, sigma):
    """Those in step with the weights' errors would show them most."""
    periods = np.arange(3, 19)[:, None] * sigma / 6
    stripes = (np.cos(2 * np.pi * np.arange(120) / periods) > 0) * np.uint8(255)
    check(run, "gaussian", stripes, sigma=(0, sigma), mode="mirror")


@pytest.mark.parametrize(("longest", "kernel"), [(265, "weigh_long"), (264, "sweep")])
def test_a_hole_may_rest_on_the_faintest_weight(run, backend, longest, kernel, monkeypatch):
    if backend == "cuda":
        monkeypatch.setattr(_backends.load("cuda"), "longest_float32_weights", longest)
        normalised._sums_for.cache_clear()
    image = random_image((2, 300), "float32")
    image[:, 3:] = -9
    arguments = {"sigma": (0, 33), "nodata": -9, "holes": "fill", "mode": "shrink"}
    check_by(kernel, run, backend, "gaussian", image, **arguments)


@pytest.mark.parametrize("parity", [0, 1, -1])
@pytest.mark.parametrize(("dtype", "axis"), [("float64", 0), ("int16", 1), ("float32", 1)])
def test_scipys_order(backend, xp, parity, dtype, axis):
    weights = line_of(299)
    if parity:
        weights[150:] = parity * weights[148::-1]
    image = random_image((140, 6) if axis == 0 else (3, 140), dtype)
    arguments = {"axis": axis, "mode": "constant", "cval": 3, "origin": 5}
    with _backends.preferring(backend):
        result = ndimage.correlate1d(xp.asarray(image), weights, **arguments)
    expected = scipy.ndimage.correlate1d(image, weights, **arguments)
    error = abs(result - xp.asarray(expected)).max()
    assert error <= (1e-5 * abs(image).max() if dtype == "float32" else 0)


def test_a_mirrored_image_gives_the_mirrored_result(cp):
    image = cp.asarray(random_image((2, 333), "float32"))
    plain, mirrored = (ndimage.gaussian_filter1d(each, 40) for each in (image, image[:, ::-1]))
    assert_identical(plain.get(), mirrored.get()[:, ::-1])


@pytest.mark.parametrize(
    ("shape", "sigma"), [((1, 1300), (0, 80)), ((140, 5), (70, 0)), ((1, 9), (0, 2100))]
)
def test_sweeps_in_pieces(run, backend, shape, sigma):
    image = random_image(shape, "float32")
    check_by("sweep", run, backend, "gaussian", image, sigma=sigma, mode="mirror")


@pytest.mark.parametrize("mode", ["constant", "wrap"])
@pytest.mark.parametrize("dtype", ["uint8", "float64"])
@pytest.mark.parametrize("shape", [(11, 521, 1), (3, 259, 3), (2, 266, 45), (1, 7, 64)], ids=str)
def test_a_sweeps_lines_may_lie_apart_or_side_by_side(run, backend, shape, dtype, mode):
    image = random_image(shape, dtype)
    check_by("sweep", run, backend, "gaussian", image, sigma=(0, 32, 0), mode=mode, cval=99)


def test_items_take_turns_where_their_totals_are_many(simulator, monkeypatch):
    from gpufilter._backends.cuda import launch

    image = random_image((3, 70), "float32")
    monkeypatch.setattr(launch, "MOST_SCRATCH_BYTES", 1)
    forget_launches()
    with simulator.counting() as launches:
        result = gf.gaussian(image, (70, 0), backend="cuda")
    forget_launches()
    assert_as_defined("gaussian", image, result, definitions.gaussian(image, (70, 0)))
    assert [work.kernel for work in launches].count("total_pieces") == 3


@pytest.mark.parametrize("gaps", [{}, {"nodata": 0}], ids=str)
def test_a_region_adds_floats_as_the_whole_image_does(cp, gaps):
    signal, region = random_image((1, 4000), "float32"), np.s_[0:1, 1777:2500]
    (plan,) = gf.gaussian(Probe(signal.shape, signal.dtype), (0, 65), **gaps).plans
    on_demand = tiling.OnDemand(_backends.load("cuda"), plan, signal, 2**24)
    assert_identical(
        on_demand[region], gf.gaussian(signal, (0, 65), backend="cuda", **gaps)[region]
    )
