"""Images of many tiles, with batches and channels: the fast paths that small images never reach.

The NumPy backend, which the definitions vouch for, gives the expected values.
"""

import numpy as np
import pytest
from support import assert_identical, cpu_tier, forget_launches, random_image, run_python

import gpufilter as gf
from gpufilter import _limits
from gpufilter._backends.cpu import launch as cpu_launch
from gpufilter._backends.cpu.compiling import kernels
from gpufilter._backends.cpu.compiling.processors import Processor

CASES = [
    ("mean", "uint8", 1, {"size": 3}),
    ("mean", "uint8", 3, {"size": (40, 37)}),
    ("mean", "int16", 2, {"size": (5, 21), "mode": "constant", "cval": -3}),
    ("mean", "float32", 1, {"size": (101, 45), "mode": "wrap"}),
    ("minimum", "uint8", 4, {"size": 15}),
    ("gaussian", "uint8", 3, {"sigma": 1.5}),
    ("gaussian", "float32", 1, {"sigma": (5, 6)}),
    ("mmse", "float32", 2, {}),
    ("median", "uint8", 3, {"size": 3}),
    ("median", "float32", 1, {"size": 5}),
    ("median", "uint8", 1, {"size": 13}),
    ("median", "uint8", 2, {"size": 17}),
    ("median", "uint16", 1, {"size": (12, 23)}),
    ("alpha_trimmed_mean", "float32", 1, {"size": 17}),
    ("bilateral", "uint8", 3, {"sigma_spatial": 1, "sigma_range": 60}),
    ("directional_impulse", "uint8", 2, {}),
    ("integral_image", "uint16", 3, {}),
]


