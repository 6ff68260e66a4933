"""Small inputs on which other libraries go wrong, and the promises that they stand for."""

from concurrent.futures import ThreadPoolExecutor

import definitions
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from support import MODES, assert_as_defined, assert_identical, check, peak_bytes, random_image

import gpufilter as gf
from gpufilter._filters.catalogue import CATALOGUE

nan, inf = np.nan, np.inf
SMOOTHERS = [name for name, entry in CATALOGUE.items() if entry.smooths]


@pytest.mark.parametrize(
    ("name", "image", "arguments", "expected"),
    [
        ("mean", [0.3, 0.6, 0, 0, 0, 0], {}, [0, 0, 0]),
        ("mean", [1, 1e17, 1, 1, 1, 1, 1], {}, [1, 1, 1, 1]),
        ("mean", [1, nan, 1, 1, 1, 1], {}, [nan, 1, 1, 1]),
        ("mean", [1, inf, 1, 1, 1, 1], {}, [inf, 1, 1, 1]),
        ("median", [5, nan, 1, 2, 9], {}, [nan, nan, nan, 2, 9]),
        ("median", [9, 2, 1, nan, 5], {}, [9, 2, nan, nan, nan]),
        ("mean", np.uint8([0, 1, 1, 0]), {}, [0, 1, 1, 0]),
        ("maximum", np.full(3, 2**53 + 1), {}, [2**53 + 1] * 3),
        ("maximum", np.full(3, 2**63 - 1), {}, [2**63 - 1] * 3),
        ("mean", np.full(3, 2**53 + 1), {}, [2**53 + 1] * 3),
        ("median", np.ones(3, np.float16), {}, [1, 1, 1]),
        ("mmse", np.zeros(7), {}, [0] * 7),
        ("mmse", np.full(7, 100.0), {}, [100] * 7),
        ("median", [1.0, 5, 2], {"size": 7, "mode": "mirror"}, [5, 2, 5]),
        ("mean", np.array([0.0, 3, 6])[::-1], {}, [5, 3, 1]),
        ("mean", np.array([6, 3, 0], ">f8"), {}, [5, 3, 1]),
        ("mean", np.frombuffer(np.array([6.0, 3, 0]).tobytes()), {}, [5, 3, 1]),
        ("mean", [10.0, -9999, 10], {"nodata": -9999}, [10, -9999, 10]),
        ("mean", np.float32([2.0**127] * 3), {}, [2.0**127] * 3),
        ("geometric_mean", [inf, 0, 4, 4, 4, -1], {}, [0, 0, 0, 4, nan, nan]),
    ],
)
def test_pitfall(run, name, image, arguments, expected):
    np.testing.assert_allclose(
        result := run(name, image, **arguments)[-len(expected) :], expected, rtol=1e-15
    )
    assert result.dtype.kind == "f" or result.tolist() == expected


def test_out_may_be_the_input(run, xp):
    image = xp.array([9.0, 0, 9, 0, 9])
    assert run("median", image, out=image) is image
    assert image.tolist() == [9, 9, 0, 9, 9]


def test_out_may_be_strided_or_overlap(run, xp):
    image = random_image((9, 7), "uint8")
    canvas = xp.zeros((7, 18), np.uint8)
    run("median", xp.asarray(image), out=canvas.T[::2])
    assert canvas.T[::2].tolist() == run("median", image).tolist()
    assert not canvas.T[1::2].any()
    shifted = xp.asarray(np.vstack([image, image[:1]]))
    run("median", shifted[:-1], out=shifted[1:])
    assert shifted[1:].tolist() == run("median", image).tolist()


def test_a_view_that_starts_off_alignment(run, xp):
    flat = random_image(1 + 12 * 136, "uint8")
    for name in ("mean", "median"):
        assert (
            run(name, xp.asarray(flat)[1:].reshape(12, 136)).tolist()
            == gf.__dict__[name](flat[1:].reshape(12, 136), backend="numpy").tolist()
        )


@pytest.mark.parametrize(
    ("name", "arguments"),
    [("mean", {"size": (37, 41)}), ("gaussian", {}), ("median", {"size": (16, 15)})],
)
def test_huge_and_tiny_values_stay_in_their_windows(run, name, arguments):
    image = random_image((50, 55), "float32", positive=True) * np.float32(1e-36)
    image[3, 4], image[47, 50] = 1e20, inf
    size = arguments.get("size", 9)
    scale = definitions.windows(image, size).max(axis=-1).astype(float)
    assert_as_defined(
        name,
        image,
        run(name, image, **arguments),
        getattr(definitions, name)(image, **arguments),
        scale,
    )


def test_variance_of_small_changes_on_a_large_level(run):
    image = (1e6 + np.random.default_rng(0).integers(-1, 2, (12, 15))).astype(np.float32)
    np.testing.assert_allclose(
        run("variance", image, (3, 9)), definitions.variance(image, (3, 9)).astype(float), atol=1e-5
    )


@pytest.mark.parametrize(
    ("window", "dtype"),
    [({"size": (37, 41)}, "f4"), ({"size": (67, 55)}, "f8"), ({"footprint": gf.disc(19)}, "f4")],
)
def test_a_large_variance_is_accurate_beside_an_outlier(run, window, dtype):
    image = (1e6 + np.random.default_rng(0).integers(-1, 2, (45, 90))).astype(np.float32)
    image[24, 8], image[30:33, 60:] = -3e7, 7
    samples = definitions.windows(np.where(image == 7, nan, image), **window).astype(float)
    expected = np.where(image == 7, 7, np.nanvar(samples, axis=-1))
    result = run("variance", image, nodata=7, dtype=dtype, **window)
    np.testing.assert_allclose(result, expected, rtol=1e-5)


