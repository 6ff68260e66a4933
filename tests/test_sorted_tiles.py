"""The GPU's sorted tiles, whose radix sort skips the bits in which all keys agree."""

import numpy as np
import pytest
from support import check_by, random_image

import gpufilter as gf


def run(name, image, **arguments):
    return getattr(gf, name)(image, backend="cuda", **arguments)


@pytest.mark.parametrize(
    ("dtype", "varying"),
    [
        ("uint16", 0),
        ("uint16", 0x0FF8),
        ("int32", 0x40010180),
        ("int32", -1),
        ("uint64", 2**63 + 2**33 + 2**31 + 1),
    ],
)
def test_keys_that_differ_in_some_bits(cp, dtype, varying):
    image = random_image((3, 21), dtype) & varying | 2
    check_by("select_sorted", run, "cuda", "percentile", image, size=(41, 45), q=30)
    image[1, ::2] = 5  # which differs from the others in a further bit
    check_by("select_sorted", run, "cuda", "median", image, size=(41, 45), nodata=5, holes="fill")


def test_a_tile_without_samples(cp):
    image = np.full((3, 5), np.nan, np.float32)
    check_by("select_sorted", run, "cuda", "median", image, size=45, nodata=np.nan, holes="fill")


@pytest.mark.parametrize(
    ("dtype", "window"), [("uint8", {"footprint": gf.disc(9, 3)}), ("float32", {"size": (19,) * 3})]
)
def test_a_volume_in_doubled_batches(cp, dtype, window):
    check_by("select_sorted", run, "cuda", "median", random_image((2, 3, 90), dtype), **window)
