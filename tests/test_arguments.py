"""Bad input gets an error that names the cause, and leaves `out` alone."""

import doctest
import functools
import inspect
import pickle
import types

import numpy as np
import pytest
from support import run_python

import gpufilter as gf
from gpufilter._filters.catalogue import CATALOGUE

IMAGE = np.arange(30, dtype=np.uint8).reshape(5, 6)


@pytest.mark.parametrize(
    ("name", "arguments", "error", "message"),
    [
        (
            "minimum",
            {"mode": "constant", "cval": -1},
            ValueError,
            "cval=-1 cannot be held by uint8",
        ),
        ("mean", {"cval": 0.5}, ValueError, "cval"),
        ("mean", {"nodata": np.nan}, ValueError, "nodata"),
        ("mean", {"size": 0}, ValueError, "size must be at least 1"),
        ("mean", {"size": 2.5}, TypeError, "size must be an integer"),
        ("mean", {"size": True}, TypeError, "size must be an integer"),
        ("mean", {"size": (3, 3, 3)}, ValueError, "3 axes"),
        ("mean", {"size": (3, 3), "axes": 0}, ValueError, "size has 2 entries"),
        ("median", {"size": 4097}, ValueError, "size makes the window too large"),
        ("gaussian", {"sigma": 1e300}, ValueError, "sigma makes the window too large"),
        ("gaussian", {"sigma": -1}, ValueError, "sigma"),
        ("gaussian", {"sigma": np.nan}, ValueError, "sigma"),
        ("gaussian", {"size": 4}, ValueError, "odd"),
        ("mean", {"mode": "edge"}, ValueError, "mode must be one of reflect"),
        ("mean", {"axes": (0, 0)}, ValueError, "twice"),
        ("mean", {"axes": 2}, ValueError, "out of range"),
        ("mean", {"axes": 1, "channel_axis": -1}, ValueError, "never filtered"),
        ("mean", {"backend": "opencl"}, ValueError, "backend must be one of"),
        ("mean", {"dtype": complex}, TypeError, "complex"),
        ("mean", {"dtype": np.float32}, ValueError, "out has dtype"),
        ("mean", {"sise": 3}, TypeError, "unexpected keyword argument 'sise'"),
        ("median", {"size": 5, "footprint": np.ones((3, 3))}, ValueError, "not both"),
        ("median", {"footprint": np.zeros((3, 3))}, ValueError, "no sample"),
        ("median", {"footprint": [[0.5]]}, ValueError, "boolean"),
        ("rank", {"rank": 9}, ValueError, "rank 9 is out of range"),
        ("percentile", {"q": 101}, ValueError, "q must be between"),
        ("alpha_trimmed_mean", {"trim": 3}, ValueError, "even"),
        ("alpha_trimmed_mean", {"trim": 10}, ValueError, "below"),
        ("conditional_range_mean", {"low": 5, "high": 4}, ValueError, "low must not exceed"),
        ("conditional_difference_mean", {"threshold": 0}, ValueError, "positive"),
        ("adaptive_median", {"nodata": 0}, ValueError, "adaptive_median does not take nodata"),
        ("correlate", {"weights": [[np.nan]]}, ValueError, "finite"),
        ("rotating_mask_mean", {"size": 4}, ValueError, "odd"),
        ("rotating_mask_mean", {"masks": np.zeros((1, 3, 3))}, ValueError, "none empty"),
        ("adaptive_median", {"axes": 0}, ValueError, "exactly two axes"),
        ("inpaint_impulses", {"low": 9, "high": 9}, ValueError, "low must be below"),
    ],
)
def test_a_bad_argument_is_named(run, name, arguments, error, message):
    out = np.full_like(IMAGE, 7)
    with pytest.raises(error, match=message):
        getattr(gf, name)(IMAGE, out=out, **arguments) if "backend" in arguments else run(
            name, IMAGE, out=out, **arguments
        )
    assert (out == 7).all()


@pytest.mark.parametrize(
    ("image", "error", "message"),
    [
        (IMAGE.astype(complex), TypeError, "complex"),
        (IMAGE.astype(object), TypeError, "object"),
        (IMAGE.astype(bool), TypeError, "bool"),
        ([np.ma.masked_equal(IMAGE, 3)], TypeError, "masked.*nodata"),
        (np.zeros((8, 8, 3)), ValueError, "channel_axis=-1"),
        (np.float32(1), ValueError, "no axis"),
    ],
)
def test_a_bad_image_is_named(image, error, message):
    with pytest.raises(error, match=message):
        gf.mean(image)


@pytest.mark.parametrize(
    ("out", "message"),
    [
        (IMAGE[1:], "shape"),
        (np.broadcast_to(IMAGE, IMAGE.shape), "read-only"),
        (IMAGE.tolist(), "must be an array"),
    ],
)
def test_a_bad_out_is_named(out, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gf.mean(IMAGE, out=out)


@pytest.mark.parametrize("name", ["geometric_mean", "harmonic_mean", "contraharmonic_mean"])
def test_negative_integers_are_refused(run, name):
    with pytest.raises(ValueError, match=f"{name} is not defined for negative integers"):
        run(name, np.int16([[3, -1]]))


def test_import_is_light_and_missing_backends_explain_themselves():
    script = """
import sys, warnings, pytest, gpufilter as gf
assert not {"cupy", "llvmlite", "dask", "click"} & set(sys.modules)
sys.modules["llvmlite"] = sys.modules["cupy"] = None
with pytest.warns(RuntimeWarning, match="llvmlite"):
    assert gf.median([1, 9, 2]).tolist() == [1, 2, 2]
warnings.simplefilter("error")
gf.median([1, 9, 2])
assert gf.available_backends() == ("numpy",) and gf.devices() == ()
for backend, remedy in ("cpu", "install --upgrade llvmlite"), ("cuda", "cuda13 extra"):
    with pytest.raises(gf.BackendUnavailableError, match=remedy):
        gf.median([1], backend=backend)
"""
    run_python("-c", script)


@pytest.mark.parametrize("name", CATALOGUE)
def test_a_filter_is_public_and_its_example_runs(name):
    function = getattr(gf, name)
    assert name in gf.__all__
    assert pickle.loads(pickle.dumps(function)) is function
    assert {"axes", "dtype", "out", "backend"} <= set(inspect.signature(function).parameters)
    on_numpy = {name: functools.partial(function, backend="numpy")}
    plain = types.SimpleNamespace(disc=gf.disc, **on_numpy)
    example = doctest.DocTestParser().get_doctest(
        function.__doc__, {"gf": plain, "np": np}, name, None, 0
    )
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed
