"""Test images, and the comparison of a result with its definition at the promised tolerance."""

import contextlib
import ctypes
import functools
import importlib
import mmap
import os
import pickle
import subprocess
import sys
import tracemalloc
from pathlib import Path
from unittest import mock

import definitions
import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
MODES = ("reflect", "mirror", "nearest", "wrap", "constant")
INTEGERS = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "uint64", "int64")
FLOATS = ("float16", "float32", "float64")

SAMPLE_PICKERS = {
    "minimum",
    "maximum",
    "median",
    "rank",
    "percentile",
    "adaptive_median",
    "opening",
    "closing",
    "remove_outliers",
    "hampel",
    "majority",
}
IN_FLOATS = {"variance", "std", "threshold_sauvola", "difference_of_gaussians"}
EXACT_ON_INTEGERS = SAMPLE_PICKERS | {
    "mean",
    "binomial",
    "midpoint",
    "alpha_trimmed_mean",
    "conditional_range_mean",
    "integral_image",
    "conditional_difference_mean",
    "rotating_mask_mean",
    "directional_impulse",
    "white_tophat",
    "black_tophat",
    "morphological_gradient",
}
WITH_LOGARITHMS = {"geometric_mean", "contraharmonic_mean"}


def library(name):
    """A test that needs a missing library is skipped, but fails in CI."""
    return importlib.import_module(name) if os.environ.get("CI") else pytest.importorskip(name)


def random_image(shape, dtype, seed=0, *, positive=False):
    """Over the whole range of an integer type, its ends included."""
    rng, dtype = np.random.default_rng(seed), np.dtype(dtype)
    if dtype.kind == "b":
        return rng.random(shape) < 0.5
    if dtype.kind == "f":
        values = rng.normal(0, 100, shape)
        return (abs(values) if positive else values).astype(dtype)
    low, high = 0 if positive else np.iinfo(dtype).min, np.iinfo(dtype).max
    image = rng.integers(low, high, shape, dtype, endpoint=True)
    image[rng.random(shape) < 0.02] = high
    image[rng.random(shape) < 0.002] = low
    return image


def smooth_image(shape=(40, 56)):
    y, x = np.indices(shape)
    return (120 + 60 * np.sin(x / 7) * np.cos(y / 9) + 40 * (x + y > shape[1] // 2)).astype(
        np.uint8
    )


def fenced(image):
    """Copies that lie against a page which cannot be read: first at their start, then their end."""
    page = mmap.PAGESIZE
    end = (image.nbytes // page + 2) * page
    room = np.frombuffer(mmap.mmap(-1, end + page), np.uint8)
    for offset in 0, end:
        assert not ctypes.CDLL(None).mprotect(ctypes.c_void_p(room.ctypes.data + offset), page, 0)
    for start in page, end - image.nbytes:
        placed = room[start : start + image.nbytes].view(image.dtype).reshape(image.shape)
        placed[...] = image
        yield placed


def assert_identical(result, expected):
    np.testing.assert_array_equal(result, expected, strict=True)


def assert_as_defined(name, image, result, expected, scale=None):
    """`scale` is each window's largest magnitude; by default, the whole image's."""
    assert result.shape == image.shape
    if result.dtype.kind != "f":
        low, high = (
            (0, 1)
            if result.dtype == bool
            else (np.iinfo(result.dtype).min, np.iinfo(result.dtype).max)
        )
        if name in SAMPLE_PICKERS or (
            name in EXACT_ON_INTEGERS and image.dtype.kind != "f" and image.itemsize <= 4
        ):
            rounded = [min(max(round(v), low), high) if v == v else 0 for v in expected.flat]
            return np.testing.assert_array_equal(result.ravel(), np.array(rounded, result.dtype))
        tolerance = 0.65 if image.itemsize <= 4 else 0.65 + 1e-14 * abs(image.astype(float)).max()
        real = np.nan_to_num(expected.astype(float)).clip(float(low), float(high))
        return np.testing.assert_allclose(result.astype(float), real, rtol=0, atol=tolerance)
    if name in SAMPLE_PICKERS:
        return np.testing.assert_array_equal(result, expected.astype(result.dtype))
    real = expected.astype(float)
    if scale is None:
        scale = np.abs(image[np.isfinite(image)].astype(float)).max()
    scale = np.maximum(scale, abs(real))
    share = {2: 1e-3, 4: 1e-4 if name in WITH_LOGARITHMS else 1e-5, 8: 1e-11}[result.itemsize]
    is_finite = np.isfinite(real)
    np.testing.assert_array_equal(result[~is_finite], real[~is_finite])
    return np.testing.assert_array_less(
        abs(result[is_finite] - real[is_finite]), share * scale[is_finite] + 1e-300
    )


def defined(name, image, **arguments):
    """The definition's result. Brute force is slow, so the backends' tests share it."""
    return _defined(pickle.dumps((name, image, arguments))).copy()


@functools.lru_cache(maxsize=512)
def _defined(call):
    name, image, arguments = pickle.loads(call)
    return getattr(definitions, name)(image, **arguments)


def check(run, name, image, **arguments):
    """Filters every axis of the image, and compares the result with the definition."""
    result = run(name, image, axes=range(image.ndim), **arguments)
    dtype = arguments.pop(
        "dtype", result.dtype if name in {*IN_FLOATS, "integral_image"} else image.dtype
    )
    assert result.dtype == dtype
    expected = defined(name, image, **arguments)
    assert_as_defined("mean" if arguments.get("even") == "mean" else name, image, result, expected)


def check_by(kernel, run, backend, name, image, **arguments):
    """As `check`, and on the GPU some launch's description must hold `kernel`."""
    from gpufilter._backends import algorithms

    forget_launches()
    with algorithms.noting() as notes:
        check(run, name, image, **arguments)
    assert backend != "cuda" or any(kernel in note for note in notes), notes


@contextlib.contextmanager
def cpu_tier(tier):
    """Makes the CPU backend run its "general" or its "special" kernels, whatever they cost."""
    from gpufilter._backends.cpu.specialising import Choice

    def run(choice, *arrays):
        (choice.general if tier == "general" else choice.special)(*arrays)

    with mock.patch.multiple(Choice, __call__=run, prefers_special=lambda _: tier == "special"):
        yield


def forget_launches(*, kernels_too=False):
    """As in a new process, but for what is on disk."""
    from gpufilter._backends.cpu.compiling import kernels
    from gpufilter._plan import repeats

    repeats._routines.clear()
    if kernels_too:
        kernels._in_memory.clear()
    for name, module in list(sys.modules.items()):
        for function in vars(module).values() if name.startswith("gpufilter._backends.") else ():
            is_cached = hasattr(function, "cache_clear")
            if is_cached and function.__name__ in (
                "_prepared",
                "_sliding",
                "_with_network",
                "_launch",
                "footprint_launch",
                "_kernel",
                "_suits_planes",
            ):
                function.cache_clear()


def peak_bytes(call):
    """The most memory that the call holds at once, each time that it is made.

    tracemalloc sees the whole process, so any one call may also be charged for a compile or
    an import.
    """
    peaks = []
    for _ in range(3):
        tracemalloc.start()
        try:
            call()
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    return min(peaks)


def run_python(*arguments, check=True, **environment):
    """A new interpreter that can import the checkout and the tests' helpers."""
    paths = os.pathsep.join([str(ROOT), str(ROOT / "tests")])
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": paths} | environment,
        capture_output=True,
        text=True,
        timeout=1200,
    )
    assert done.returncode == 0 or not check, done.stdout[-3000:] + done.stderr[-3000:]
    return done
