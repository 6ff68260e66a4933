"""Every filter against its brute-force definition, on every backend.

Each dtype and window is a kernel to compile, while modes and shapes are free. So each case runs
several of those, and the cases are chosen to reach every algorithm and every switch between them.
"""

import definitions
import numpy as np
import pytest
from support import FLOATS, INTEGERS, MODES, assert_as_defined, check, random_image

import gpufilter as gf
from gpufilter._filters.catalogue import CATALOGUE

OF_MAGNITUDES = ("geometric_mean", "harmonic_mean", "contraharmonic_mean")
CROSS = np.array([[0, 1, 0], [1, 1, 1], [0, 1, 0]], bool)
RING = ~np.pad([[True]], [(1, 2), (1, 1)])
DISC = (np.mgrid[-9:10, -9:10] ** 2).sum(axis=0) <= 81
UNEQUAL_MASKS = np.array([CROSS, np.eye(3), np.ones((3, 3))], bool)
DENSE = np.random.default_rng(0).normal(0.1, 0.2, (4, 5))
SEPARABLE = np.outer([1, 2, -1, 0.5], [0.25, 0, -0.5])

CASES = [
    *(("mean", dtype, {"size": (3, 4)}) for dtype in INTEGERS + FLOATS),
    *(("median", dtype, {}) for dtype in ("bool", *INTEGERS, *FLOATS)),
    *(
        ("minimum", dtype, {"size": (5, 2)})
        for dtype in ("bool", "uint8", "int16", "uint64", "float32", "float64")
    ),
    *(("maximum", dtype, {"size": (9, 35)}) for dtype in ("int8", "uint16", "int64", "float32")),
    *(("mean", dtype, {"size": (37, 41)}) for dtype in ("uint8", "int16", "float32")),
    ("mean", "uint8", {"size": 15}),
    ("mean", "uint8", {"size": (14, 50)}),
    ("maximum", "float32", {"size": (66, 49)}),
    ("mean", "uint32", {"size": (22, 17)}),
    # On the GPU, these share the kernel of a smaller window, or of a larger box.
    ("mean", "int16", {"size": (45, 50)}),
    ("contraharmonic_mean", "float32", {"size": (33, 42)}),
    ("correlate", "float32", {"weights": np.random.default_rng(0).random((12, 11)) / 66}),
    ("mean", "uint8", {"dtype": "float32"}),
    ("mean", "float32", {"dtype": "uint8"}),
    ("mean", "int16", {"dtype": "int8"}),
    ("binomial", "uint8", {}),
    ("binomial", "int16", {"size": (4, 7)}),
    ("binomial", "uint32", {"size": 15}),
    ("binomial", "float32", {"size": (3, 61)}),
    *(("gaussian", dtype, {}) for dtype in ("uint8", "int16", "float32", "float64")),
    ("gaussian", "uint8", {"sigma": (3, 0.6)}),
    ("gaussian", "uint16", {"sigma": (5, 0)}),
    ("gaussian", "float32", {"sigma": 2, "size": 5}),
    ("median", "uint8", {"size": 5}),
    ("median", "uint8", {"size": (14, 13)}),
    ("median", "float32", {"size": (4, 6)}),
    ("median", "uint16", {"size": (9, 3)}),
    *(("median", dtype, {"size": (16, 15)}) for dtype in ("uint8", "int16", "float32", "int64")),
    ("median", "int8", {"size": (13, 45)}),
    ("median", "float32", {"size": (23, 35)}),
    ("median", "float32", {"dtype": "int16"}),
    ("median", "uint8", {"footprint": DISC}),
    ("median", "float32", {"footprint": RING}),
    ("minimum", "uint8", {"footprint": CROSS}),
    ("maximum", "float32", {"footprint": DISC}),
    ("rank", "uint8", {"rank": -2}),
    ("rank", "float32", {"size": (16, 15), "rank": 7}),
    ("percentile", "int16", {"size": (3, 4), "q": 25}),
    ("percentile", "uint8", {"size": 17, "q": 99.9}),
    *(("midpoint", dtype, {"size": 4}) for dtype in ("uint8", "int32", "float32")),
    ("midpoint", "int16", {"footprint": CROSS, "dtype": "float32"}),
    *(
        ("alpha_trimmed_mean", dtype, {"size": (3, 4), "trim": 4})
        for dtype in ("uint8", "int32", "float32")
    ),
    *(
        ("alpha_trimmed_mean", dtype, {"size": (16, 15), "trim": 100})
        for dtype in ("int8", "uint16", "float32")
    ),
    ("alpha_trimmed_mean", "uint8", {"footprint": DISC, "trim": 20}),
    # Light trims run as networks under larger footprints. Sums of 258 bytes outgrow 16 bits.
    ("alpha_trimmed_mean", "int8", {"footprint": np.tri(11, 17, 8, dtype=bool), "trim": 4}),
    ("alpha_trimmed_mean", "uint8", {"footprint": np.tri(17, 17, 12, dtype=bool), "trim": 2}),
    ("alpha_trimmed_mean", "uint8", {"size": 17, "trim": 2}),
    ("alpha_trimmed_mean", "float32", {"size": (9, 10), "trim": 0}),
    ("variance", "int8", {"size": (18, 21)}),
    *(("variance", dtype, {"size": (3, 9)}) for dtype in ("uint8", "int32", "float32")),
    *(("geometric_mean", dtype, {}) for dtype in ("uint8", "uint16", "float32")),
    *(("harmonic_mean", dtype, {}) for dtype in ("uint8", "int16", "float32")),
    *(
        ("contraharmonic_mean", dtype, {"order": order})
        for dtype in ("uint8", "uint16", "float32")
        for order in (1.5, -2.5)
    ),
    ("contraharmonic_mean", "uint16", {"order": 120}),
    *(("mmse", dtype, {}) for dtype in ("uint8", "float32")),
    ("mmse", "uint16", {"size": 3, "noise_variance": 1e8}),
    ("conditional_range_mean", "uint8", {"low": 90.5, "high": 140}),
    ("conditional_range_mean", "int32", {"low": -1e9, "high": 1e30, "replace": "all"}),
    ("conditional_range_mean", "float32", {"low": -20, "high": 50.1}),
    *(("correlate", dtype, {"weights": DENSE}) for dtype in ("uint8", "int16", "float32")),
    *(("correlate", dtype, {"weights": SEPARABLE}) for dtype in ("uint16", "float32")),
    ("convolve", "float64", {"weights": DENSE}),
    ("convolve", "int16", {"weights": SEPARABLE}),
    *(
        ("conditional_difference_mean", dtype, {"size": (3, 4), "threshold": t})
        for dtype, t in (("uint8", 40), ("int32", 1e9), ("float32", 70))
    ),
    *(
        ("gradient_weighted_mean", dtype, {"weights": w, "level": 2})
        for dtype in ("uint8", "float32")
        for w in ("difference", "magnitude")
    ),
    ("gradient_weighted_mean", "uint16", {"size": 4, "impulse_threshold": 9000, "level": 257}),
    *(
        ("bilateral", dtype, {"sigma_spatial": 1.4, "sigma_range": s})
        for dtype, s in (("uint8", 40), ("uint16", 9000), ("float32", 50))
    ),
    *(("adaptive_median", dtype, {"max_size": 5}) for dtype in ("uint8", "float32")),
]

