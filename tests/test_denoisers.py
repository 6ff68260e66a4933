"""`non_local_means`, `guided` and `majority`, against their definitions and their peers."""

import functools

import definitions
import numpy as np
import pytest
from support import (
    MODES,
    assert_as_defined,
    assert_identical,
    check,
    library,
    random_image,
    smooth_image,
)
from test_definitions import RING, label

import gpufilter as gf
from gpufilter import _sample
from gpufilter._cli import main

slow = functools.partial(pytest.param, marks=pytest.mark.slow)


def grainy(shape, dtype="uint8", seed=0):
    """Its patches are alike enough for many weights to matter."""
    clean = smooth_image((np.prod(shape[:-1]), shape[-1])).reshape(shape)
    return gf.noise.gaussian(clean, 10, seed=seed).astype(dtype)


@pytest.mark.parametrize(
    "case",
    [
        ("non_local_means", "uint8", {"size": 5, "patch": 3, "h": 12, "sigma": 5}),
        ("non_local_means", "float32", {"size": (3, 7), "h": 15}),
        slow(("non_local_means", "float64", {"size": 3, "patch": (11, 13), "h": 15})),
        slow(("non_local_means", "int64", {"size": (1, 5), "patch": (1, 25), "h": 15})),
        ("guided", "uint8", {"eps": 100}),
        ("guided", "float32", {"size": (3, 4), "eps": 1e-3}),
        ("majority", "uint8", {}),
        ("majority", "int64", {"footprint": RING}),
        ("majority", "int64", {"size": (10, 11)}),
        slow(("majority", "int8", {"size": (17, 16)})),
        slow(("majority", "uint16", {"size": (2, 7), "dtype": "float32"})),
    ],
    ids=label,
)
def test_every_mode_and_awkward_shapes(run, case):
    name, dtype, arguments = case
    for seed, shape in enumerate([(19, 35), (1, 7), (9, 1), (2, 3), (11, 6)]):
        image = grainy(shape, dtype, seed)
        if name == "majority":
            image = np.random.default_rng(seed).choice(random_image(4 + 20 * seed, dtype), shape)
        if image.dtype.kind == "f" and seed == 0:
            image[1, 2] = np.nan
        check(run, name, image, mode=MODES[seed], cval=100, **arguments)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("non_local_means", {"size": 3, "patch": 3, "h": 15}),
        slow("guided", {"size": 3, "eps": 50}),
        slow("majority", {}),
    ],
)
def test_volumes_and_missing_samples(run, name, arguments):
    check(run, name, grainy((4, 9, 11)) // 4, mode="mirror", **arguments)
    image = grainy((12, 31), "int16") // 4
    image[np.random.default_rng(0).random(image.shape) < 0.3] = -9
    check(run, name, image, nodata=-9, mode="constant", cval=-9, **arguments)
    check(run, name, image.clip(0).astype(np.uint8), valid=image > 0, mode="shrink", **arguments)


@pytest.mark.parametrize(("channels", "nodata"), [(3, None), slow(6, 120)])
def test_patches_are_compared_over_the_channels(run, channels, nodata):
    image = np.stack([grainy((9, 30), seed=seed) for seed in range(channels)], -1)
    arguments = {"size": 3, "patch": 3, "h": 15, "nodata": nodata}
    expected = definitions.non_local_means(image, has_channels=True, **arguments)
    result = run("non_local_means", np.stack([image[::-1], image]), channel_axis=-1, **arguments)
    assert_as_defined("non_local_means", image, result[1], expected)


def test_a_huge_sample_counts_for_nothing_and_tiny_ones_are_told_apart(run):
    image = grainy((12, 20), "float32") * np.float32(1e-25)
    image[5, 5] = 1e30
    expected = definitions.non_local_means(image, (3, 7), h=15e-25)
    np.testing.assert_allclose(run("non_local_means", image, (3, 7), h=15e-25), expected, rtol=1e-5)


@pytest.mark.parametrize("shape", [(210, 530), (30, 40, 100)])
def test_tiles_and_chunks_of_patches_leave_no_seam(shape):
    image = grainy(shape, "float32")
    function = functools.partial(gf.non_local_means, size=(5,) * len(shape), patch=3, h=15)
    whole = function(image, backend="cpu")
    np.testing.assert_allclose(whole, function(image, backend="numpy"), rtol=1e-5)
    assert_identical(function(library("dask.array").from_array(image, 77)).compute(), whole)


def test_non_local_means_is_opencvs():
    clean = _sample.photograph(colour=False)[100:260, 150:350]
    noisy = gf.noise.gaussian(clean, 15, seed=0)
    ours = gf.non_local_means(noisy, h=15, mode="mirror")
    theirs = library("cv2").fastNlMeansDenoising(noisy, None, 15)
    # OpenCV divides a patch's sum by 64, looks up its weight, and drops those under 0.001.
    assert np.quantile(abs(ours.astype(int) - theirs), 0.99) <= 1
    assert gf.metrics.psnr(clean, ours) > gf.metrics.psnr(clean, theirs) - 0.01


@pytest.mark.parametrize("channels", [(), slow((3,))])
def test_a_guide(run, channels):
    image, guide = grainy((9, 14)), random_image((9, 14, *channels), "uint8")
    check(run, "guided", image, size=3, eps=20, guide=guide, mode="constant", cval=9)
    check(run, "guided", image.astype("f4"), size=3, eps=1e-3, guide=guide / 255 + 1e3, nodata=120)


@pytest.mark.parametrize("guide_shape", [(20, 25), (20, 25, 1), (20, 25, 3)])
def test_guided_is_opencvs(guide_shape):
    image, guide = random_image((20, 25, 3), "float32"), random_image(guide_shape, "float32", 1)
    theirs = library("cv2").ximgproc.guidedFilter(guide, image, 2, 500)
    ours = gf.guided(image, eps=500, guide=guide, channel_axis=-1, backend="numpy")
    np.testing.assert_allclose(ours, theirs, atol=1e-2)
    first = (np.moveaxis(own, 2, 0) if own.ndim == 3 else own for own in (image, guide))
    lazy, lazy_guide = (library("dask.array").from_array(own, 9) for own in first)
    in_chunks = gf.guided(lazy, eps=500, guide=lazy_guide, channel_axis=0, backend="numpy")
    np.testing.assert_allclose(np.moveaxis(in_chunks.compute(), 0, 2), ours, atol=1e-3)


@pytest.mark.parametrize(
    ("dtype", "classes", "window"),
    [
        ("bool", 2, {"size": (1, 21, 20)}),
        ("int8", 12, {"footprint": (gf.disc(13) & ~np.pad(gf.disc(3), 10))[np.newaxis]}),
        ("uint16", 5, {"size": (1, 1, 400)}),
        ("int32", 40, {"size": (3, 9, 8)}),
        ("uint64", 9, {"size": (1, 9, 11)}),
        ("uint64", 9, {"size": (1, 10, 10)}),
    ],
)
def test_a_large_majority_over_several_tiles(dtype, classes, window):
    values = random_image(classes, dtype)
    image = np.random.default_rng(0).choice(values, (2, 37, 70, 2))
    image[:, :30, :30] = values[0]
    gaps = [{}, {"valid": image != values[0], "holes": "fill", "mode": "shrink"}]
    for arguments in gaps if dtype == "bool" else [*gaps, {"nodata": values[1]}]:
        plain, compiled = (
            gf.majority(image, channel_axis=-1, backend=backend, **window, **arguments)
            for backend in ("numpy", "cpu")
        )
        assert_identical(compiled, plain)


def test_majority_is_scikit_images():
    image = random_image((20, 25), "uint8") // 50
    theirs = library("skimage.filters.rank").modal(image, gf.disc(2))
    assert_identical(gf.majority(image, footprint=gf.disc(2), mode="shrink"), theirs)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("non_local_means", {"h": 0}, "h must be positive"),
        ("non_local_means", {"h": 1, "size": 4}, "size must be odd"),
        ("non_local_means", {"h": 1, "patch": 65}, "patch must be at most 63"),
        ("non_local_means", {"h": 1, "size": 401}, "too large"),
        ("non_local_means", {"h": 1, "axes": 0}, "two or three axes"),
        ("guided", {"eps": 0}, "eps must be positive"),
        ("guided", {"eps": 1, "guide": np.ones((5, 6, 2))}, "one channel or three, not 2"),
        ("guided", {"eps": 1, "guide": np.ones((6, 5))}, "guide has shape"),
    ],
)
def test_refusals(name, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(gf, name)(np.ones((5, 6), np.int16), **arguments)


def test_majority_refuses_floats():
    with pytest.raises(TypeError, match="classes as integers"):
        gf.majority(np.ones((5, 6)))


def test_a_flat_guide_and_a_tiny_eps_divide_no_noise():
    image = np.full((9, 9), 77, np.uint8)
    for guide in np.full((9, 9), 5.1), np.full((9, 9, 3), 5.1):
        assert_identical(gf.guided(image, eps=1e-300, guide=guide), image)


def test_the_command_line_reads_a_guide_and_a_mask_from_files(tmp_path):
    image, guide, valid = grainy((20, 25)), grainy((20, 25), seed=1), grainy((20, 25), seed=2) > 110
    for name, array in ("a", image), ("g", guide), ("v", valid):
        np.save(tmp_path / f"{name}.npy", array)
    spec = f"guided:eps=9,guide={tmp_path}/g.npy,valid={tmp_path}/v.npy,holes=fill"
    options = ["-o", str(tmp_path / "out"), "-f", spec, "--backend", "cpu"]
    assert main(["run", str(tmp_path / "a.npy"), *options]) == 0
    expected = gf.guided(image, eps=9, guide=guide, valid=valid, holes="fill")
    assert_identical(np.load(tmp_path / "out/a.npy"), expected)
