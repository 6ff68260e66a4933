"""An image's units do not matter, within the limits that docs/api.md gives."""

import numpy as np
import pytest
from support import SAMPLE_PICKERS, assert_identical, defined

from gpufilter._filters.catalogue import CATALOGUE

# The arguments that have units, with their values and the power of those units.
UNITS = {
    "bilateral": {"sigma_range": (30, 1)},
    "conditional_difference_mean": {"threshold": (30, 1)},
    "conditional_range_mean": {"low": (15, 1), "high": (120, 1)},
    "directional_impulse": {"threshold": (5, 1), "level": (1, 1)},
    "gradient_weighted_mean": {"level": (2, 1), "impulse_threshold": (40, 1)},
    "guided": {"eps": (400, 2)},
    "inpaint_impulses": {"low": (1, 1), "high": (255, 1)},
    "non_local_means": {"h": (40, 1)},
    "remove_outliers": {"threshold": (30, 1)},
    "threshold_sauvola": {"r": (128, 1)},
}
OTHERS = {
    "gradient_weighted_mean": {"weights": "magnitude"},
    "non_local_means": {"size": 5, "patch": 3},
}
# The filters that raise differences to a power.
POWERS = {
    "directional_impulse": 3,
    "gradient_weighted_mean": 2,
    "guided": 2,
    "lee": 2,
    "mmse": 2,
    "rotating_mask_mean": 2,
    "std": 2,
    "threshold_sauvola": 2,
    "variance": 2,
}
OCTAVES = {"float32": 100, "float64": 990}  # that the image is moved by, up and down


def speckled(dtype, scale=1.0):
    rng = np.random.default_rng(0)
    image = rng.integers(20, 100, (14, 20))
    image[rng.random(image.shape) < 0.08] = 255
    image[rng.random(image.shape) < 0.08] = 1
    return (image * scale).astype(dtype)


def arguments_for(name, scale):
    scaled = {key: value * scale**power for key, (value, power) in UNITS.get(name, {}).items()}
    return CATALOGUE[name].example | OTHERS.get(name, {}) | scaled


@pytest.mark.parametrize(
    ("name", "dtype"),
    [(name, "float32") for name in CATALOGUE if name != "majority"]
    + [(name, "float64") for name in UNITS if name != "inpaint_impulses"],
)
def test_a_scaled_image_gives_a_scaled_result(run, name, dtype):
    def in_plain_units(scale):
        result = run(name, speckled(dtype, scale), **arguments_for(name, scale))
        return result.astype(float) / scale ** (2 if name == "variance" else 1)

    expected, octaves = in_plain_units(1.0), OCTAVES[dtype] // POWERS.get(name, 1)
    for scale in (2.0**-octaves, 2.0**octaves):
        np.testing.assert_allclose(in_plain_units(scale), expected, rtol=1e-4, atol=255e-5)


@pytest.mark.parametrize("name", sorted(SAMPLE_PICKERS - {"majority"}))
def test_subnormals_come_back_bit_for_bit(run, name):
    scale = 2.0**-140
    image, arguments = (
        speckled("float32", scale) - np.float32(50 * scale),
        arguments_for(name, scale),
    )
    assert_identical(run(name, image, **arguments), defined(name, image, **arguments).astype("f4"))


def test_a_subnormal_lies_outside_a_range_that_ends_at_zero(run):
    image = np.array([2, -1e-42, 4], np.float32)
    assert run("conditional_range_mean", image, low=0, high=9).tolist() == [2, 3, 4]


@pytest.mark.parametrize("backend", ["numpy", "cpu", "cpu-special"], indirect=True)
def test_on_the_host_a_large_mmse_takes_tiny_samples(run):
    image = speckled("float32", 1e-27)
    np.testing.assert_allclose(run("mmse", image, 35, noise_variance=0), image, rtol=1e-4)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("sizes", [(5, 3), (3, 5), (3, 3, 5)], ids=str)
def test_no_axis_of_an_averaging_kernel_overflows(run, sizes, dtype):
    image = np.full((4,) * len(sizes), 0.9 * np.finfo(dtype).min, dtype)
    result = run("correlate", image, np.ones(sizes) / np.prod(sizes))
    np.testing.assert_allclose(result, image, rtol=1e-5)
