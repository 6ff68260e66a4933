"""The steps that `inpaint_impulses` leaves out, or takes in parts, must not change its result."""

import numpy as np
import pytest
from support import assert_identical, smooth_image

import gpufilter as gf
from gpufilter._procedures import bands, inpainting
from gpufilter._procedures.engines import Engines
from gpufilter._procedures.inpainting import excerpts

MODES = ["reflect", "mirror", "nearest", "wrap", "constant"]


def with_patches_and_crowds(seed):
    """Two images with sparse noise, whose patches lie in a corner, at an edge and inside."""
    rng = np.random.default_rng(seed)
    grain = rng.integers(-40, 40, (2, 400, 420))
    clean = (smooth_image((400, 420)) + grain).clip(1, 254).astype(np.uint8)
    clean[0, :7, -9:] = clean[0, -2:, :5] = 255
    clean[1, 200, :13] = clean[1, 190:203, 230] = clean[1, 210:232, 200:221] = 0
    noisy = gf.noise.salt_and_pepper(clean, 0.004, seed=seed)
    noisy[0, 180:230, 190:240] = gf.noise.salt_and_pepper(clean[0, 180:230, 190:240], 0.8, seed=1)
    return noisy


@pytest.mark.parametrize("mode", MODES)
def test_looking_only_near_patches_and_crowds_changes_nothing(monkeypatch, mode):
    noisy = with_patches_and_crowds(MODES.index(mode))
    paste, pasted = excerpts.Excerpt.paste, []
    monkeypatch.setattr(excerpts.Excerpt, "paste", lambda *given: pasted.append(paste(*given)))
    by_excerpts = gf.inpaint_impulses(noisy, mode=mode, dtype=np.float32)
    assert len(pasted) == 3  # the patches' verdict, and the crowds' estimate and noise
    monkeypatch.setattr(excerpts, "_MOST_SHARE", 0)
    assert_identical(by_excerpts, gf.inpaint_impulses(noisy, mode=mode, dtype=np.float32))


def test_extreme_pixels_that_never_stand_alone_are_not_noise(run):
    image = smooth_image((20, 30)).clip(1, 254)
    image[5:7, 8:10], image[15, 20] = 255, 0
    assert_identical(np.argwhere(run("inpaint_impulses", image) != image), np.array([[15, 20]]))


@pytest.mark.parametrize("shape", [(1, 400, 60), (6, 40, 60)])
@pytest.mark.parametrize("mode", ["reflect", "mirror", "wrap"])
def test_finding_edges_in_bands_changes_nothing(monkeypatch, shape, mode):
    noisy = gf.noise.salt_and_pepper(
        np.random.default_rng(0).integers(1, 255, shape, np.uint8), 0.1, seed=0
    )
    whole = gf.inpaint_impulses(noisy, mode=mode, dtype=np.float32)
    share_out, shared = bands.share_out, []
    monkeypatch.setattr(bands, "share_out", lambda *given: shared.append(share_out(*given)))
    monkeypatch.setattr(bands, "_BAND_BYTES", 2**16)
    monkeypatch.setattr(bands._threads, "thread_count", lambda: 2)
    assert_identical(gf.inpaint_impulses(noisy, mode=mode, dtype=np.float32), whole)
    assert bool(shared) == (mode != "wrap" or shape[0] > 1)


@pytest.mark.parametrize(("density", "rounds"), [(0.01, 2), (0.3, 5)])
def test_little_noise_takes_fewer_rounds(monkeypatch, density, rounds):
    relax, counted = Engines.relax, []
    monkeypatch.setattr(Engines, "relax", lambda *given: counted.append(1) or relax(*given))
    gf.inpaint_impulses(gf.noise.salt_and_pepper(smooth_image((90, 120)), density, seed=0))
    assert len(counted) == rounds


def test_a_batch_may_be_taken_a_part_at_a_time(monkeypatch):
    noisy = gf.noise.salt_and_pepper(np.stack([smooth_image((20, 30))] * 5), 0.3, seed=0)
    together = gf.inpaint_impulses(noisy)
    monkeypatch.setattr(inpainting, "_HOST_SAMPLES", 2 * noisy[0].size)
    assert_identical(gf.inpaint_impulses(noisy), together)


def test_each_channel_of_each_image_is_inpainted_alone(run):
    noisy = np.stack(
        [gf.noise.salt_and_pepper(smooth_image((9, 12)), 0.3, seed=seed) for seed in range(4)]
    )
    together = run(
        "inpaint_impulses", np.moveaxis(noisy.reshape(2, 2, 9, 12), 1, -1), channel_axis=-1
    )
    assert_identical(np.moveaxis(together, -1, 1).reshape(4, 9, 12), run("inpaint_impulses", noisy))
    assert_identical(together[1, ..., 0], run("inpaint_impulses", noisy[2]))
