"""`adaptive_median` where its window must grow far."""

import numpy as np
import pytest
from support import MODES, assert_identical, check, random_image

import gpufilter as gf
from gpufilter._procedures.engines import Engines


def noisy(shape, dtype, density=0.92):
    image, chance = random_image(shape, dtype), np.random.default_rng(1).random(shape)
    ends = image.min(), image.max()
    return np.where(chance < density, np.where(chance < density / 2, *ends), image)


@pytest.mark.parametrize("mode", MODES)
def test_borders(run, mode):
    for shape in (14, 23), (1, 7), (9, 2):
        check(run, "adaptive_median", noisy(shape, "uint8"), max_size=11, mode=mode, cval=9)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["bool", "int16", "uint64", "float32"])
def test_each_larger_window_settles_more_pixels(run, dtype):
    image = noisy((14, 23), dtype)
    assert (gf.adaptive_median(image, 11) != gf.adaptive_median(image, 13)).any()
    for max_size in 9, 13:
        check(run, "adaptive_median", image, max_size=max_size)


@pytest.mark.slow
def test_a_nan_spoils_only_the_pixels_whose_window_grows_to_it(run):
    image = np.zeros((1, 40), np.float32)
    image[0, 30:] = np.arange(10)
    image[0, [10, 38]] = np.nan
    is_spoilt = np.isnan(run("adaptive_median", image, 11, mode="nearest"))[0]
    assert_identical(np.flatnonzero(is_spoilt), np.array([*range(5, 16), 37, 38, 39]))


@pytest.mark.parametrize("backend", ["cpu", "numpy"])
def test_the_host_stops_once_every_pixel_is_settled(monkeypatch, backend):
    sides, median = [], Engines.median

    def noting(engines, sizes, source):
        sides.append(sizes[0])
        return median(engines, sizes, source)

    monkeypatch.setattr(Engines, "median", noting)
    gf.adaptive_median(noisy((14, 23), "uint8", 0.1), 51, backend=backend)
    assert sorted(sides) == [3, 5, 7, 9]