@pytest.mark.parametrize("backend", ["cpu", "cpu-special", "cuda"], indirect=True)
@pytest.mark.parametrize(("name", "dtype", "channels", "arguments"), CASES)
@pytest.mark.slow
def test_many_tiles(run, backend, name, dtype, channels, arguments):
    shape = (2, 150, 1100 // channels // 8 * 8) if backend == "cuda" else (3, 210, 4501 // channels)
    image = random_image((*shape, channels), dtype)
    result = run(name, image, channel_axis=-1, **arguments)
    expected = getattr(gf, name)(image, channel_axis=-1, backend="numpy", **arguments)
    tolerance = 1e-3 if dtype == "float32" else int(name in ("gaussian", "bilateral"))
    np.testing.assert_allclose(result, expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize("backend", ["cpu-special", "cuda"], indirect=True)
@pytest.mark.parametrize(("name", "dtype", "_", "arguments"), CASES)
@pytest.mark.slow
def test_three_channels_at_many_widths(run, name, dtype, _, arguments):
    # Three divides no vector, warp or tile, so each width ends them in another way.
    for width in range(8, 400, 24):
        image = random_image((3, width, 3), dtype)
        result = run(name, image, channel_axis=-1, **arguments)
        expected = getattr(gf, name)(image, channel_axis=-1, backend="numpy", **arguments)
        tolerance = 1e-3 if dtype == "float32" else int(name in ("gaussian", "bilateral"))
        np.testing.assert_allclose(result, expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize("width", [256, 384, 388])
@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("median", {"size": 3}),
        ("conditional_difference_mean", {"threshold": 99}),
        ("mean", {"size": 5}),
    ],
)
def test_widths_that_end_with_a_tile(run, name, arguments, width):
    image = random_image((40, width), "uint8")
    expected = getattr(gf, name)(image, backend="numpy", **arguments)
    assert_identical(run(name, image, **arguments), expected)


@pytest.mark.parametrize(
    ("name", "dtype", "channels", "rows"),
    [("mean", "uint8", 3, 13), ("maximum", "float32", 3, 3), ("variance", "float64", 3, 3)],
)
def test_wide_windows_in_blocks_of_every_size(cp, name, dtype, channels, rows):
    # The GPU totals stretches of 32 or 16 pixels, which need not end with a block's columns.
    for width in range(5, 300, 7):
        image = random_image((3, width, channels), dtype)
        result, expected = (
            getattr(gf, name)(image, (rows, 51), channel_axis=-1, backend=backend)
            for backend in ("cuda", "numpy")
        )
        np.testing.assert_allclose(result, expected, rtol=1e-9)


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("mode", ["reflect", "mirror", "wrap"])
def test_wide_borders_around_the_width_of_the_image(mode, channels):
    for width in (17, 18, 19, 20, 70):
        image = random_image((5, width, channels), "uint8")
        result, expected = (
            gf.mean(image, (40, 37), mode=mode, channel_axis=-1, backend=backend)
            for backend in ("cpu", "numpy")
        )
        assert_identical(result, expected)


@pytest.mark.parametrize(("dtype", "width"), [("int8", 140), ("uint16", 76)])
def test_a_large_window_slides_inside_the_image(run, dtype, width):
    image = random_image((90, width), dtype)
    assert_identical(run("median", image, (70, 71)), gf.median(image, (70, 71), backend="numpy"))


@pytest.mark.parametrize("width", [208, 211])
@pytest.mark.parametrize("tier", ["general", "special"])
@pytest.mark.parametrize(("name", "dtype"), [("mean", "uint16"), ("median", "float32")])
def test_stores_past_the_cache(monkeypatch, name, dtype, tier, width):
    """Only some processors use them, and only rows that are aligned."""
    image, function = random_image((45, width), dtype), getattr(gf, name)
    monkeypatch.setattr(cpu_launch, "_STREAMED_BYTES", 0)
    monkeypatch.setattr(Processor, "streaming_pays", True)
    monkeypatch.setattr(kernels, "_toolchain", lambda: "streaming")  # other keys on disk
    try:
        forget_launches(kernels_too=True)
        with cpu_tier(tier):
            assert_identical(function(image, backend="cpu"), function(image, backend="numpy"))
    finally:
        forget_launches(kernels_too=True)


def test_more_bytes_in_a_window_than_16_bits_count(run):
    image = random_image((3, 5), "uint8")
    assert_identical(run("median", image, 257), gf.median(image, 257, backend="numpy"))


def test_results_do_not_depend_on_the_number_of_threads():
    image = random_image((700, 900), "float32")
    try:
        results = [(gf.set_num_threads(n), gf.mean(image, (37, 41)))[1] for n in (1, 2, 7)]
    finally:
        gf.set_num_threads(_limits.core_count())
    assert_identical(results[0], results[1])
    assert_identical(results[0], results[2])


def test_over_two_to_the_31_elements():
    image = np.zeros((2**16 + 3, 2**15), np.uint8)
    image[-2, -2] = 90
    result = gf.mean(image, backend="cpu")
    assert_identical(result[-4:, -4:], np.pad(np.full((3, 3), 10, np.uint8), (1, 0)))


def test_kernels_with_64_bit_indices(cp, monkeypatch):
    """Those for over 2³¹ elements, on an image that the simulator can finish."""
    from gpufilter._backends.cuda import launch

    monkeypatch.setattr(launch, "index_type", lambda elements: np.dtype(np.int64))
    image = random_image((3, 43, 47), "uint8")
    for name, size in (
        ("mean", (2, 33, 3)),
        ("median", 3),
        ("median", 11),
        ("median", (1, 300, 20)),
    ):
        function = getattr(gf, name)
        assert_identical(
            function(image, size, backend="cuda"), function(image, size, backend="numpy")
        )


def test_more_images_than_a_grid_has_rows(run):
    image = random_image((66_000, 1, 2), "uint8")
    assert_identical(
        run("maximum", image, 3, axes=(1, 2)), image.max(axis=2, keepdims=True).repeat(2, axis=2)
    )


def test_a_processor_without_modern_vectors():
    script = """
import numpy as np, gpufilter as gf
from gpufilter._backends.cpu.compiling import processors
plain = processors.host()._replace(name="generic", features="")
processors.host = lambda: plain
image = np.random.default_rng(0).integers(0, 256, (40, 90, 3), np.uint8)
cases = (gf.mean, 19), (gf.median, 3), (gf.median, 17), (gf.gaussian, 1), (gf.geometric_mean, 3)
for f, size in cases:
    ours, theirs = (f(image, size, channel_axis=-1, backend=b) for b in ("cpu", "numpy"))
    assert abs(ours.astype(int) - theirs).max() <= (f in (gf.gaussian, gf.geometric_mean)), f
"""
    run_python("-c", script)


@pytest.mark.parametrize("architecture", ["75", "90"])
@pytest.mark.slow
def test_networks_on_other_architectures(simulator, architecture):
    script = """
import gpu; gpu.prepare()
import gpufilter as gf, support
for dtype in "int8", "int16", "float32":
    image = support.random_image((50, 140), dtype)
    image[5, 5] = float("nan") if dtype == "float32" else 0
    support.assert_identical(gf.median(image, backend="cuda"), gf.median(image, backend="numpy"))
    on_gpu = lambda name, image, **given: getattr(gf, name)(image, backend="cuda", **given)
    support.check(on_gpu, "alpha_trimmed_mean", image[:20, :30], trim=4)
"""
    run_python("-c", script, CUDASIM_ARCH=architecture)