WITH_NODATA = [
    ("mean", "int16", {"size": (4, 19)}),
    ("mean", "float32", {}),
    ("gaussian", "uint8", {}),
    ("binomial", "int32", {}),
    ("minimum", "float32", {}),
    ("midpoint", "uint8", {"footprint": RING}),
    ("median", "uint8", {}),
    ("median", "float32", {"footprint": RING}),
    ("median", "uint8", {"size": 17}),
    ("rank", "int16", {"size": (16, 15), "rank": 30}),
    ("alpha_trimmed_mean", "uint8", {"size": 5, "trim": 8}),
    ("alpha_trimmed_mean", "uint8", {"size": (3, 43), "trim": 20}),
    ("alpha_trimmed_mean", "float32", {"size": 5, "trim": 24}),
    ("variance", "float32", {}),
    ("variance", "uint8", {}),
    ("mmse", "int16", {}),
    ("geometric_mean", "float32", {}),
    ("harmonic_mean", "int16", {}),
    ("contraharmonic_mean", "float32", {}),
    ("conditional_range_mean", "uint8", {"low": 3, "high": 200}),
    ("conditional_difference_mean", "uint8", {"threshold": 60}),
    ("bilateral", "uint8", {"sigma_spatial": 1, "sigma_range": 50}),
]


def label(case):
    name, dtype, arguments = case
    shown = (
        f"{key}={np.shape(v) if isinstance(v, np.ndarray) else v}" for key, v in arguments.items()
    )
    return "-".join([name, dtype, *shown]).replace(" ", "")


@pytest.mark.parametrize("case", CASES, ids=label)
def test_every_mode_and_awkward_shapes(run, case):
    name, dtype, arguments = case
    # No width is a multiple of four, so that all shapes share one GPU kernel.
    shapes = [(19, 35), (1, 7), (9, 1), (2, 3), (11, 6)]
    first = len(label(case))
    for seed, shape in enumerate(shapes):
        image = random_image(shape, dtype, seed, positive=name in OF_MAGNITUDES)
        if image.dtype.kind == "f" and seed == 0 and name != "adaptive_median":
            image[1, 2] = np.nan
        check(run, name, image, mode=MODES[(first + seed) % 5], cval=1, **arguments)


