"""The algorithms for large windows, against brute force on hostile data.

Where a window's size switches the algorithm, a case stands on either side.
"""

import math
from unittest import mock

import definitions
import numpy as np
import pytest
import scipy.signal
from support import (
    MODES,
    assert_as_defined,
    assert_identical,
    check,
    defined,
    forget_launches,
    random_image,
)

import gpufilter as gf
from gpufilter import disc, ndimage
from gpufilter._backends import algorithms
from gpufilter._backends.cpu.stencils import fourier, noise, spectra, ties
from gpufilter._procedures import by_axes, low_rank

pytestmark = pytest.mark.usefixtures("whole_windows")

RNG = np.random.default_rng(0)


RING = disc(6) & ~np.pad(disc(3), 3)
SCATTERED = RNG.random((41, 38)) < 0.3


def hostile(shape, dtype="float32"):
    """Noise, with a corner each of a NaN, both infinities, a huge value, zeros and tiny values."""
    image = random_image(shape, dtype)
    height, width = shape
    image[height // 2 :, : width // 2] = 0
    image[height // 2 :, width // 2 :] *= 1e-12
    image[0, 0], image[1, width // 3], image[2, width // 2] = np.nan, np.inf, -np.inf
    image[0, -1] = 1e36
    return image


def check_each_window(run, name, image, sizes, **arguments):
    """Within the promised share of each window's own largest magnitude."""
    magnitudes = np.where(np.isfinite(image), abs(image), 0).astype(float)
    scale = gf.maximum(magnitudes, sizes, mode=arguments.get("mode", "reflect"), backend="numpy")
    with np.errstate(all="ignore"):
        expected = defined(name, image, **arguments)
    assert_as_defined(name, image, run(name, image, **arguments), expected, scale)


@pytest.mark.parametrize(
    ("name", "dtype", "footprint"),
    [
        ("minimum", "uint8", disc(5)),  # on the GPU, the last network
        ("minimum", "uint8", disc(6)),
        ("maximum", "int8", SCATTERED),
        ("maximum", "float32", RING),
        ("midpoint", "int64", RING),
        ("mean", "int16", SCATTERED),
        ("mean", "float32", RING),
        ("variance", "float64", RING),
    ],
    ids=lambda value: value if isinstance(value, str) else str(value.sum()),
)
def test_footprints_by_their_runs(run, name, dtype, footprint):
    for seed, shape in enumerate([(70, 67), (1, 7), (9, 1), (2, 3), (131, 6)]):
        image = random_image(shape, dtype, seed)
        if image.dtype.kind == "f":
            image[0, 0] = np.nan
        check(run, name, image, footprint=footprint, mode=MODES[seed], cval=1)


def test_a_ball_and_channels(run):
    check(run, "maximum", random_image((7, 9, 11), "uint16"), footprint=disc(3, 3), mode="constant")
    image = random_image((13, 160, 3), "uint8")
    together = run("minimum", image, footprint=disc(7), channel_axis=-1)
    expected = definitions.minimum(image, footprint=disc(7)[..., None])
    assert_identical(together, expected.astype(np.uint8))


def test_sums_under_a_footprint_leave_nothing_behind(run):
    check_each_window(run, "mean", hostile((40, 64)), 13, footprint=RING)


@pytest.mark.parametrize(("name", "nodata"), [("mean", np.nan), ("maximum", -9)])
def test_a_ring_may_hold_no_sample_at_all(run, name, nodata):
    image = np.full((20, 33), nodata, np.float32)
    image[10, 4:7] = image[5:9, 25] = 3
    check(run, name, image, footprint=RING, nodata=nodata, mode="constant", cval=nodata)


@pytest.mark.parametrize("sigma", [16, 16.2, 24, 24.3, 31.8, 32, 39.8, 40, 63.8, 64])
def test_wide_gaussians_leave_nothing_behind(run, backend, sigma, monkeypatch):
    forget_launches()
    taken, route = [], by_axes.run
    monkeypatch.setattr(by_axes, "run", lambda *arguments: taken.append(route(*arguments)))
    size = 2 * int(4 * sigma + 0.5) + 1
    rows = hostile((6, 5 * size))
    check_each_window(run, "gaussian", rows, (1, size), sigma=(0, sigma), mode="nearest")
    columns = np.tile(rows.T, 7)[: 3 * size + 5]
    check_each_window(run, "gaussian", columns, (size, 1), sigma=(sigma, 0), mode="wrap")
    assert bool(taken) == (sigma > (16 if backend == "cpu" else 24))


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float64"])
def test_wide_gaussians_in_every_mode(run, dtype):
    for seed, mode in enumerate(MODES):
        image = random_image((3 + seed, 6), dtype, seed)
        check(run, "gaussian", image, sigma=(25, 26 if seed else 0.5), mode=mode, cval=7)


def test_wide_gaussians_keep_constants_and_signs(run):
    for value in np.finfo(np.float32).max, np.float32(0.1):
        result = run("gaussian", np.full((2, 300), value), (0, 25))
        np.testing.assert_allclose(result, value, rtol=2e-6)
    spike = np.zeros((2, 400), np.float32)
    spike[:, 200] = 1
    assert_identical(
        run("gaussian", spike, (0, 25)) > 0, abs(np.indices(spike.shape)[1] - 200) <= 100
    )
    assert (run("gaussian", spike, (0, 25)) >= 0).all()


@pytest.mark.parametrize("sigma", [31.6, 32])
def test_wide_gaussians_leave_out_nodata(run, sigma):
    image = random_image((3, 300), "float32")
    image[:, 5:290] = -9
    image[1, 145] = 4
    check(run, "gaussian", image, sigma=(0, sigma), nodata=-9, mode="constant", cval=-9)


def laplacian_of_gaussian(size):
    squares = np.square(np.indices((size, size)) - size // 2).sum(axis=0) / (size / 6) ** 2
    weights = (squares - 2) * np.exp(-squares / 2)
    return weights / abs(weights).sum()


@pytest.mark.parametrize("shape", [(7, 9), (8, 9), (11, 11), (12, 11), (37, 35)], ids=str)
def test_dense_kernels_leave_nothing_behind(run, shape):
    weights = RNG.normal(1, 1, shape) / np.prod(shape)
    check_each_window(run, "correlate", hostile((80, 150)), shape, weights=weights)


@pytest.mark.parametrize("shape", [(5, 2), (6, 7), (41, 3)])
def test_narrow_dense_kernels_with_any_rows_left_over(run, shape):
    weights = RNG.normal(size=shape)
    for height in 1, 6, 35:
        check(run, "correlate", random_image((height, 21), "float32"), weights=weights)


def test_dense_kernels_in_a_volume_and_with_channels(run):
    weights = RNG.random((2, 9, 10)) / 90
    check(run, "convolve", random_image((3, 9, 13), "uint16"), weights=weights, mode="wrap")
    image, weights = random_image((9, 70, 3), "uint8"), RNG.random((9, 24)) / 108
    result = run("correlate", image, weights, channel_axis=-1)
    assert_as_defined("correlate", image, result, definitions.correlate(image, weights[..., None]))


@pytest.mark.parametrize(("rank", "dtype"), [(2, "float32"), (3, "float32"), (2, "float64")])
def test_the_cpu_transforms_all_but_the_cheapest_sums(run, backend, rank, dtype, monkeypatch):
    taken, route = [], low_rank.run
    monkeypatch.setattr(low_rank, "run", lambda *arguments: taken.append(route(*arguments)))
    weights = RNG.random((36, rank)) @ RNG.random((rank, 37)) / 900
    check(run, "correlate", random_image((5, 9), dtype), weights=weights)
    assert bool(taken) == (backend != "cpu" or (rank, dtype) == (2, "float32"))


@pytest.mark.parametrize("dtype", ["uint8", "float32"])
def test_kernels_of_low_rank(run, dtype, monkeypatch):
    forget_launches()
    taken, route = [], low_rank.run
    monkeypatch.setattr(low_rank, "run", lambda *arguments: taken.append(route(*arguments)))
    image = hostile((80, 150)) if dtype == "float32" else random_image((30, 41), dtype)
    check_each_window(run, "correlate", image, 31, weights=laplacian_of_gaussian(31))
    assert taken


@pytest.mark.parametrize(
    ("dtype", "kind"),
    [
        *((dtype, spectra.Transform) for dtype in ("uint8", "float32", "float64")),
        ("uint8", spectra.RowTransform),
        *((dtype, spectra.PairedRowTransform) for dtype in ("float32", "float64")),
    ],
)
def test_the_cpus_transforms(dtype, kind, monkeypatch):
    """Each tile meets one hazard, or none."""
    outcomes, judge = [], fourier.Transformed._is_safe
    forget_launches()
    monkeypatch.setattr(fourier, "is_faster", lambda *_: True)
    monkeypatch.setattr(spectra, "cheapest", kind)
    monkeypatch.setattr(spectra, "_TILE_SAMPLES", 32 * 32)
    monkeypatch.setattr(spectra, "_LONGEST_ROW", 45)
    monkeypatch.setattr(
        fourier.Transformed,
        "_is_safe",
        lambda *arguments: outcomes.append(judge(*arguments)) or outcomes[-1],
    )
    image = random_image((131, 157), dtype) if dtype == "uint8" else hostile((131, 157), dtype)
    weights = RNG.random((8, 9)) / 36

    def run(name, image, **arguments):
        return gf.correlate(image, backend="cpu", **arguments)

    check_each_window(run, "correlate", image, (8, 9), weights=weights, mode="mirror")
    assert set(outcomes) == (set() if dtype == "uint8" else {True, False})


@pytest.mark.parametrize(
    ("source", "result"), [("int32", "int32"), ("int64", "int64"), ("uint8", "int32"), ("f4", "i2")]
)
def test_transforms_give_whole_weights_their_exact_sums(source, result, monkeypatch):
    """One sample is too great for a transform, if its type allows that."""
    outcomes, judge = [], fourier.Transformed._is_safe
    forget_launches()
    monkeypatch.setattr(fourier, "is_faster", lambda *_: True)
    monkeypatch.setattr(spectra, "cheapest", spectra.Transform)
    monkeypatch.setattr(spectra, "_TILE_SAMPLES", 32 * 32)
    monkeypatch.setattr(
        fourier.Transformed,
        "_is_safe",
        lambda *arguments: outcomes.append(judge(*arguments)) or outcomes[-1],
    )
    image, weights = RNG.integers(0, 99, (70, 90)).astype(source), RNG.integers(-50, 50, (8, 9))
    image[20, 20] = {"uint8": 255, "int32": 2**30}.get(source, 2**43)
    sums = definitions.correlate(image.astype(float), weights)
    expected = np.clip(sums, np.iinfo(result).min, np.iinfo(result).max).astype(result)
    assert_identical(gf.correlate(image, weights, dtype=result, backend="cpu"), expected)
    assert set(outcomes) == {True, source == "uint8"}


@pytest.mark.parametrize("kind", [spectra.Transform, spectra.PairedRowTransform])
def test_the_images_of_a_stack_stay_apart(kind, monkeypatch):
    """The first stack has a NaN, the second magnitudes far apart, and the last lacks an image."""
    forget_launches()
    monkeypatch.setattr(fourier, "is_faster", lambda *_: True)
    monkeypatch.setattr(spectra, "cheapest", kind)
    monkeypatch.setattr(spectra, "_STACK_SAMPLES", 3000)
    images, weights = random_image((11, 9, 43, 2), "float32"), RNG.random((8, 6))
    images[1, 4, 4] = np.nan
    images[4] *= 1e20
    images[7] = 0
    with mock.patch.object(fourier, "Gathering", wraps=fourier.Gathering) as gathering:
        results = gf.correlate(images, weights / 30, channel_axis=-1, backend="cpu")
    assert gathering.call_args.args[2].images == 3
    for image, channel in np.ndindex(11, 2):
        plane, result = images[image, ..., channel], results[image, ..., channel]
        assert_as_defined("correlate", plane, result, definitions.correlate(plane, weights / 30))


@pytest.mark.parametrize("width", [9, 17, 33, 70])
def test_a_dense_kernels_bits_do_not_depend_on_the_width(width):
    """Narrow images take fewer registers at once."""
    image, weights = random_image((6, 200), "float32"), RNG.random((7, 8))
    whole, part = (gf.correlate(own, weights, backend="cpu") for own in (image, image[:, :width]))
    assert_identical(part[:, :-3], whole[:, : width - 3])


@pytest.mark.parametrize("rows", [1, 2, 3, 4, 5, 12, 40])
def test_row_spectra_are_weighed_across_bands(rows, monkeypatch):
    forget_launches()
    monkeypatch.setattr(fourier, "is_faster", lambda *_: True)
    monkeypatch.setattr(spectra, "cheapest", spectra.PairedRowTransform)
    image, weights = 1 + RNG.random((623, 20)), RNG.normal(size=(rows, 6))
    error = gf.correlate(image, weights, backend="cpu") - definitions.correlate(image, weights)
    assert abs(error).max() < noise.SHARE * abs(weights).sum() * image.max()


@pytest.mark.parametrize("row", range(4))
def test_no_row_of_a_block_of_taps_adds_more_noise(row, monkeypatch):
    """One great weight and samples of 0 or 1 are the worst case that we found."""
    forget_launches()
    monkeypatch.setattr(fourier, "is_faster", lambda *_: True)
    monkeypatch.setattr(spectra, "cheapest", spectra.PairedRowTransform)
    rng = np.random.default_rng(row)
    image, weights = 1e-2 + rng.integers(0, 2, (200, 900)), np.full((8, 3), 1e-30)
    weights[row, 1] = 1
    error = gf.correlate(image, weights, backend="cpu") - definitions.correlate(image, weights)
    assert abs(error).max() < noise.SHARE


@pytest.mark.parametrize(("sample", "weight"), [(1e308, 1e-25), (1e-25, 1e306), (1e-320, 1e50)])
def test_samples_and_weights_whose_products_alone_are_moderate(sample, weight, monkeypatch):
    forget_launches()
    monkeypatch.setattr(fourier, "is_faster", lambda *_: True)
    weights = weight * (1 + RNG.random((9, 9)))
    result = gf.correlate(np.full((50, 70), sample), weights, backend="cpu")
    np.testing.assert_allclose(result, sample * weights.sum(), rtol=1e-12)


def test_a_dense_kernels_bits_do_not_depend_on_the_row():
    image, weights = random_image((40, 50), "float32"), RNG.random((7, 8))
    whole = gf.correlate(image, weights, backend="cpu")
    for top in 1, 2, 3:
        assert_identical(gf.correlate(image[top:], weights, backend="cpu")[3:], whole[top + 3 :])


@pytest.mark.parametrize("mode", MODES)
def test_transforms_of_volumes_channels_and_tiny_images(mode, monkeypatch):
    forget_launches()
    monkeypatch.setattr(fourier, "is_faster", lambda *_: True)
    for shape, sizes in (
        ((2, 5, 6, 20, 2), (3, 4, 9)),
        ((1, 3, 2, 1), (6, 7)),
        ((2, 9, 70, 3), (5, 8)),
    ):
        for dtype in "uint8", "int16", "float32":
            image, weights = random_image(shape, dtype), RNG.random(sizes) / 30
            ours, plain = (
                gf.correlate(image, weights, mode=mode, cval=9, channel_axis=-1, backend=backend)
                for backend in ("cpu", "numpy")
            )
            np.testing.assert_allclose(ours * 1.0, plain, atol=1e-3 if dtype == "float32" else 1)


@pytest.mark.parametrize("dtype", ["uint8", "int8"])
def test_a_transform_of_bytes_rounds_exactly(dtype):
    """One sum in 1,024 is a tie, and others lie nearer to one than float32 can tell."""
    image, counts = random_image((300, 700, 2), dtype), RNG.integers(0, 3, (31, 32))
    with mock.patch.object(ties, "Rounding", wraps=ties.Rounding) as rounding:
        for weights in counts / 1024, counts / 1024.001:
            result = gf.correlate(image, weights, channel_axis=-1, backend="cpu")
            sums = scipy.signal.correlate(image.astype(float), counts[..., None], "valid").round()
            exact = np.rint(sums * weights.max() / 2).clip(None, np.iinfo(dtype).max)
            assert_identical(result[15:-15, 16:-15], exact.astype(dtype))
    assert rounding.call_count == 2


@pytest.mark.parametrize("sample", [np.uint8(255), np.int8(-128)])
@pytest.mark.parametrize("sizes", [(21, 22), (170, 190), (3, 9000)])
@pytest.mark.parametrize("has_peak", [False, True])
def test_sums_beside_a_tie_that_fill_the_fixed_point(sample, sizes, has_peak, monkeypatch):
    """Beside a peak, the other weights keep too few bits to tell."""
    monkeypatch.setattr(fourier, "is_faster", lambda *_: True)
    weights = RNG.uniform(0.97, 0.999, sizes) / 2 ** (2 * math.prod(sizes)).bit_length()
    weights[1, 5] += 0.4 * has_peak
    gain, image = weights.sum(), np.full((2, 30), sample)
    below = math.floor(gain * int(sample))
    with mock.patch.object(ties, "Rounding", wraps=ties.Rounding) as rounding:
        for offset in -1e-4, -2e-6, 2e-6, 1e-4:
            scaled = weights * ((below + 0.5 + offset) / (gain * int(sample)))
            result = gf.correlate(image, scaled, backend="cpu")
            assert_identical(result, np.full_like(image, below + (offset > 0)))
    assert rounding.call_count == 4


@pytest.mark.parametrize(
    ("name", "dtype", "shape", "arguments"),
    [
        ("median", "float32", (70, 67), {"size": (35, 41), "mode": "constant", "cval": 5}),
        ("rank", "int16", (9, 70), {"footprint": disc(28), "rank": 3, "nodata": 7}),
        ("percentile", "float64", (4, 5, 6), {"size": (2, 19, 42), "q": 90, "mode": "wrap"}),
        ("median", "uint16", (30, 9), {"size": (100, 90)}),
    ],
)
def test_large_ranks(run, backend, name, dtype, shape, arguments):
    image = random_image(shape, dtype)
    image[RNG.random(shape) < 0.4] = 7
    if dtype == "float32":
        image[3, 60] = np.nan
    with algorithms.noting() as notes:
        check(run, name, image, **arguments)
    assert backend != "cuda" or notes[0].startswith("select_sorted")


@pytest.mark.parametrize("size", [101, 1001])
def test_long_signals(run, backend, size):
    check(run, "median", random_image(700 if backend == "cuda" else 7001, "float32"), size=size)


@pytest.mark.parametrize("size", [(3, 1, 3), (3, 3, 1), (5, 1, 1), (1, 1, 7)], ids=str)
def test_lines_and_slabs_are_not_transposed(run, size):
    from gpufilter._plan.call import Probe
    from gpufilter._plan.resident import canonical

    image = random_image((4, 5, 65), "float32")
    for name in "median", "mean":
        check(run, name, image, size=size, mode="constant", cval=3)
        (plan,) = getattr(gf, name)(Probe(image.shape, image.dtype), size).plans
        assert canonical(plan, image.shape)[0].order == (0, 1, 2)


def test_a_window_is_limited_by_its_cost(backend, xp):
    volume = random_image((5, 6, 7), "float32")
    for given, sizes in ((32, 32, 32), (257,) * 3), ((0, 512, 512), (1, 4097, 4097)):
        expected = volume.astype(float)
        for axis, sigma in enumerate(given):
            alone = np.where(np.arange(3) == axis, sigma, 0)
            expected = definitions.gaussian(expected, sigma=tuple(alone)).astype(float)
        result = gf.gaussian(volume, given, backend=backend)
        assert_as_defined("gaussian", volume, result, expected)
        assert np.prod(sizes) > 2**24
    assert (ndimage.maximum_filter(xp.asarray(volume), 257) == volume.max()).all()
    for call in lambda: gf.median(volume, (257,) * 3), lambda: gf.variance(volume, (700,) * 3):
        with pytest.raises(ValueError, match="too large"):
            call()


def test_long_work_is_cut_into_launches(simulator, monkeypatch):
    from gpufilter._backends.cuda import launch

    monkeypatch.setattr(launch, "blocks_at_once", lambda *costs: 2)
    forget_launches()
    image = random_image((3, 23, 75), "uint16")
    for function, argument in (gf.median, (17, 33)), (gf.binomial, (1, 1001)):
        with simulator.counting() as launches:
            result = function(image, argument, backend="cuda")
        assert len(launches) > 1
        assert abs(result - function(image, argument, backend="numpy").astype(int)).max() <= 1
    forget_launches()


@pytest.mark.parametrize("holes", ["keep", "fill"])
def test_a_kernel_with_faint_tails_over_wide_gaps(backend, holes):
    """Only a hole's value can rest on the tails alone, which a transform would drown."""
    kernel = np.exp(-np.hypot(*np.indices((41, 41)) - 20) * 1.2)
    kernel /= kernel.sum()
    shape = (200, 220) if backend == "cpu" else (30, 70)  # the CPU transforms only so large a one
    image, valid = random_image(shape, "float32"), np.ones(shape, bool)
    valid[:, 5:], valid[0, 50] = False, True
    compiled = gf.correlate(image, kernel, valid=valid, holes=holes, backend=backend)
    plain = gf.correlate(image.astype(float), kernel, valid=valid, holes=holes, backend="numpy")
    np.testing.assert_allclose(compiled, plain, 0, 1e-5 * abs(image).max())
