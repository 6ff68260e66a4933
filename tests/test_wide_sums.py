"""Windows with more terms than one narrow sum holds."""

from unittest import mock

import definitions
import numpy as np
import pytest
import scipy.ndimage
from support import assert_as_defined, assert_identical, check, cpu_tier, random_image

import gpufilter as gf
from gpufilter import _backends
from gpufilter._backends import algorithms, samples
from gpufilter._backends.cpu.launch import Launch
from gpufilter._backends.cpu.reductions.byte_means import cheapest_formula
from gpufilter._backends.formulas import Mean, Recipe

pytestmark = pytest.mark.usefixtures("whole_windows")

MEANS = {
    "bilateral": {"sigma_spatial": 40, "sigma_range": 1e4},
    "conditional_difference_mean": {"threshold": 5e4},
    "gradient_weighted_mean": {},
}


@pytest.mark.parametrize("name", MEANS)
@pytest.mark.parametrize(("dtype", "size"), [("float32", 21), ("uint16", 23), ("int8", 13)])
@pytest.mark.slow
def test_sums_in_stretches(run, name, dtype, size):
    image = random_image((3, 6), dtype)
    image[1, 2] = 7
    check(run, name, image, size=size, **MEANS[name])
    if name != "gradient_weighted_mean":
        check(run, name, image, size=size, nodata=7, **MEANS[name])


@pytest.mark.parametrize("size", [(9, 13), (11, 11), (15, 17), (183, 183)])
@pytest.mark.parametrize("dtype", ["uint8", "int8", "uint16"])
@pytest.mark.slow
def test_sums_at_the_ends_of_their_type(run, dtype, size):
    ends = np.array([np.iinfo(dtype).min, np.iinfo(dtype).max], dtype).reshape(2, 1, 1)
    assert_identical(
        run("conditional_difference_mean", ends, size, threshold=1e9, axes=(1, 2)), ends
    )


@pytest.mark.parametrize("name", [*MEANS, "rotating_mask_mean"])
@pytest.mark.parametrize(
    ("dtype", "size"), [("float32", 3), ("float32", 15), ("float32", 61), ("float64", 19)]
)
@pytest.mark.slow
def test_a_constant_stays_constant_however_large_or_small(run, name, dtype, size):
    info = np.finfo(dtype)
    levels = np.array([info.max, info.min, info.max / 3, 0.1, 1.7, 1e-30], dtype).reshape(-1, 1, 1)
    np.testing.assert_allclose(
        run(name, levels, size, axes=(1, 2), **MEANS.get(name, {})), levels, 1e-5
    )


@pytest.mark.parametrize("dtype", ["uint16", "int16"])
def test_ties_of_a_box_whose_sums_take_64_bits(run, dtype):
    """A plain product with the reciprocal of this box's area would miss some."""
    lower = np.linspace(np.iinfo(dtype).min, np.iinfo(dtype).max - 1, 12).astype(dtype)
    pairs = np.stack([lower, lower + 1], axis=-1)[:, None]
    result = run("mean", pairs, (269, 316), axes=(1, 2), mode="wrap")
    assert_identical(result, np.repeat(lower + lower % 2, 2).reshape(pairs.shape))


