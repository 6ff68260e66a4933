"""Ranks and trimmed means of large windows, with the data that their running sums could trip on."""

import re

import definitions
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from support import (
    assert_as_defined,
    assert_identical,
    check,
    cpu_tier,
    forget_launches,
    random_image,
)

import gpufilter as gf
from gpufilter._backends import algorithms
from gpufilter._backends.cpu.launch import Launch
from gpufilter._backends.cpu.selection import abreast, between, by_ranks, choice, network_costs
from gpufilter._backends.cpu.selection.abreast import outlines


def assert_within_each_windows_own_scale(run, image, trim, **window):
    """The scale is that of the samples that are kept, so a trimmed one must leave no trace."""
    ordered = np.sort(definitions.windows(image, **window).astype(float), axis=-1)
    kept = ordered[..., trim // 2 : ordered.shape[-1] - trim // 2]
    with np.errstate(invalid="ignore"):
        expected = (kept.astype(np.longdouble) / kept.shape[-1]).sum(axis=-1).astype(float)
    expected[np.isnan(ordered[..., -1])] = np.nan
    result = run("alpha_trimmed_mean", image, trim=trim, **window)
    assert_as_defined("alpha_trimmed_mean", image, result, expected, abs(kept).max(axis=-1))


def hostile_floats(dtype):
    """Regions of very different magnitudes and of either sign, with extremes among them."""
    info, image = np.finfo(dtype), random_image((26, 75), dtype)
    image[:, :20] = abs(image[:, :20]) * info.tiny * 2**12
    image[:, 20:35] = -abs(image[:, 20:35])
    image[14:, 35:55] = 0
    image[:14, 58:] = np.inf
    image[[3, 20, 4, 22], [3, 5, 27, 44]] = info.max, -np.inf, -info.max, info.max
    image[25, 74] = np.nan
    return image


@pytest.mark.parametrize(
    ("dtype", "trim"),
    [
        ("float32", 2),
        ("float64", 4),
        ("float32", 6),
        ("float32", 8),
        ("float32", 70),
        ("float64", 10),
    ],
)
def test_a_trimmed_sample_leaves_no_trace(run, dtype, trim):
    assert_within_each_windows_own_scale(run, hostile_floats(dtype), trim, size=(13, 12))


@pytest.mark.parametrize("size", [(7, 7), (9, 9)])
def test_a_light_trim_of_float64_on_both_sides_of_its_network(run, size):
    assert_within_each_windows_own_scale(run, hostile_floats("float64"), 2, size=size)


@pytest.mark.parametrize("size", [(7, 7), (9, 10)])
def test_a_heavy_trim_of_float64_on_both_sides_of_its_network(run, size):
    assert_within_each_windows_own_scale(run, hostile_floats("float64"), 24, size=size)


@pytest.mark.parametrize(
    ("dtype", "size", "trim"),
    [
        ("uint8", (7, 8), 2),
        ("int8", (35, 5), 4),
        ("uint16", (3, 53), 6),
        ("int32", (11, 12), 8),
        ("uint64", (9, 10), 2),
        ("int16", (3, 4, 5), 2),
    ],
)
def test_a_light_trim_of_a_box(run, dtype, size, trim):
    image = random_image((4, 9, 21)[-len(size) :], dtype)
    check(run, "alpha_trimmed_mean", image, size=size, trim=trim, mode="constant", cval=3)


@pytest.mark.parametrize(
    ("dtype", "trim"), [("uint8", 2), ("float64", 4), ("float32", 2), ("int16", 6)]
)
def test_a_light_trim_under_a_large_disc(run, dtype, trim):
    image = random_image((7, 21), dtype)
    check(
        run,
        "alpha_trimmed_mean",
        image,
        footprint=gf.disc(10 if dtype == "uint8" else 27),
        trim=trim,
    )


@pytest.mark.parametrize(("dtype", "trim"), [("uint8", 8), ("int16", 2), ("float32", 6)])
def test_a_light_trim_shrinks_with_the_samples_that_are_left(run, dtype, trim):
    image = random_image((14, 40), dtype)
    valid = np.random.default_rng(0).random(image.shape) < np.linspace(-0.1, 1.2, 40)
    check(run, "alpha_trimmed_mean", image, size=(3, 4), trim=trim, valid=valid, holes="fill")
    image[~valid] = 7
    check(run, "alpha_trimmed_mean", image, size=(3, 4), trim=trim, nodata=7)


@pytest.mark.parametrize("dtype", ["uint8", "int8", "uint16", "int16"])
@pytest.mark.parametrize(
    "arguments",
    [
        {"size": (2, 13, 11), "trim": 8, "mode": "constant", "cval": 100},
        {"size": (1, 17, 19), "trim": 4, "nodata": 7, "dtype": "float32"},
        {"footprint": gf.disc(27)[None], "trim": 2},
    ],
)
def test_the_cpus_light_trims_carry_between_the_halves_of_a_total(dtype, arguments):
    volume = random_image((2, 5, 40), dtype)
    volume[..., :9], volume[..., -9:], volume[0, ::2, ::3] = (
        np.iinfo(dtype).min,
        np.iinfo(dtype).max,
        7,
    )
    for tier in "general", "special":
        with cpu_tier(tier):
            check(on_the_cpu, "alpha_trimmed_mean", volume, **arguments)


@pytest.mark.parametrize(
    ("dtype", "size"),
    [("uint16", (255, 257)), ("uint16", (256, 256)), ("int16", (151, 217)), ("int16", (128, 256))],
)
def test_a_light_trim_on_both_sides_of_a_count_of_16_bits(dtype, size):
    for common in np.iinfo(dtype).min, np.iinfo(dtype).max:
        image = np.array([[common, 900, common], [common, common, 7]], dtype)
        window = {"size": size, "mode": "constant", "cval": common}
        check(on_the_cpu, "alpha_trimmed_mean", image, **window)
        check(on_the_cpu, "alpha_trimmed_mean", image, nodata=7, holes="fill", **window)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_averages_of_huge_samples_do_not_overflow(run, dtype):
    image = np.finfo(dtype).max * np.random.default_rng(0).uniform(0.6, 0.9, (5, 9)).astype(dtype)
    assert_within_each_windows_own_scale(run, image, 10, size=(4, 5))
    middle = np.sort(definitions.windows(image, size=2).astype(float), axis=-1)[..., 1:3]
    np.testing.assert_allclose(run("median", image, 2, even="mean"), (middle / 2).sum(-1), 1e-6)


def round_footprint(sizes, least, most):
    """The points at these distances from the centre, which may lie between samples."""
    offsets = np.indices(sizes).T - (np.array(sizes) - 1) / 2
    distances = np.linalg.norm(offsets, axis=-1).T
    return (distances >= least) & (distances <= most)


BALL = gf.disc(4, 3)
RAGGED = np.arange(21) % 20 < np.arange(1, 21)[:, None]  # with runs of every length
DIAMOND = abs(np.indices((17, 17)) - 8).sum(axis=0) <= 8
# A sorted tile marks the runs of the first, and the corners of the second.
TALL_RINGS = np.stack([round_footprint((71, 45), least, 36) for least in (10, 25)])
CROSS = (abs(np.indices((70, 70)) - 30) < 12).any(axis=0)
SHAPES = {
    "box": (np.ones((9, 12), bool), outlines.Box),
    "tall box": (np.ones((150, 2), bool), outlines.Box),
    "disc": (gf.disc(7), outlines.Ring),
    "even disc": (round_footprint((14, 14), 0, 7), outlines.Ring),
    "ring": (round_footprint((17, 17), 3, 8), outlines.Ring),
    "ball": (round_footprint((5, 5, 5), 0, 2.3), outlines.Ring),
    "cylinder": (np.stack([gf.disc(4), gf.disc(4) & False, gf.disc(4)]), outlines.Ring),
    "disc that its box cuts": (round_footprint((9, 15), 0, 7), outlines.Table),
    "scattered": (np.random.default_rng(0).random((2, 11, 14)) < 0.6, outlines.Table),
}


@pytest.fixture
def launches_abreast(monkeypatch):
    """Every selection goes that way, whatever it costs."""
    made = []

    def prepared(job, shape):
        made.append(abreast.launch(job, shape, is_general=True))
        return made[-1]

    forget_launches()
    with monkeypatch.context() as patch:
        patch.setattr(choice, "_prepared", prepared)
        yield made
    forget_launches()


def on_the_cpu(name, image, **arguments):
    return getattr(gf, name)(image, backend="cpu", **arguments)


@pytest.mark.parametrize("shape", ["deep box", "ball", "cylinder", "scattered"])
@pytest.mark.parametrize("mode", ["mirror", "constant"])
def test_slabs_of_a_batch_of_volumes(launches_abreast, shape, mode):
    """Each volume has whole slabs and a last one that is thinner."""
    footprint = np.ones((300, 2, 3), bool) if shape == "deep box" else SHAPES[shape][0]
    volumes = random_image((2, 19, 3, 5, 2), "uint16")
    window = {"footprint": footprint, "mode": mode, "cval": 9}
    result = gf.median(volumes, axes=(1, 2, 3), channel_axis=-1, backend="cpu", **window)
    assert launches_abreast[-1].design.specification.in_slabs
    for volume, channel in np.ndindex(2, 2):
        ordered = np.sort(definitions.windows(volumes[volume, ..., channel], **window), axis=-1)
        assert_identical(result[volume, ..., channel], ordered[..., footprint.sum() // 2])


@pytest.mark.parametrize(
    ("dtype", "arguments"), [("int16", {"nodata": 7}), ("float32", {}), ("float32", {"nodata": 7})]
)
def test_sums_start_anew_in_each_plane_of_a_slab(launches_abreast, dtype, arguments):
    volume = random_image((7, 4, 9), dtype)
    volume[::2, 1, ::3] = 7
    volume[6, 3, 8] = np.nan if dtype == "float32" else 0
    check(on_the_cpu, "alpha_trimmed_mean", volume, size=(4, 3, 5), trim=20, **arguments)
    assert launches_abreast[-1].design.specification.in_slabs


def steps_and_noise(footprint, dtype):
    """Several tiles, in which cursors must stay, creep and leap."""
    shape = (2, 140, 135) if len(footprint) > 100 else (2, 50, 135)
    noise = np.random.default_rng(0).integers(0, 30, shape)
    levels = np.where(np.indices(shape).sum(axis=0) % 47 < 20, 200, 0) + noise
    levels[..., 100:120] = 7
    return levels[0 if footprint.ndim == 2 else ...].astype(dtype)


@pytest.mark.parametrize("shape", SHAPES)
def test_windows_abreast_of_every_outline(launches_abreast, shape):
    footprint, kind = SHAPES[shape]
    image = steps_and_noise(footprint, "int16")
    ordered = np.sort(definitions.windows(image, footprint=footprint), axis=-1).astype(image.dtype)
    for rank in 1, footprint.sum() // 2, -2:
        result = gf.rank(image, rank=rank, footprint=footprint, backend="cpu")
        assert_identical(result, ordered[..., rank])
    result = gf.alpha_trimmed_mean(image, footprint=footprint, trim=20, backend="cpu")
    assert_identical(result, np.rint(ordered[..., 10:-10].mean(axis=-1)).astype(image.dtype))
    assert {launch.design.specification.outline.kind for launch in launches_abreast} == {kind}


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float64"])
@pytest.mark.parametrize("shape", ["disc", "ball", "scattered"])
def test_windows_abreast_among_few_levels(launches_abreast, shape, dtype):
    """Such a tile is shuffled before it is sorted."""
    footprint = SHAPES[shape][0]
    image = np.random.default_rng(0).poisson(0.7, (3, 9, 70)[-footprint.ndim :]).astype(dtype)
    image[..., 40:] = np.indices(image.shape).sum(axis=0)[..., 40:] % 2
    check(on_the_cpu, "median", image, footprint=footprint)
    check(on_the_cpu, "alpha_trimmed_mean", image, footprint=footprint, trim=20, nodata=2)
    assert launches_abreast


def test_a_disc_whose_squares_outgrow_16_bits(launches_abreast):
    image, footprint = random_image((130, 135), "uint16"), gf.disc(55)
    result, padded = gf.median(image, footprint=footprint), np.pad(image, 55, "symmetric")
    for y, x in np.ndindex(3, 3):
        y, x = y * 64, x * 67
        assert result[y, x] == np.median(padded[y : y + 111, x : x + 111][footprint])
    assert launches_abreast[0].design.specification.outline.place_type == np.uint32


@pytest.mark.parametrize(
    ("name", "dtype", "shape", "arguments"),
    [
        ("median", "float32", "disc", {"holes": "fill"}),
        ("median", "float64", "box", {"even": "mean"}),
        ("median", "uint16", "ring", {"even": "mean"}),
        ("alpha_trimmed_mean", "float32", "disc that its box cuts", {"trim": 60, "holes": "fill"}),
        ("alpha_trimmed_mean", "int64", "box", {"trim": 106}),
    ],
)
def test_windows_abreast_with_missing_samples(launches_abreast, name, dtype, shape, arguments):
    image = random_image((36, 70), dtype)
    image[np.random.default_rng(0).random(image.shape) < np.linspace(-0.2, 1.5, 70)] = 7
    if image.dtype.kind == "f":
        image[30, 3] = np.nan

    def run(name, image, **arguments):
        return getattr(gf, name)(image, backend="cpu", **arguments)

    check(run, name, image, footprint=SHAPES[shape][0], nodata=7, **arguments)
    assert launches_abreast


@pytest.mark.parametrize("summing", ["running", "afresh"])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_sums_of_floats_abreast_depend_on_the_window_alone(
    launches_abreast, monkeypatch, dtype, summing
):
    monkeypatch.setattr(between, "cost", lambda job: 0 if summing == "afresh" else np.inf)
    image = hostile_floats(dtype)
    image[:, 40:] *= (2.0 ** np.linspace(-70, 0, 35)).astype(dtype)
    whole, part = (
        gf.alpha_trimmed_mean(own, 7, trim=12, backend="cpu") for own in (image, image[5:, 37:])
    )
    assert_identical(part[3:, 3:], whole[8:, 40:])
    assert [own.design.specification.summing for own in launches_abreast] == [summing] * 2
    assert_within_each_windows_own_scale(lambda *_, **__: whole, image, 12, size=7)


@pytest.mark.parametrize(
    ("dtype", "window", "trim"),
    [
        ("float32", {"size": (17, 16)}, 136),
        ("float32", {"footprint": gf.disc(8)}, 190),  # so few are kept that it adds in float64
        ("float64", {"size": (13, 12)}, 70),
    ],
)
@pytest.mark.slow
def test_sums_between_two_ends_are_the_same_by_a_network(monkeypatch, dtype, window, trim):
    image, results, emitters = hostile_floats(dtype), [], []
    monkeypatch.setattr(network_costs, "cost", lambda job: 0)
    monkeypatch.setattr(by_ranks, "_cost", lambda *arguments: 1e6)
    call = Launch.__call__
    monkeypatch.setattr(
        Launch, "__call__", lambda own, *a: emitters.append(own.design.emitter) or call(own, *a)
    )

    def run(name, image, **arguments):
        results.append(getattr(gf, name)(image, backend="cpu", **arguments))
        return results[-1]

    forget_launches()
    for tier in "general", "special":
        with cpu_tier(tier):
            assert_within_each_windows_own_scale(run, image, trim, **window)
    forget_launches()
    assert results[0].tobytes() == results[1].tobytes()
    assert [emitter.__module__.split(".")[4] for emitter in emitters] == ["abreast", "by_ends"]


def test_sums_between_two_ends_in_a_volume_with_channels(run):
    image = random_image((3, 20, 70, 2), "float32")
    result = run("alpha_trimmed_mean", image, (2, 11, 9), trim=90, channel_axis=-1)
    expected = definitions.alpha_trimmed_mean(image, (2, 11, 9, 1), trim=90)
    assert_as_defined("alpha_trimmed_mean", image, result, expected)


@pytest.mark.parametrize(
    ("name", "dtype", "arguments", "kernel"),
    [
        ("median", "float32", {"size": (17, 39)}, "select_bitplanes"),
        ("median", "uint32", {"size": (6, 47)}, "select_bitplanes"),
        ("median", "float64", {"size": (3, 6, 7)}, "select_bitplanes"),
        ("median", "int8", {"size": (2, 5, 33)}, "select_bitplanes"),
        ("alpha_trimmed_mean", "uint8", {"footprint": gf.disc(14), "trim": 50}, "select_bytes"),
        ("alpha_trimmed_mean", "int8", {"footprint": RAGGED, "trim": 50}, "select_bitplanes"),
        ("alpha_trimmed_mean", "uint16", {"footprint": RAGGED, "trim": 50}, "select_bitplanes"),
        ("alpha_trimmed_mean", "float32", {"footprint": BALL, "trim": 50}, "select_bitplanes"),
        ("median", "float32", {"footprint": RAGGED, "even": "mean"}, "select_bitplanes"),
        ("alpha_trimmed_mean", "uint8", {"footprint": gf.disc(7), "trim": 50}, "select_bitplanes"),
        ("alpha_trimmed_mean", "int8", {"size": (9, 32), "trim": 280}, "select_bitplanes"),
        ("alpha_trimmed_mean", "uint8", {"size": (2, 3, 81), "trim": 200}, "select_bitplanes"),
        ("alpha_trimmed_mean", "uint8", {"size": (2, 7, 11), "trim": 20}, "select_bitplanes"),
        ("alpha_trimmed_mean", "float32", {"size": (13, 13), "trim": 84}, "select_bitplanes"),
        ("median", "float32", {"size": (12, 13), "even": "mean"}, "select_bitplanes"),
        ("median", "uint16", {"size": (12, 13), "even": "mean"}, "select_bitplanes"),
        ("median", "float32", {"footprint": DIAMOND}, "select_bitplanes"),
        ("median", "int32", {"footprint": gf.disc(22)}, "select_bitplanes"),
        ("median", "uint8", {"footprint": gf.disc(26)}, "select_bitplanes"),
        ("median", "uint16", {"footprint": gf.disc(28)}, "select_sorted"),
        ("median", "uint16", {"footprint": TALL_RINGS}, "select_sorted"),
        ("median", "uint16", {"footprint": CROSS}, "select_sorted"),
        ("alpha_trimmed_mean", "int16", {"size": (5, 35), "trim": 50}, "select_bitplanes"),
        ("alpha_trimmed_mean", "uint16", {"size": (35, 41), "trim": 300}, "select_sorted"),
        ("alpha_trimmed_mean", "float32", {"size": (2, 19, 41), "trim": 30}, "select_sorted"),
        ("median", "float64", {"size": (35, 41), "even": "mean"}, "select_sorted"),
        ("alpha_trimmed_mean", "int16", {"size": (17, 300), "trim": 300}, "select_histogram"),
        ("alpha_trimmed_mean", "float32", {"size": (67, 55), "trim": 8}, "reduce_strip"),
    ],
)
@pytest.mark.slow
def test_the_gpus_kernels_with_ties_and_gaps(simulator, name, dtype, arguments, kernel):
    def run(name, image, **arguments):
        return getattr(gf, name)(image, backend="cuda", **arguments)

    shape = (2, 9, 67)[-len(arguments.get("size") or arguments["footprint"].shape) :]
    image = np.random.default_rng(0).choice(random_image(400, dtype), shape)
    image[..., 2:5, ::3] = 7
    for nodata in None, 7:
        with simulator.counting() as launches:
            check(run, name, image, nodata=nodata, **arguments)
        assert {work.kernel for work in launches} == {kernel}


@pytest.mark.parametrize(
    ("dtype", "shape", "arguments", "algorithm"),
    [
        ("uint8", (37, 131), {"size": (121, 1)}, "select_network"),
        ("float32", (37, 131), {"size": (67, 1)}, "select_network"),
        ("uint8", (37, 131), {"size": (43, 4)}, "select_bitplanes"),
        ("uint8", (150, 7), {"size": (67, 3), "mode": "constant", "cval": 9}, "transposed"),
        ("float32", (150, 7), {"size": (25, 5), "mode": "wrap"}, "select_network"),
        ("int32", (6, 9, 70), {"size": (5, 5, 5)}, "select_network"),
        ("float32", (150, 7), {"size": (122, 2), "mode": "wrap"}, "transposed"),
        ("uint16", (3, 40, 5), {"size": (2, 123, 2), "nodata": 7}, "transposed"),
    ],
)
def test_tall_windows(run, backend, dtype, shape, arguments, algorithm):
    image = random_image(shape, dtype)
    image[..., ::3, :] = 7
    with algorithms.noting() as notes:
        check(run, "median", image, **arguments)
    assert backend != "cuda" or algorithm in notes[0]


@pytest.mark.parametrize(
    ("size", "algorithm"), [((27, 5), "select_network"), ((29, 5), "transposed")]
)
def test_a_heavy_trim_of_a_tall_window_of_hostile_floats(run, backend, size, algorithm):
    image = np.ascontiguousarray(hostile_floats("float32").T)
    with algorithms.noting() as notes:
        assert_within_each_windows_own_scale(run, image, 60, size=size)
    assert backend != "cuda" or algorithm in notes[0]


def test_a_heavy_trim_of_a_tall_window_with_gaps(run, backend):
    image = random_image((70, 9), "uint8")
    image[::3, ::2] = 7
    with algorithms.noting() as notes:
        check(run, "alpha_trimmed_mean", image, size=(45, 3), trim=60, nodata=7)
    assert backend != "cuda" or "transposed" in notes[0]


@pytest.mark.parametrize("size", [(15, 17, 5), (16, 16, 5), (17, 17, 225), (17, 17, 226)])
@pytest.mark.parametrize("dtype", ["uint8", "int8"])
def test_the_cpus_histograms_count_deep_columns(size, dtype):
    volume = random_image((2, 2, 30), dtype)
    volume[..., :12] = np.iinfo(dtype).max
    for function, arguments in (
        (gf.median, {}),
        (gf.percentile, {"q": 20, "nodata": 7}),
        (gf.alpha_trimmed_mean, {"trim": 100}),
        (gf.alpha_trimmed_mean, {"trim": 100, "valid": volume > 9}),
    ):
        compiled, plain = (
            function(volume, size, backend=backend, **arguments) for backend in ("cpu", "numpy")
        )
        assert_identical(compiled, plain)


@pytest.mark.parametrize("rows", [255, 256])
@pytest.mark.parametrize("common", [0, 255])
def test_more_equal_bytes_than_16_bits_count(run, rows, common):
    image = np.full((3, 5), common, np.uint8)
    image[1, 1:3] = 7, 200
    size, border = (rows, 257), {"mode": "constant", "cval": common}
    check(run, "rank", image, rank=-1 if common == 0 else 1, size=size, **border)
    check(run, "alpha_trimmed_mean", image, size=size, trim=40_000, nodata=7, **border)


@pytest.mark.parametrize(
    ("dtype", "size", "rank"),
    [
        ("float32", (15, 15), 7),  # these three take networks
        ("uint8", (13, 13), -17),
        ("int16", (19, 19), -9),
        ("float32", (8, 8), 1),  # and the others reductions
        ("float32", (17, 50), -3),
        ("uint8", (70, 9), 3),
        ("int8", (17, 17), -5),
        ("uint16", (1, 1100), 5),
        ("int64", (40, 19), -7),
        ("float64", (4, 9, 9), 7),
    ],
)
@pytest.mark.slow
def test_a_rank_near_an_end(run, dtype, size, rank):
    image = random_image((2, 9, 67)[-len(size) :], dtype)
    if image.dtype.kind == "f":
        image[..., 2, 60], image[..., 4, 3:6] = np.nan, (-np.inf, np.inf, 0)
    else:
        image[..., 2:7, :30] = np.iinfo(dtype).min if rank < 0 else np.iinfo(dtype).max
    check(run, "rank", image, size=size, rank=rank)
    check(run, "rank", image, size=size, rank=rank, mode="constant", cval=5, dtype="float64")


def test_bit_planes_keep_subnormals_apart(run):
    image = np.random.default_rng(0).integers(2**14, 2**22, (6, 40), np.uint32).view(np.float32)
    result = run("alpha_trimmed_mean", image, 13, trim=84)
    np.testing.assert_allclose(
        result, definitions.alpha_trimmed_mean(image, 13, trim=84).astype(float), 1e-3
    )


@given(hnp.arrays(bool, hnp.array_shapes(min_dims=3, max_dims=3, max_side=4)), st.integers(1, 20))
def test_packed_words_hold_each_sample_of_each_window_once(cp, pattern, stretch):
    from gpufilter._backends.cuda.selection.plane_words import _packings

    footprint = pattern.repeat(stretch, axis=2)
    footprint[0, 0, -1] = True
    for packing in _packings(footprint, most_windows=4):
        for top, masks in enumerate(packing.masks):
            bits = np.unpackbits(masks.view(np.uint8), bitorder="little").astype(bool)
            places = packing.places.reshape(-1, 3)[bits] - [0, top, 0]
            assert sorted(places.tolist()) == np.argwhere(footprint).tolist()


def test_a_tall_window_with_channels_and_two_modes(run):
    image = random_image((2, 90, 6, 3), "uint8")
    result = run("median", image, (124, 2), mode=("mirror", "constant"), cval=200, channel_axis=-1)
    modes = "nearest", "mirror", "constant", "nearest"
    expected = definitions.median(image, (1, 124, 2, 1), mode=modes, cval=200)
    assert_identical(result, expected.astype(np.uint8))


@pytest.mark.parametrize(
    ("name", "dtype", "arguments"),
    [
        ("median", "float32", {"size": (9, 9, 9)}),
        ("median", "float32", {"size": (9, 11, 16), "mode": "constant", "cval": 3}),
        ("median", "uint8", {"size": (7, 11, 9), "nodata": 7}),
        ("rank", "int64", {"footprint": gf.disc(2, 3), "rank": 20, "mode": "wrap"}),
        ("alpha_trimmed_mean", "uint8", {"size": (5, 5, 7), "trim": 80}),
        ("alpha_trimmed_mean", "float32", {"size": (5, 6, 5), "trim": 80, "nodata": 7}),
    ],
)
@pytest.mark.slow
def test_volumes_in_tiles_that_hold_their_halo_in_one_word(run, backend, name, dtype, arguments):
    image = random_image((2, 9, 61), dtype)
    image[:, ::2, ::5] = 7
    if image.dtype.kind == "f":
        image[0, 0, 30] = np.nan
    with algorithms.noting() as notes:
        check(run, name, image, **arguments)
    assert backend != "cuda" or re.match(r"select_bitplanes, \d+×(17|2\d) ", notes[0])


@pytest.mark.parametrize(("dtype", "arguments"), [("float32", {}), ("uint8", {"nodata": 7})])
def test_a_thin_footprint_in_a_large_box(run, dtype, arguments):
    image = random_image((7, 40), dtype)
    image[::3, ::5] = 7
    check(run, "median", image, footprint=np.eye(53, 61, 4, bool), mode="mirror", **arguments)
