"""`majority` in large windows, where each class is counted by sums."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import MODES, assert_identical, check, check_by

import gpufilter as gf
from gpufilter._procedures import by_classes

RING = gf.disc(12) & ~np.pad(gf.disc(3), 9)


@pytest.fixture
def however_many_classes(monkeypatch):
    """On the host, only images too large for brute force would take the sums."""
    monkeypatch.setattr(by_classes, "_most_classes", lambda *_: np.inf)


def class_map(shape, dtype):
    """Patches with stray pixels. Both ends of the type's range are among the classes."""
    rng = np.random.default_rng(0)
    low, high = (0, 1) if dtype == "bool" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    classes = np.array([low, high, high - 1, 1, 2, high // 2], dtype)
    patches = (np.indices(shape) // 7).sum(axis=0) % len(classes)
    return classes[np.where(rng.random(shape) < 0.4, rng.integers(6, size=shape), patches)]


@pytest.mark.parametrize(
    ("dtype", "shape", "arguments"),
    [
        ("uint8", (35, 70), {"size": (15, 20)}),
        ("bool", (9, 66), {"size": 18}),
        ("int8", (17, 20), {"footprint": RING, "nodata": -128}),
        ("uint16", (9, 12), {"size": (20, 64), "dtype": "float32"}),
        ("int32", (3, 9, 6), {"size": (3, 14, 13)}),
        ("uint64", (17, 12), {"size": 21, "nodata": 2**64 - 1, "holes": "fill"}),
        ("int64", (17, 12), {"size": 21}),
    ],
)
def test_as_defined(run, backend, however_many_classes, dtype, shape, arguments):
    image = class_map(shape, dtype)
    for border in {"mode": "mirror"}, {"mode": "constant", "cval": 1}, {"mode": "shrink"}:
        check_by("count_classes", run, backend, "majority", image, **border, **arguments)


@pytest.mark.parametrize(
    ("dtype", "arguments"),
    [
        ("int64", {"size": (65, 70)}),
        ("uint16", {"footprint": gf.disc(40), "nodata": 1, "dtype": "float32"}),
        ("uint8", {"size": 257, "nodata": 2, "holes": "fill"}),
    ],
)
def test_windows_that_no_stencil_could_serve(run, backend, monkeypatch, dtype, arguments):
    monkeypatch.setattr(by_classes, "_most_classes", lambda *_: 0)
    image = class_map((3, 5), dtype)
    check_by("count_classes", run, backend, "majority", image, mode="nearest", **arguments)


@pytest.mark.parametrize("backend", ["numpy", "cpu"], indirect=True)
def test_labels_that_tie_or_are_all_missing(run, monkeypatch):
    monkeypatch.setattr(by_classes, "_most_classes", lambda *_: 0)
    labels = np.random.default_rng(0).integers(-40, 40, (12, 30))
    labels[:, :12] = 3
    for holes in "keep", "fill", "only":
        check(run, "majority", labels, size=9, nodata=3, holes=holes)


def test_a_gpu_refuses_what_only_too_long_a_stencil_could_serve(cp):
    with pytest.raises(ValueError, match="too large for a GPU"):
        gf.majority(cp.zeros((3, 4), np.int32), 501)


def test_a_count_that_outgrows_16_bits(run, however_many_classes):
    image = np.full((2, 3), 5, np.uint8)
    assert_identical(run("majority", image, 256), image)


@pytest.mark.parametrize("backend", ["cuda"], indirect=True)
@pytest.mark.parametrize("arguments", [{}, {"nodata": 2}])
def test_a_gpu_goes_on_where_its_last_pass_stopped(run, backend, monkeypatch, arguments):
    monkeypatch.setattr("gpufilter._backends.cuda.majority._MOST_COST_OF_A_PASS", 1e6)
    image = class_map((9, 100), "uint8")
    image[:, 70:] = np.random.default_rng(0).integers(40, size=(9, 30))
    check_by("passes", run, backend, "majority", image, size=(13, 14), **arguments)


def test_channels_and_a_batch(run, however_many_classes):
    image = class_map((2, 9, 70, 3), "int16")
    result = run("majority", image, 19, channel_axis=-1)
    planes = run("majority", np.moveaxis(image, -1, 0).copy(), 19)
    assert_identical(result, np.moveaxis(planes, 0, -1))


@given(
    sizes=st.tuples(st.integers(17, 32), st.integers(17, 32)),
    shape=st.tuples(st.integers(1, 12), st.integers(1, 5)),
    mode=st.sampled_from(MODES),
)
def test_any_window_and_border(run, however_many_classes, sizes, shape, mode):
    check(run, "majority", class_map(shape, "uint8"), size=sizes, mode=mode)


def test_the_host_sums_only_for_few_classes_and_misses_no_rare_one():
    few = class_map((600, 800), "uint16")
    many = np.arange(few.size, dtype=np.uint16).reshape(few.shape) // 64
    rare = few.copy()
    rare[0, :200] = range(200)  # a sample shows few of them
    few[300, 401] = 77
    for image, sums in (few, 7), (many, 0), (rare, 0):
        with mock.patch.object(by_classes, "run_engine", wraps=by_classes.run_engine) as spy:
            result = gf.majority(image, 21, backend="cpu")
        assert spy.call_count == sums
        part = gf.majority(image[280:330, 380:430], 21, backend="numpy")
        assert_identical(result[290:320, 390:420], part[10:-10, 10:-10])