@pytest.mark.parametrize("case", WITH_NODATA, ids=label)
def test_nodata(run, case):
    name, dtype, arguments = case
    for seed, mode in enumerate(("mirror", "constant", "wrap")):
        image = random_image((14, 21), dtype, seed, positive=name in OF_MAGNITUDES)
        nodata = {"u": 7, "i": -9999, "f": np.nan if seed else -9999}[image.dtype.kind]
        image[np.random.default_rng(seed).random(image.shape) < 0.2 + 0.3 * seed] = nodata
        check(run, name, image, nodata=nodata, mode=mode, cval=nodata, **arguments)


@pytest.mark.parametrize("case", WITH_NODATA, ids=label)
def test_windows_of_nothing_but_nodata(run, case):
    name, dtype, arguments = case
    image = random_image((14, 45), dtype, positive=name in OF_MAGNITUDES)
    image[:, :3] = image[:, 8:40] = 7
    check(run, name, image, nodata=7, mode="nearest", **arguments)


@pytest.mark.parametrize(
    ("name", "dtype", "shape", "arguments"),
    [
        ("mean", "uint8", (50,), {"size": 4}),
        ("median", "float32", (50,), {"size": 5}),
        ("mean", "uint8", (5, 9, 13), {"size": (4, 3, 18), "mode": "constant", "cval": 9}),
        (
            "gaussian",
            "float32",
            (5, 9, 13),
            {"sigma": 0.7, "mode": ("wrap", "constant", "mirror"), "cval": 3},
        ),
        ("minimum", "int16", (3, 4, 5, 6), {"size": (2, 3, 3, 2), "mode": "constant", "cval": 100}),
        ("mmse", "float32", (5, 9, 13), {"size": 3}),
        ("variance", "uint8", (3, 4, 5), {"size": 3, "mode": "constant", "cval": 255}),
        ("mmse", "float32", (5, 4, 6), {"size": (12, 2, 3), "mode": "constant", "cval": 9}),
        ("gaussian", "uint8", (5, 4, 6), {"sigma": (1.6, 0.4, 0.4), "mode": "constant", "cval": 9}),
        ("mean", "int16", (11, 5, 8), {"size": (35, 2, 3), "mode": "constant", "cval": 9}),
        ("binomial", "uint8", (3, 4, 5, 6), {"size": (2, 3, 4, 3)}),
        ("median", "uint8", (4, 6, 9), {"size": (3, 8, 7), "mode": "constant", "cval": 9}),
        ("median", "uint16", (5, 9, 13), {"size": 3, "mode": "constant", "cval": 9}),
        ("median", "uint8", (3, 4, 5, 6), {"size": (3, 2, 7, 7), "mode": "wrap"}),
        ("median", "uint8", (5, 6, 7), {"size": (9, 25, 25), "mode": "mirror"}),
        ("correlate", "float32", (5, 9, 13), {"weights": np.arange(18.0).reshape(2, 3, 3) / 99}),
        ("integral_image", "uint8", (3, 19, 37), {}),
        ("integral_image", "float32", (70,), {}),
        ("integral_image", "int16", (9, 70), {"dtype": "int16"}),
        # Windows too large for the fused and staged kernels.
        ("mean", "uint8", (3, 1500), {"size": (2, 1200), "mode": "constant", "cval": 5}),
        ("maximum", "float32", (30, 3), {"size": (1100, 2)}),
        ("gaussian", "float32", (3, 40), {"sigma": (0.3, 150)}),
        ("variance", "float32", (9, 300), {"size": (5, 301)}),
        ("variance", "uint8", (3, 5), {"size": (182, 183), "mode": "constant", "cval": 255}),
        ("variance", "uint8", (3, 5), {"size": (362, 362), "mode": "constant", "cval": 0}),
        ("variance", "uint8", (3, 5), {"size": (362, 363), "mode": "constant", "cval": 0}),
        ("variance", "int8", (2, 3), {"size": (861, 861), "mode": "constant", "cval": -128}),
        ("median", "uint8", (70, 9), {"size": (70, 71), "mode": "wrap"}),
        ("alpha_trimmed_mean", "float32", (5, 6), {"size": 70, "trim": 900, "nodata": 1}),
        ("alpha_trimmed_mean", "uint8", (5, 6), {"size": (260, 20), "trim": 900}),
        ("conditional_difference_mean", "uint8", (3, 5), {"size": 95, "threshold": 50}),
    ],
)
def test_any_axes_and_any_window(run, name, dtype, shape, arguments):
    check(run, name, random_image(shape, dtype), **arguments)


