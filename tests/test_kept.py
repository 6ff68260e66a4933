"""What is kept for repeated calls stays bounded, however many windows a script goes through."""

import gc
import tracemalloc
from unittest import mock

import numpy as np
import pytest
from support import assert_identical, random_image

import gpufilter as gf
from gpufilter import _kept
from gpufilter._plan import resident

pytestmark = pytest.mark.usefixtures("whole_windows")

BUDGET = 2**20
IMAGE = random_image((12, 20), "float32")


def weights(seed, side=61):
    return np.random.default_rng(seed).random((side, side))


def notched(seed):
    footprint = gf.disc(60)
    footprint[60, :seed] = False
    return footprint


@pytest.fixture(autouse=True)
def small_budget(monkeypatch):
    monkeypatch.setattr(_kept, "BUDGET", BUDGET)
    monkeypatch.setattr(_kept, "_MOST_COUNTED", BUDGET // 16)
    _kept.forget()


CALLS = {
    "transforms": lambda i: gf.convolve(np.resize(IMAGE, (150, 150)), weights(i)),
    "direct sums": lambda i: gf.convolve(IMAGE, weights(i), nodata=0),
    "ndimage": lambda i: gf.ndimage.convolve(IMAGE, weights(i)),
    "gaussians": lambda i: gf.gaussian(IMAGE, 100 + i),
    "medians": lambda i: gf.median(IMAGE, footprint=notched(i)),
    "openings": lambda i: gf.opening(IMAGE, footprint=notched(i)),
    "numpy": lambda i: gf.maximum(IMAGE, footprint=notched(i), backend="numpy"),
}


@pytest.mark.parametrize("name", CALLS)
def test_all_that_a_window_leaves_is_counted_and_let_go(name):
    """It must be counted well enough to empty the caches, and then none may still hold it."""
    call = CALLS[name]
    for seed in 50, 51:  # for the compiles and imports
        call(seed)
    with mock.patch.object(_kept, "forget", wraps=_kept.forget) as forget:
        tracemalloc.start()
        try:
            for seed in range(1, 30):
                call(seed)
            assert forget.called
            _kept.forget()
            gc.collect()
            left = tracemalloc.get_traced_memory()[0]
        finally:
            tracemalloc.stop()
    assert left < BUDGET / 4


def test_tables_on_the_gpu_count(cp):
    from gpufilter._backends.cuda import launch

    with mock.patch.object(_kept, "forget") as forget:
        for _ in range(17):
            launch.table(np.zeros(BUDGET // 16, np.uint8))
    assert forget.called


def test_a_few_kernels_beyond_the_budget_still_take_turns_without_planning():
    image, kernels = np.resize(IMAGE, (150, 150)), [weights(seed, 201) for seed in range(2)]
    first = [gf.convolve(image, kernel) for kernel in kernels]
    with mock.patch.object(resident, "_layout_for", side_effect=AssertionError):
        for kernel, expected in zip(kernels, first, strict=True):
            assert_identical(gf.convolve(image, kernel), expected)


def test_a_call_in_which_the_caches_are_emptied(backend, xp, monkeypatch):
    image = xp.asarray(IMAGE)
    expected = gf.opening(image, footprint=gf.disc(7), backend=backend).tolist()
    monkeypatch.setattr(_kept, "BUDGET", -1)
    _kept.forget()
    for _ in range(2):
        assert gf.opening(image, footprint=gf.disc(7), backend=backend).tolist() == expected
