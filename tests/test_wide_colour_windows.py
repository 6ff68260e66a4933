"""Windows so wide that the GPU filters each channel as a plane of its own."""

import numpy as np
import pytest
from support import assert_as_defined, assert_identical, defined, forget_launches, random_image

import gpufilter as gf
from gpufilter._backends import algorithms

pytestmark = pytest.mark.usefixtures("whole_windows")


def by_planes(name, images, **arguments):
    """The result for (images, rows, columns, channels), and whether it took planes."""
    forget_launches()
    with algorithms.noting() as notes:
        result = getattr(gf, name)(images, backend="cuda", channel_axis=-1, **arguments)
    return result, any("move_channels" in note for note in notes)


def check_planes(name, images, result, **arguments):
    for image, channel in np.ndindex(len(images), images.shape[-1]):
        plane = images[image, ..., channel]
        assert_as_defined(
            name, plane, result[image, ..., channel], defined(name, plane, **arguments)
        )


@pytest.mark.parametrize(("radius", "takes_planes"), [(23, False), (24, True)])
def test_a_disc_on_both_sides_of_the_switch(cp, radius, takes_planes):
    images = random_image((2, 3, 7, 3), "uint8")
    arguments = {"footprint": gf.disc(radius), "mode": "constant", "cval": 9}
    result, took_planes = by_planes("mean", images, **arguments)
    assert took_planes == takes_planes
    check_planes("mean", images, result, **arguments)


@pytest.mark.parametrize(
    ("name", "dtype", "channels", "arguments"),
    [
        ("variance", "uint8", 3, {"size": 41}),
        ("minimum", "float64", 4, {"size": (32, 81), "mode": "wrap"}),
        ("mean", "int16", 2, {"size": (2, 451)}),
    ],
)
def test_types_and_channels(cp, name, dtype, channels, arguments):
    images = random_image((2, 2, 150, channels), dtype)
    if images.dtype.kind == "f":
        images[1, 1, 70, 2] = np.nan
    result, took_planes = by_planes(name, images, **arguments)
    assert took_planes
    check_planes(name, images, result, **arguments)


def test_a_volume_of_several_blocks(cp):
    volumes = random_image((2, 3, 5, 171, 3), "uint8")
    arguments = {"size": (2, 32, 207), "axes": (1, 2, 3)}
    result, took_planes = by_planes("mean", volumes, **arguments)
    assert took_planes
    assert_identical(result, gf.mean(volumes, channel_axis=-1, backend="numpy", **arguments))