@pytest.mark.parametrize("dtype", ["uint16", "int16"])
@pytest.mark.parametrize("window", [{"size": 5}, {"size": (67, 55)}, {"footprint": gf.disc(19)}])
def test_one_step_at_either_end_of_16_bits_has_an_accurate_variance(run, window, dtype):
    ends = np.iinfo(dtype)
    for level, other in (ends.max, ends.max - 1), (ends.min, ends.min + 1):
        image = np.full((9, 70), level, dtype)
        image[4, 3] = other
        expected = definitions.windows(image, **window).var(axis=-1, dtype=float)
        np.testing.assert_allclose(run("variance", image, **window), expected, rtol=1e-5)


@pytest.mark.parametrize("dtype", ["int8", "uint16", "float32"])
def test_mmse_of_a_large_window_with_missing_samples(run, dtype):
    image = random_image((9, 11), dtype)
    noise = float(image.var()) / 2
    check(run, "mmse", image, size=(35, 33), noise_variance=noise, nodata=image[4, 4])


@pytest.mark.parametrize("arguments", [{}, {"noise_variance": 3000}])
def test_mmse_of_a_large_window_in_a_volume(run, arguments):
    image = random_image((3, 7, 9), "uint8")
    check(run, "mmse", image, size=(3, 19, 21), mode="constant", cval=9, **arguments)


@pytest.mark.parametrize("name", SMOOTHERS)
def test_a_constant_stays_constant(run, name):
    for value in (0, 77, 255):
        image = np.full((6, 7), value, np.uint8)
        assert_identical(run(name, image, **CATALOGUE[name].example), image)


@pytest.mark.parametrize("name", CATALOGUE)
def test_empty_arrays(run, name):
    for shape in ((0, 5), (0, 6, 7)):
        assert run(name, np.empty(shape, np.uint8), **CATALOGUE[name].example).shape == shape


@pytest.mark.parametrize(
    ("shape", "arguments", "axes"),
    [
        ((2, 3, 6, 7), {}, (2, 3)),
        ((6, 7, 3), {"channel_axis": -1}, (0, 1)),
        ((6, 3, 7), {"channel_axis": 1}, (0, 2)),
        ((6, 7, 9), {"axes": (0, 1)}, (0, 1)),
        ((6, 2, 7), {"axes": (-1, 0)}, (2, 0)),
    ],
)
def test_other_axes_are_a_batch(run, shape, arguments, axes):
    image = random_image(shape, "uint8")
    planes, results = (
        np.moveaxis(a, axes, (-2, -1)) for a in (image, run("mean", image, (3, 4), **arguments))
    )
    for at in np.ndindex(planes.shape[:-2]):
        assert_as_defined("mean", planes[at], results[at], definitions.mean(planes[at], (3, 4)))


@pytest.mark.parametrize("axes", [(1, 2), (2, 0), (0, 1, 2)])
@pytest.mark.parametrize("has_nan", [False, True])
def test_mmse_estimates_its_noise_band_by_band(run, monkeypatch, axes, has_nan):
    image = random_image((7, 11, 13), "float64") * np.arange(11)[:, None]
    image[3, 5, 6] = np.nan if has_nan else 0
    whole = run("mmse", image, 3, axes=axes)
    monkeypatch.setattr("gpufilter._plan.statistics._SUMMED_BY_A_THREAD", 20)
    np.testing.assert_allclose(run("mmse", image, 3, axes=axes), whole, 1e-12, 1e-9)


def test_mmse_estimates_each_image_apart(run):
    batch = random_image((2, 9, 11), "float32") * np.float32([1, 50])[:, None, None]
    for image, result in zip(batch, run("mmse", batch), strict=True):
        assert_as_defined("mmse", image, result, definitions.mmse(image))


def test_a_large_window_needs_little_memory():
    image = random_image((51, 51), "uint8")
    assert peak_bytes(lambda: gf.median(image, 51, backend="numpy")) < 1_000_000


def test_threads_do_not_share_weights(run):
    image = random_image((33, 47), "uint8")
    sigmas = [1, 1.1, (3, 0.6)] * 4
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda sigma: run("gaussian", image, sigma), sigmas))
    for sigma, result in zip(sigmas, results, strict=True):
        assert_identical(result, run("gaussian", image, sigma))


SHAPES = arrays.array_shapes(min_dims=2, max_dims=2, max_side=12)


@given(image=arrays.arrays(np.uint8, SHAPES), mode=st.sampled_from(MODES), cval=st.integers(0, 255))
def test_any_bytes_give_the_exact_mean(run, image, mode, cval):
    check(run, "mean", image, size=(3, 4), mode=mode, cval=cval)


@given(image=arrays.arrays(np.float32, SHAPES), mode=st.sampled_from(MODES))
def test_any_floats_give_a_sample_as_the_median(run, image, mode):
    check(run, "median", image, mode=mode)


@given(image=arrays.arrays(np.float32, SHAPES, elements=st.floats(0, 2.0**100, width=32)))
def test_smoothing_keeps_data_non_negative(run, image):
    assert run("gaussian", image).min() >= 0


@given(
    image=arrays.arrays(np.int16, arrays.array_shapes(max_dims=3, max_side=5)),
    name=st.sampled_from(["mean", "binomial", "median", "minimum", "midpoint"]),
    data=st.data(),
)
def test_any_window_on_the_plain_backend(image, name, data):
    size = data.draw(st.tuples(*[st.integers(1, 9)] * image.ndim))
    mode = data.draw(st.tuples(*[st.sampled_from(MODES)] * image.ndim))
    check(
        lambda name, *a, **k: getattr(gf, name)(*a, backend="numpy", **k),
        name,
        image,
        size=size,
        mode=mode,
    )
