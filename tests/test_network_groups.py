"""The CPU's networks for several columns of windows, whose rows are dealt into phases."""

import definitions
import numpy as np
import pytest
from support import assert_as_defined, assert_identical, cpu_tier, forget_launches, random_image

import gpufilter as gf
from gpufilter._backends.cpu.launch import Launch
from gpufilter._backends.cpu.selection import choice, network_costs
from gpufilter._plan.call import Probe
from gpufilter._plan.resident import canonical


@pytest.fixture
def groups(monkeypatch):
    """Those of the networks that ran."""
    seen, call = set(), Launch.__call__

    def noting(launch, *arrays):
        specification = launch.design.specification
        seen.add(getattr(specification, "network", specification).request.tile)
        call(launch, *arrays)

    monkeypatch.setattr(Launch, "__call__", noting)
    monkeypatch.setattr(network_costs, "cost", lambda job: 0)
    monkeypatch.setattr(choice, "_FIXED_CHOICES", ((0, 1500),))  # or floats are summed otherwise
    forget_launches()
    with cpu_tier("special"):
        yield seen
    forget_launches()


@pytest.mark.parametrize(
    ("dtype", "size", "channels", "group"),
    [
        ("uint8", (7, 7), 1, (4, 2)),
        ("uint8", (4, 8), 3, (4, 2)),
        ("float64", (2, 7), 4, (2, 2)),
        ("int16", (2, 16), 2, (2, 4)),
        ("float32", (1, 31), 3, (1, 8)),
        ("uint8", (1, 63), 1, (1, 16)),
        ("uint16", (1, 64), 3, (1, 16)),
    ],
)
def test_every_width_and_several_tiles(groups, dtype, size, channels, group):
    for shape in *((5, width) for width in (1, 2, 3, 63, 64, 65)), (3, 33_001 // size[0] ** 2):
        image = random_image((*shape, channels), dtype)
        if image.dtype.kind == "f":
            image[0, -1, 0] = np.nan
        ordered = np.sort(definitions.windows(image, (*size, 1)).astype(float), axis=-1)
        expected = np.where(np.isnan(ordered[..., -1]), np.nan, ordered[..., np.prod(size) // 2])
        result = gf.median(image, size, channel_axis=-1, backend="cpu")
        assert_identical(result, expected.astype(dtype))
    assert groups == {group}


@pytest.mark.parametrize(
    ("name", "dtype", "arguments"),
    [
        ("median", "uint8", {"nodata": 7, "holes": "only"}),
        ("median", "float32", {"nodata": 7, "even": "mean"}),
        ("alpha_trimmed_mean", "float32", {"trim": 6}),
        ("remove_outliers", "int16", {"threshold": 9000}),
    ],
)
def test_what_reads_the_pixel_or_sums(groups, name, dtype, arguments):
    image = random_image((5, 45, 3), dtype)
    image[::2, ::3] = 7
    result = getattr(gf, name)(image, (2, 9), channel_axis=-1, backend="cpu", **arguments)
    expected = getattr(definitions, name)(image, (2, 9, 1), **arguments)
    assert_as_defined("mean" if dtype == "float32" else name, image, result, expected)
    assert groups == {(2, 2)}


@pytest.mark.parametrize(("dtype", "common"), [("uint8", 255), ("int8", -128)])
def test_totals_of_bytes_are_widened_before_they_overflow(groups, dtype, common):
    image, disc = np.full((9, 70), common, dtype), gf.disc(10)
    image[4, ::30] = 0
    result = gf.alpha_trimmed_mean(image, footprint=disc, dtype="float64", backend="cpu")
    assert_identical(result, definitions.alpha_trimmed_mean(image, footprint=disc).astype(float))
    assert groups


@pytest.mark.parametrize(
    ("footprint", "group"),
    [
        (gf.disc(17), (8, 2)),
        (np.tri(131, k=1) - np.tri(131, k=-2), (8, 1)),
        (np.tri(301, k=1) - np.tri(301, k=-2), (2, 1)),
        (np.ones((1, 901)), (1, 16)),
    ],
)
def test_fewer_windows_share_a_network_that_would_take_long_to_compile(footprint, group):
    probe = Probe((99, 99), np.dtype(np.uint16))
    (plan,) = gf.median(probe, footprint=footprint, backend="numpy").plans
    assert network_costs.group_of(canonical(plan, probe.shape)[1]) == group