@pytest.mark.parametrize(
    ("dtype", "arguments"),
    [
        ("uint8", {"masks": "lines"}),
        ("uint8", {"masks": "blocks"}),
        ("int16", {"masks": "kuwahara", "size": 5}),
        ("int32", {"masks": UNEQUAL_MASKS}),
        ("float32", {"masks": "lines", "size": 5}),
    ],
)
def test_rotating_masks_break_ties_exactly(run, dtype, arguments):
    few_levels = np.random.default_rng(0).choice(
        [3, 4, 255] if dtype == "float32" else random_image(3, dtype), (12, 17)
    )
    for image, mode in zip(
        (few_levels.astype(dtype), random_image((7, 9), dtype)), MODES, strict=False
    ):
        check(run, "rotating_mask_mean", image, mode=mode, **arguments)


@pytest.mark.parametrize(("dtype", "level"), [("uint8", 1), ("uint16", 257), ("float64", 1 / 256)])
def test_directional_impulse(run, dtype, level):
    shapes = [(70, 131), (9, 11), (1, 7), (7, 1), (10, 3)]
    for seed, (shape, mode) in enumerate(zip(shapes, np.roll(MODES, -1), strict=True)):
        clean = (np.random.default_rng(seed).integers(100, 116, shape) * level).astype(dtype)
        image = gf.noise.salt_and_pepper(clean, 0.5, seed=seed)
        check(run, "directional_impulse", image, mode=str(mode), threshold=5 * level, level=level)


@pytest.mark.parametrize(
    ("shape", "channel_axis"), [((9, 14, 3), -1), ((5, 9, 14), 0), ((5, 23, 100), -1)]
)
def test_bilateral_sums_differences_over_channels(run, shape, channel_axis):
    image = random_image(shape, "uint8")
    arguments = {"sigma_spatial": 1, "sigma_range": 30 * shape[channel_axis]}
    expected = definitions.bilateral(np.moveaxis(image, channel_axis, -1), **arguments)
    result = run("bilateral", image, channel_axis=channel_axis, **arguments)
    assert_as_defined("bilateral", image, result, np.moveaxis(expected, -1, channel_axis))


@pytest.mark.parametrize("channels", [3, 7])
def test_bilateral_leaves_out_a_pixel_with_a_missing_channel(run, channels):
    image = random_image((9, 21, channels), "float32")
    image[np.random.default_rng(0).random(image.shape) < 0.03] = -99
    arguments = {"sigma_spatial": 1, "sigma_range": 500, "nodata": -99}
    result = run("bilateral", image, channel_axis=-1, **arguments)
    assert_as_defined("bilateral", image, result, definitions.bilateral(image, **arguments))


@pytest.mark.parametrize("channels", [3, 7])
def test_bilateral_ignores_a_huge_pixel_and_spreads_a_nan_to_all_channels(run, channels):
    image = random_image((9, 21, channels), "float32")
    image[2, 3], image[6, 15, 1] = np.finfo(np.float32).min, np.nan
    arguments = {"sigma_spatial": 1, "sigma_range": 500, "nodata": -99}
    expected = definitions.bilateral(image, **arguments)
    result = run("bilateral", image, channel_axis=-1, **arguments)
    assert_as_defined("bilateral", image, result, expected, scale=500)


@pytest.mark.parametrize(("dtype", "channels"), [("uint8", 2), ("int8", 3), ("uint32", 4)])
def test_integral_image_keeps_channels_apart(run, dtype, channels):
    image = random_image((5, 37, channels), dtype)
    result = run("integral_image", image, channel_axis=-1)
    assert result.tolist() == image.astype(object).cumsum(0).cumsum(1).tolist()


@pytest.mark.parametrize("trim", [2, 300, 598])
@pytest.mark.parametrize("dtype", ["uint8", "int8"])
def test_a_trimmed_mean_follows_plateaus_and_ramps_through_its_bins(run, dtype, trim):
    levels = np.r_[np.repeat([0, 15, 16, 255], 30), np.arange(255, 0, -4)]
    image = np.stack([levels, np.roll(levels, 1), levels]).astype(dtype)
    check(run, "alpha_trimmed_mean", image, size=(24, 25), trim=trim)


@pytest.mark.parametrize(
    ("dtype", "arguments"),
    [
        ("uint16", {"size": (33, 35), "trim": 500}),
        ("int32", {"size": (33, 35), "trim": 1152, "nodata": 7}),
        ("int16", {"footprint": np.tri(3, 400, 390, dtype=bool), "trim": 300, "nodata": 7}),
    ],
)
def test_a_large_trimmed_mean_of_integers_is_exact(run, dtype, arguments):
    image = random_image((9, 41), dtype)
    image[2:5, ::3] = 7
    check(run, "alpha_trimmed_mean", image, **arguments)


def test_every_filter_has_a_definition():
    assert {name for name in CATALOGUE if not hasattr(definitions, name)} == {"inpaint_impulses"}