@pytest.mark.parametrize("count", [269 * 316, 257**2, 2**30 - 2, 2**30 - 1, 2**40 + 2])
@pytest.mark.parametrize("dtype", ["uint16", "int16"])
def test_every_16_bit_quotient_at_and_beside_a_tie(dtype, count):
    info = np.iinfo(dtype)
    below = np.arange(info.min - 2, info.max + 2)
    for remainder in range(count // 2 - 1, count // 2 + 2):
        rises = below % 2 if 2 * remainder == count else 2 * remainder > count
        expected = np.clip(below + rises, info.min, info.max).astype(dtype)
        assert_identical(samples.quotient(below * count + remainder, count, info.dtype), expected)


@pytest.mark.parametrize("dtype", ["uint8", "int8", "uint16", "int16"])
@pytest.mark.parametrize("count", [254, 255, 257, 32_767, 32_769, 65_535, 70_001])
def test_every_mean_among_gaps_at_and_beside_a_tie(dtype, count):
    info = np.iinfo(dtype)
    sums = samples.sum_type(info.dtype, count)
    recipe = Recipe(Mean, info.dtype, info.dtype, sums, count, has_nodata=True)
    formula, below = cheapest_formula(recipe)(recipe), np.arange(info.min, info.max)
    for remainder in range(count // 2 - 1, count // 2 + 2):
        rises = below % 2 if 2 * remainder == count else 2 * remainder > count
        state = (below * count + remainder).astype(sums), np.full(len(below), count, sums)
        assert_identical(formula.value_of(state, None), (below + rises).astype(dtype))


ROUNDED_MEANS = [
    ("gaussian", {"sigma": 1}),
    ("gaussian", {"sigma": (0, 2)}),
    ("gaussian", {"sigma": 30}),
    ("binomial", {"size": 21}),
    ("mean", {"size": 41}),
    ("alpha_trimmed_mean", {"size": 5}),
    ("geometric_mean", {"size": 3}),
    ("harmonic_mean", {"size": 7}),
]


@pytest.mark.parametrize(("name", "arguments"), ROUNDED_MEANS, ids=str)
@pytest.mark.parametrize("gaps", [{}, {"nodata": 7}], ids=["whole", "gaps"])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.slow
def test_rounding_makes_no_infinity_and_hides_none(run, name, arguments, gaps, dtype):
    info = np.finfo(dtype)
    levels = np.array([info.max, info.max / 3, 1e-30, np.inf, np.nan], dtype)
    if name not in ("geometric_mean", "harmonic_mean"):
        levels = np.append(levels, -levels)
    expected = np.broadcast_to(levels[:, None, None], (len(levels), 3, 5))
    images = expected.copy()
    images[:, 1, 1] = gaps.get("nodata", levels)
    result = run(name, images, **arguments, **gaps)
    np.testing.assert_allclose(result[..., 2:], expected[..., 2:], 1e-5)


@pytest.mark.parametrize("channels", [4, 5])
def test_joined_channels_in_stretches(run, channels):
    image = random_image((3, 5, channels), "float32")
    arguments = {"size": 21, "channel_axis": -1, **MEANS["bilateral"]}
    expected = gf.bilateral(image.astype(float), backend="numpy", **arguments)
    result = run("bilateral", image, **arguments)
    np.testing.assert_allclose(result, expected, 0, 1e-5 * abs(image).max())


@pytest.mark.parametrize("size", [15, 17, 25])
def test_more_votes_than_a_byte_counts(run, size):
    image = np.random.default_rng(0).choice([0, 0, 0, 9, 9, 9, 255], (5, 70)).astype(np.uint8)
    image[:, :30] = 9
    check(run, "majority", image, size=size)


@pytest.mark.parametrize(("dtype", "kernel"), [("uint8", "by_levels"), ("uint16", "by_votes")])
def test_the_image_decides_how_the_cpu_counts_votes(dtype, kernel):
    many = random_image((40, 70), dtype)
    for image, module in (many, kernel), (many % 2, "taps"):
        with mock.patch.object(
            Launch,
            "__call__",
            autospec=True,
        ) as spy:
            gf.majority(image, 13, backend="cpu")
        assert spy.call_args.args[0].design.emitter.__module__.endswith(module)
        result = gf.majority(image, 13, backend="cpu")
        assert_identical(result, gf.majority(image, 13, backend="numpy"))


@pytest.mark.parametrize(
    ("dtype", "size"),
    [
        *(("uint8", size) for size in (5, 7, 9, 13, 15)),
        *(("uint16", size) for size in (5, 9, 15)),
        *(("int8", size) for size in (5, 9, 15)),
        ("int16", 9),
        ("int32", 15),
    ],
)
def test_wide_binomial_sums_are_exact_at_ties(run, dtype, size):
    image = random_image((4, 40), dtype) // 2
    image[:, :20] = image[0, 0] + np.arange(20) % 2
    image[:, 35:] = np.iinfo(dtype).max
    image[:, :3] = np.iinfo(dtype).min
    check(run, "binomial", image, size=size)
    check(run, "binomial", image, size=size, nodata=image[1, 30])


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
def test_a_binomial_beyond_its_exact_sizes(run, dtype):
    image = random_image((4, 40), dtype)
    real = gf.binomial(image.astype(float), 19, backend="numpy")
    np.testing.assert_allclose(run("binomial", image, 19), real, 0, 0.65)


@pytest.mark.parametrize(("size", "channels"), [((45, 14), 1), ((25, 23), 3), ((22, 33), 2)])
def test_taps_in_runs_of_every_make_up(run, backend, size, channels):
    image = random_image((2, 5, channels), "float32")
    with algorithms.noting() as notes:
        result = run("conditional_difference_mean", image, size, threshold=90, channel_axis=-1)
    expected = definitions.conditional_difference_mean(image, (*size, 1), threshold=90)
    assert_as_defined("conditional_difference_mean", image, result, expected)
    assert backend != "cuda" or notes[-1].endswith("of runs")


@pytest.mark.parametrize("dtype", ["uint8", "int8", "uint16", "int16"])
def test_sums_that_just_fill_their_type(run, dtype):
    low, high, side = np.iinfo(dtype).min, np.iinfo(dtype).max, 16 ** np.dtype(dtype).itemsize
    images = np.full((5, 2, 2), high, dtype)
    images[0], images[2, 0, 0], images[3, 0], images[4, 0] = low, high - 1, high - 1, high - 3
    expected = np.rint(images.mean(axis=(1, 2), keepdims=True)).astype(dtype)
    for name, arguments in (
        ("mean", {}),
        ("mean", {"nodata": 7}),
        ("alpha_trimmed_mean", {"trim": 0}),
    ):
        result = run(name, images, side, axes=(1, 2), mode="wrap", **arguments)
        assert_identical(result, np.broadcast_to(expected, images.shape))
    size = 1 + 4 * images.itemsize
    assert_identical(run("binomial", images[:2], size, axes=(1, 2)), images[:2])


SHELL = gf.disc(10, 3) & ~np.pad(gf.disc(6, 3), 4)
CHECKERED = np.indices((41, 41)).sum(axis=0) % 2 == 0  # on the GPU, too many runs for one patch
MANY_RUNS = {"ball": gf.disc(10, 3), "shell": SHELL, "checkered": CHECKERED[None]}


@pytest.mark.parametrize("footprint", MANY_RUNS)
@pytest.mark.parametrize(
    ("name", "arguments"),
    [("mean", {}), ("mean", {"nodata": 7}), ("variance", {}), ("alpha_trimmed_mean", {"trim": 2})],
)
@pytest.mark.slow
def test_footprints_with_more_runs_than_one_sum_holds(run, footprint, name, arguments):
    image = random_image((2, 3, 9), "float32")
    image[1, 1, ::2] = 7
    check(run, name, image, footprint=MANY_RUNS[footprint], mode="wrap", **arguments)


@pytest.mark.parametrize("footprint", [gf.disc(30, 3), gf.disc(255)[None], *MANY_RUNS.values()])
def test_like_samples_under_many_runs(run, footprint):
    levels = np.float32([0.1, 1.9999, 1.37, 3e38]).reshape(-1, 1, 1, 1)
    result = run("mean", levels, footprint=footprint, axes=(1, 2, 3))
    np.testing.assert_allclose(result, levels, 1e-5)


@pytest.mark.parametrize("shape", [(1, 3, 259), (1, 300, 130), (17, 17, 17)], ids=str)
def test_dense_kernels_with_more_columns_than_one_sum_holds(run, shape):
    weights = np.ones(shape)
    weights[:, 0, ::2] = np.random.default_rng(0).random(weights[:, 0, ::2].shape)
    weights[0, :, 1] = np.random.default_rng(1).random(shape[1])
    np.fill_diagonal(weights[0], 2)  # so that its rank is high
    weights /= weights.sum()
    check(run, "correlate", random_image((2, 3, 5), "float32"), weights=weights)
    levels = np.float32([0.1, 1.9999, 1.37]).reshape(-1, 1, 1, 1)
    np.testing.assert_allclose(run("correlate", levels, weights, axes=(1, 2, 3)), levels, 1e-5)


@pytest.mark.parametrize("radius", [9, 10, 20])
@pytest.mark.parametrize("dtype", ["float32", "uint16"])
def test_kernels_with_zeros(backend, xp, radius, dtype):
    """As in SciPy, a NaN under a zero leaves no trace, so these are not dense."""
    weights = gf.disc(radius) / gf.disc(radius).sum()
    for image in random_image((5, 9), dtype), np.full((1, 1), 1.9999, dtype):
        with _backends.preferring(backend):
            result = gf.ndimage.correlate(xp.asarray(image), weights, np.float32)
        expected = xp.asarray(definitions.correlate(image, weights).astype(float))
        assert abs(result - expected).max() < 1e-5 * abs(image).max()


def test_runs_of_weights_of_every_length_leave_a_nan_beside_them_out(backend, xp):
    weights = np.random.default_rng(0).random((120, 26)) / 700
    for column in range(26):
        weights[column :: column + 1, column] = 0
    image = random_image((125, 31, 3), "float32")
    image[60, 15] = np.nan
    with _backends.preferring(backend), algorithms.noting() as notes:
        result = gf.ndimage.correlate(xp.asarray(image), weights, axes=(0, 1))
    expected = scipy.ndimage.correlate(image, weights[..., None])
    xp.testing.assert_allclose(result, expected, 0, 1e-5 * np.nanmax(abs(image)))
    assert backend != "cuda" or notes[0].startswith("correlate")


def test_the_gpu_spares_large_windows_float64(simulator):
    image = random_image((1, 2, 7), "float32")
    calls = [
        lambda: gf.mean(image, footprint=gf.disc(10, 3), backend="cuda"),
        lambda: gf.mean(image, footprint=SHELL, backend="cuda"),
        lambda: gf.correlate(image, np.random.default_rng(0).random((17,) * 3), backend="cuda"),
        lambda: gf.binomial(image, 301, backend="cuda"),
        lambda: gf.gaussian(image, 40, nodata=0, backend="cuda"),
    ]
    for call in calls:
        with simulator.counting() as launches:
            call()
        assert {work.float64 for work in launches} == {0}


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32"])
def test_geometric_means_whose_logarithms_are_narrower_than_their_sum(run, dtype):
    image = np.maximum(random_image((3, 300), dtype, positive=True), 1)
    image[0, 0] = 0
    check(run, "geometric_mean", image, size=(2, 257), mode="nearest")


@pytest.mark.parametrize(
    "window", [{"size": 363}, {"footprint": gf.disc(205)}], ids=["box", "disc"]
)
@pytest.mark.parametrize("dtype", ["uint8", "int8"])
def test_variances_of_bytes_whose_lines_are_narrower_than_their_window(run, dtype, window):
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    check(run, "variance", np.array([[low, low], [low, high]], dtype), **window)


@pytest.mark.parametrize(
    ("dtype", "size"),
    [("uint8", (15, 15)), ("int8", (14, 15)), ("uint16", (15, 3)), ("int16", (15, 15))],
)
def test_binomials_whose_totals_outgrow_32_bits(run, dtype, size):
    """Alternating columns make ties, and single samples move a total off them by its last bit."""
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    image = random_image((17, 128, 2), dtype)
    for start, level in (0, low), (32, low + 1), (64, high - 1):
        image[:, start : start + 32] = level + np.arange(32)[:, None] % 2
    image[0, 16:96:32] += np.array(1, dtype)
    image[-1, 17:96:32] -= np.array(1, dtype)
    result = run("binomial", image, size, channel_axis=-1)
    assert_as_defined("binomial", image, result, definitions.binomial(image, (*size, 1)))


@pytest.mark.parametrize(
    ("sigma", "size", "channels"),
    [(6.5, 53, 1), (12.7, 103, 1), ((1, 19), (9, 153), 3), ((10, 9), 61, 2), (30, 61, 1)],
)
def test_gaussians_of_bytes_with_as_many_taps_as_fixed_point_allows(run, sigma, size, channels):
    """On a flat image every product is truncated the same way, so the losses add up."""
    levels = np.arange(256, dtype=np.uint8).reshape(-1, 1, 1, 1)
    flat = np.broadcast_to(levels, (256, 1, 2, channels))
    noise = random_image((1, 9, 150, channels), "uint8")
    extremes = np.where(noise > 9, 255, 0).astype(np.uint8)
    radius = np.floor_divide(size, 2).tolist()
    for images in flat, noise, extremes:
        result = run("gaussian", images, sigma, size=size, channel_axis=-1)
        real = scipy.ndimage.gaussian_filter(images / 1, sigma, radius=radius, axes=(1, 2))
        np.testing.assert_allclose(result, real, 0, 0.65)


@pytest.mark.parametrize("dtype", ["uint8", "int8"])
@pytest.mark.parametrize("size", [(7, 9), (4, 9), (7, 10), (3, 5, 7)])
def test_binomials_whose_rows_just_fit_16_bits(dtype, size):
    image = random_image((2, 9, 50)[-len(size) :], dtype)
    image[..., :12], image[..., -12:] = np.iinfo(dtype).min, np.iinfo(dtype).max
    image[..., 3, 20] = 7

    def run(name, image, **arguments):
        return getattr(gf, name)(image, backend="cpu", **arguments)

    with cpu_tier("special"):
        check(run, "binomial", image, size=size)
        check(run, "binomial", image, size=size, nodata=7)
