"""Noise, metrics, and how well the salt-and-pepper filters restore."""

import cv2
import numpy as np
import pytest
from support import assert_identical, smooth_image

import gpufilter as gf
from gpufilter import _sample

PHOTO = _sample.photograph(colour=False)[100:356, 130:386]


def test_noise_is_seeded_and_alike_on_every_device(xp):
    grey = np.full((200, 200), 100, np.uint8)
    noisy = gf.noise.salt_and_pepper(xp.asarray(grey), 0.2, seed=1)
    assert isinstance(noisy, xp.ndarray)
    assert noisy.tolist() == gf.noise.salt_and_pepper(grey, 0.2, seed=1).tolist()
    np.testing.assert_allclose(
        np.bincount(np.ravel(noisy.tolist()))[[0, 100, 255]] / grey.size, [0.1, 0.8, 0.1], atol=0.01
    )
    assert gf.metrics.mse(
        xp.asarray(grey), gf.noise.gaussian(xp.asarray(grey), 12, seed=1)
    ) == pytest.approx(144, rel=0.03)
    assert gf.noise.gaussian(np.full(999, 255, np.uint8), 5, seed=0).min() > 200


def test_metrics(xp):
    a, b = xp.asarray(np.uint8([[0, 10]])), xp.asarray(np.uint8([[4, 8]]))
    assert gf.metrics.mse(a, b) == 10
    assert gf.metrics.psnr(a, b) == pytest.approx(10 * np.log10(255**2 / 10))
    assert gf.metrics.psnr(a, b, data_range=10) == pytest.approx(10)
    assert gf.metrics.psnr(a, a) == np.inf
    assert gf.metrics.edge_iou(a, a) == gf.metrics.edge_count_ratio(a, a) == 1
    with pytest.raises(ValueError, match="shapes differ"):
        gf.metrics.mse(a, a.T)


@pytest.mark.parametrize(
    "clean", [PHOTO, _sample.photograph()[100:356, 130:386]], ids=["grey", "colour"]
)
def test_edges_are_those_of_opencv(clean):
    noisy = gf.noise.gaussian(clean, 12, seed=0)
    wanted, found = (cv2.Canny(image, 50, 150) > 0 for image in (clean, noisy))
    assert gf.metrics.edge_iou(clean, noisy) == pytest.approx(
        (wanted & found).sum() / (wanted | found).sum(), abs=1e-3
    )
    assert gf.metrics.edge_count_ratio(clean, noisy) == pytest.approx(
        found.sum() / wanted.sum(), abs=1e-3
    )


@pytest.mark.parametrize("density", [0.01, 0.2, 0.5, 0.9])
def test_each_restorer_beats_the_simpler_one(density):
    noisy = gf.noise.salt_and_pepper(PHOTO, density, seed=0)
    median, directional, inpainted = (
        gf.metrics.psnr(PHOTO, f(noisy))
        for f in (gf.median, gf.directional_impulse, gf.inpaint_impulses)
    )
    assert median + 3 < directional < inpainted - 2


@pytest.mark.parametrize(("dtype", "white"), [("uint8", 255), ("uint16", 65535), ("float32", 1)])
def test_inpainting_restores_a_ramp_and_nothing_else(run, dtype, white):
    clean = (np.add.outer(np.arange(21) * 2, np.arange(27) * 3 + 40) * (white / 255)).astype(dtype)
    noisy = gf.noise.salt_and_pepper(clean, 0.3, seed=0)
    result = run("inpaint_impulses", noisy)
    assert_identical(result[noisy == clean], clean[noisy == clean])
    np.testing.assert_allclose(result[3:-3, 3:-3], clean[3:-3, 3:-3], atol=white / 255)


@pytest.mark.parametrize("density", [0, 0.05, 0.5, 0.8])
def test_saturated_regions_stay(density):
    clean = smooth_image((120, 160))
    clean[20:100, 15:70], clean[20:100, 90:145] = 255, 0
    result = gf.inpaint_impulses(gf.noise.salt_and_pepper(clean, density, seed=0))
    error = abs(result.astype(int) - clean)
    assert error[28:92, 23:62].mean() < 1 and error[28:92, 98:137].mean() < 1
    assert density or not error.any()


def test_a_clean_photograph_is_almost_unchanged():
    assert gf.metrics.psnr(PHOTO, gf.inpaint_impulses(PHOTO)) > 50


def test_inpainting_takes_other_impulse_values_and_spares_nan():
    clean = smooth_image().astype(np.float32)
    noisy = clean.copy()
    noisy[::5, ::7], noisy[2::5, 3::7], noisy[9, 9] = -5, 900, np.nan
    result = gf.inpaint_impulses(noisy, low=-5, high=900)
    assert np.isnan(result).sum() == 1
    assert np.nanmean(abs(result - clean)) < 0.2
