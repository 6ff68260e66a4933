"""`gpufilter.ndimage` beside SciPy and cupyx."""

import inspect
import os
import re

import numpy as np
import pytest
import scipy.ndimage
from support import assert_identical, random_image, run_python

import gpufilter as gf
from gpufilter import _backends

KERNEL = np.random.default_rng(0).random((3, 4)) / 6
CALLS = [
    ("uniform_filter", {"size": (4, 3), "origin": (1, -1), "mode": ("grid-wrap", "mirror")}),
    (
        "median_filter",
        {"footprint": KERNEL > 0.04, "origin": (0, 1), "mode": "constant", "cval": 9},
    ),
    ("minimum_filter1d", {"size": 4, "axis": 0, "origin": -2}),
    ("gaussian_filter", {"sigma": 1}),
    ("convolve", {"weights": KERNEL, "origin": (1, 0)}),
    ("sobel", {"axis": 0, "mode": "constant", "cval": 3}),
]


@pytest.mark.parametrize("name", gf.ndimage.__all__)
def test_signatures_are_scipys(name):
    ours, theirs = (
        [
            (p.name, p.kind, p.default)
            for p in inspect.signature(getattr(module, name)).parameters.values()
        ]
        for module in (gf.ndimage, scipy.ndimage)
    )
    assert ours == theirs


def assert_same_numbers(name, ours, theirs):
    assert ours.dtype == theirs.dtype
    levels = {"gaussian_filter": 2, "convolve": 1}.get(name, 0)
    np.testing.assert_allclose(
        ours, theirs, rtol=0, atol=1e-3 if ours.dtype.kind in "fc" else levels
    )


@pytest.mark.parametrize("dtype", ["uint8", "float32"])
@pytest.mark.parametrize(("name", "arguments"), CALLS)
def test_numbers_are_scipys(backend, xp, name, arguments, dtype):
    image = random_image((13, 19), dtype)
    with _backends.preferring(backend):
        result = getattr(gf.ndimage, name)(xp.asarray(image), **arguments)
    assert isinstance(result, xp.ndarray)
    assert_same_numbers(
        name,
        np.array(result.tolist(), result.dtype),
        getattr(scipy.ndimage, name)(image, **arguments),
    )


@pytest.mark.parametrize(("name", "arguments"), CALLS)
def test_numbers_are_cupyxs(cp, name, arguments):
    import cupyx.scipy.ndimage

    image = cp.asarray(random_image((13, 19), "float32"))
    arguments = {
        key: cp.asarray(v) if isinstance(v, np.ndarray) else v for key, v in arguments.items()
    }
    assert_same_numbers(
        name,
        *(
            getattr(module, name)(image, **arguments).get()
            for module in (gf.ndimage, cupyx.scipy.ndimage)
        ),
    )


def test_complex_input_and_an_output_array(xp):
    image = (random_image((13, 19), "float32") + 1j * random_image((13, 19), "float32", 1)).astype(
        np.complex64
    )
    out = xp.empty(image.shape, np.complex64)
    assert gf.ndimage.correlate(xp.asarray(image), KERNEL * (1 + 2j), out) is out
    assert_same_numbers(
        "correlate",
        np.array(out.tolist(), out.dtype),
        scipy.ndimage.correlate(image, KERNEL * (1 + 2j)),
    )


def test_where_scipy_is_wrong_we_stay_right():
    assert gf.ndimage.uniform_filter([1, 1e17, 1, 1, 1, 1, 1])[3:].tolist() == [1] * 4
    assert_identical(
        gf.ndimage.median_filter([5, np.nan, 1, 2, 9], 3), np.array([np.nan] * 3 + [2, 9])
    )
    assert gf.ndimage.maximum_filter(np.full(3, 2**53 + 1), 3).tolist() == [2**53 + 1] * 3
    with pytest.raises(ValueError, match="cval"):
        gf.ndimage.minimum_filter(np.uint8([1]), 3, mode="constant", cval=-1)


def test_scipys_own_suite():
    """On the default backend, unless GPUFILTER_SCIPY_BACKEND is set."""
    options = (
        "-m pytest -q -c /dev/null -p no:cacheprovider -p scipy_suite "
        "--pyargs scipy.ndimage.tests.test_filters"
    )
    output = run_python(*options.replace("/dev/null", os.devnull).split()).stdout
    counts = {
        kind: int(count)
        for count, kind in re.findall(r"(\d+) (passed|xfailed)", output.splitlines()[-1])
    }
    assert counts["passed"] > 1000 and counts.get("xfailed", 0) <= counts["passed"] / 100
