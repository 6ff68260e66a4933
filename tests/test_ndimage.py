"""`gpufilter.ndimage` beside SciPy and cupyx."""

import inspect
import os
import pickle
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


def assert_same_numbers(ours, theirs):
    assert ours.dtype == theirs.dtype
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-3 if ours.dtype.kind in "fc" else 0)


@pytest.mark.parametrize("dtype", ["uint8", "float32"])
@pytest.mark.parametrize(("name", "arguments"), CALLS)
def test_numbers_are_scipys(backend, xp, name, arguments, dtype):
    image = random_image((13, 19), dtype)
    with _backends.preferring(backend):
        result = getattr(gf.ndimage, name)(xp.asarray(image), **arguments)
    assert isinstance(result, xp.ndarray)
    assert_same_numbers(
        np.array(result.tolist(), result.dtype),
        getattr(scipy.ndimage, name)(image, **arguments),
    )


@pytest.mark.parametrize(("name", "arguments"), CALLS)
@pytest.mark.slow
def test_numbers_are_cupyxs(cp, name, arguments):
    import cupyx.scipy.ndimage

    image = cp.asarray(random_image((13, 19), "float32"))
    arguments = {
        key: cp.asarray(v) if isinstance(v, np.ndarray) else v for key, v in arguments.items()
    }
    assert_same_numbers(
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


@pytest.mark.slow
def test_scipys_own_suite():
    """On the default backend, unless GPUFILTER_SCIPY_BACKEND is set."""
    options = (
        "-m pytest -q -c /dev/null -p no:cacheprovider -p no:zarr -p scipy_suite "
        "--pyargs scipy.ndimage.tests.test_filters scipy.ndimage.tests.test_morphology"
    )
    output = run_python(*options.replace("/dev/null", os.devnull).split()).stdout
    counts = {
        kind: int(count)
        for count, kind in re.findall(r"(\d+) (passed|xfailed)", output.splitlines()[-1])
    }
    assert counts["passed"] > 1000 and counts.get("xfailed", 0) <= counts["passed"] / 100


def test_every_name_of_scipys_is_there_and_imports_it_only_when_used():
    assert set(scipy.ndimage.__all__) <= set(gf.ndimage.__all__)
    script = """
import sys, pytest
from gpufilter import ndimage
ndimage.median_filter([1, 9, 2], 3)
assert "scipy" not in sys.modules
sys.modules["scipy"] = sys.modules["scipy.ndimage"] = None
from gpufilter.ndimage import label
with pytest.raises(ImportError, match="install.*scipy"):
    label([1])
assert not hasattr(ndimage, "lable")
"""
    run_python("-c", script)


def test_what_we_do_not_compute_goes_where_the_array_lives(xp):
    mask = random_image((9, 11), "uint8") > 240
    structure = gf.ndimage.generate_binary_structure(2, 2)
    grown = gf.ndimage.binary_dilation(xp.asarray(mask), structure)
    assert isinstance(grown, xp.ndarray)
    assert grown.tolist() == scipy.ndimage.binary_dilation(mask, structure).tolist()
    out = xp.empty((18, 22), bool)
    assert gf.ndimage.zoom(input=grown, zoom=2, output=out, order=0) is out
    assert pickle.loads(pickle.dumps(gf.ndimage.zoom)) is gf.ndimage.zoom


def test_what_cupyx_lacks_is_named(cp):
    with pytest.raises(NotImplementedError, match="watershed_ift"):
        gf.ndimage.watershed_ift(cp.zeros((2, 2), np.uint8), cp.zeros((2, 2), int))


def test_the_other_differences_that_the_manual_lists():
    ndimage, signal = gf.ndimage, np.array([1.0, 5, 2, 8, 3])
    assert ndimage.median_filter(signal, footprint=[1, 0, 1]).tolist() == [5, 2, 8, 3, 8]
    assert ndimage.correlate([[1e20]], [[1e-20]]).tolist() == [[1]]
    ramps = np.outer([0.0, 1], signal)
    along_rows = [ndimage.gaussian_gradient_magnitude(row, 1).tolist() for row in ramps]
    assert ndimage.gaussian_gradient_magnitude(ramps, 1, axes=1).tolist() == along_rows
    assert not ndimage.maximum_filter(np.uint16([[256, 9], [9, 9]]), 3, output=np.uint8).any()


def test_morphology_is_ours_unless_it_is_not_flat_or_runs_until_stable(monkeypatch):
    image, bumps = np.uint8([0, 3, 9, 0, 0, 4, 0]), [1, 2, 1]
    handed_on = [
        ("grey_dilation", {"structure": bumps}),
        ("white_tophat", {"size": 3, "mode": "constant", "cval": -1}),
        ("binary_dilation", {"iterations": 0, "mask": image < 9}),
    ]
    for name, arguments in handed_on:
        expected = getattr(scipy.ndimage, name)(image, **arguments)
        assert_identical(getattr(gf.ndimage, name)(image, **arguments), expected)
    for module in "_grey", "_binary":
        monkeypatch.delattr(f"gpufilter.ndimage.{module}.delegate")
    assert gf.ndimage.grey_closing(image, 3).tolist() == [3, 3, 9, 4, 4, 4, 4]
    assert gf.ndimage.binary_opening(image, [1, 1]).tolist() == [0, 1, 1, 0, 0, 0, 0]


@pytest.mark.parametrize("name", ["binary_erosion", "binary_dilation", "binary_closing"])
@pytest.mark.parametrize("border_value", [0, 1])
@pytest.mark.parametrize("iterations", [3, 10**9])
def test_repeated_boxes_are_one_large_box(name, border_value, iterations):
    image = np.zeros((21, 40), bool)
    image[3:15, 9:33] = image[19, 2] = True
    arguments = {"structure": np.ones((2, 4)), "origin": (0, 1), "border_value": border_value}
    expected = getattr(scipy.ndimage, name)(
        image, iterations=min(iterations, 99), brute_force=True, **arguments
    )
    assert_identical(getattr(gf.ndimage, name)(image, iterations=iterations, **arguments), expected)


@pytest.mark.parametrize("border_value", [0, 1])
@pytest.mark.parametrize(
    ("shape", "axes"), [((70, 90), None), ((30, 2, 41), (2, 0)), ((19, 22, 25), None)]
)
def test_repeated_crosses_grow_by_leaps(xp, shape, axes, border_value):
    seeds = np.zeros(shape, bool)
    seeds[(0,) * len(shape)] = seeds[tuple(side // 2 for side in shape)] = True
    for iterations in 2, 10, 11, 14, 23, 37, 10**9:
        for name, image, border in (
            ("binary_dilation", seeds, border_value),
            ("binary_erosion", ~seeds, 1 - border_value),
        ):
            arguments = {"border_value": border, "axes": axes}
            result = getattr(gf.ndimage, name)(xp.asarray(image), None, iterations, **arguments)
            expected = getattr(scipy.ndimage, name)(image, None, min(iterations, 200), **arguments)
            assert result.tolist() == expected.tolist()


def test_any_byte_of_a_bool_is_true(xp):
    """Pillow's are 255."""
    levels = np.uint8([0, 0, 255, 0, 0, 0, 2, 1, 0, 0])
    image, mask = (xp.asarray(own).view(bool) for own in (levels, np.full(10, 254, np.uint8)))
    for result in gf.ndimage.binary_dilation(image, mask=mask), gf.maximum(image, 3):
        assert result.view(np.uint8).tolist() == [0, 1, 1, 1, 0, 1, 1, 1, 1, 0]
