"""The filters that are composed of others, against their definitions and their peers."""

import numpy as np
import pytest
import scipy.ndimage
import skimage.filters
import tifffile
from PIL import Image
from support import INTEGERS, MODES, assert_identical, check, random_image

import gpufilter as gf
from gpufilter._cli import main

LOPSIDED = np.array([[1, 1, 0, 0], [0, 1, 1, 0], [0, 0, 1, 1]], bool)
MORPHOLOGY = {
    "opening": scipy.ndimage.grey_opening,
    "closing": scipy.ndimage.grey_closing,
    "white_tophat": scipy.ndimage.white_tophat,
    "black_tophat": scipy.ndimage.black_tophat,
    "morphological_gradient": scipy.ndimage.morphological_gradient,
}
CASES = {
    **{name: {} for name in MORPHOLOGY},
    "remove_outliers": {"threshold": 50},
    "hampel": {"k": 1},
    "std": {},
    "threshold_sauvola": {"size": 3, "r": 128},
    "lee": {"size": 3, "looks": 4},
    "unsharp_mask": {"amount": 1.5},
    "difference_of_gaussians": {},
}


@pytest.mark.parametrize("name", CASES)
def test_bytes_floats_and_missing_samples(run, name):
    image = random_image((16, 21), "uint8")
    check(run, name, image, **CASES[name])
    check(run, name, image, nodata=255, **CASES[name])
    floats = random_image((16, 21), "float32")
    floats[2, 3] = np.nan
    check(run, name, floats, **CASES[name])


@pytest.mark.parametrize(
    ("name", "dtype", "shape", "arguments"),
    [
        ("opening", "bool", (9, 11), {"size": (2, 4)}),
        ("closing", "uint16", (9, 11), {"footprint": LOPSIDED, "mode": "wrap"}),
        ("white_tophat", "uint8", (9, 11), {"mode": "constant", "cval": 255, "dtype": "int16"}),
        ("morphological_gradient", "int64", (30,), {}),
        ("morphological_gradient", "int8", (9, 11), {}),
        ("remove_outliers", "int64", (30,), {"threshold": 2**63 + 5, "which": "dark"}),
        ("remove_outliers", "int8", (4, 5, 6), {"threshold": 130.5, "size": (3, 1, 3)}),
        ("hampel", "int16", (40,), {"size": 6, "k": 0.5, "mode": "constant", "cval": 7}),
        *(
            ("hampel", dtype, (9, 11), {"k": k})
            for dtype in ("uint8", "int8", "uint16")
            for k in (0, 1e-9, 1 / 1.4826, 2 / 1.4826, 1e30)  # whole scales make ties
        ),
        ("hampel", "uint8", (5, 7), {"size": 17, "k": 0.5, "nodata": 255}),
        ("hampel", "float64", (4, 5, 6), {"size": (3, 1, 3), "k": 1, "mode": "wrap"}),
        ("threshold_sauvola", "uint16", (9, 11), {"size": 5, "k": -0.3}),
        ("lee", "uint16", (9, 11), {"size": 5, "variant": "kuan", "looks": 9}),
        ("difference_of_gaussians", "uint8", (9, 11), {"sigma": (0, 1), "high_sigma": 1}),
    ],
)
def test_other_arguments(run, name, dtype, shape, arguments):
    check(run, name, random_image(shape, dtype), **arguments)


@pytest.mark.parametrize("dtype", INTEGERS)
def test_no_difference_wraps(dtype):
    def on_the_cpu(name, *args, **kwargs):
        return getattr(gf, name)(*args, **kwargs)

    image = random_image((9, 11), dtype)
    span = 256**image.itemsize
    for threshold in 0, span // 4, span * 3 // 4, 1e30:
        check(on_the_cpu, "remove_outliers", image, threshold=threshold, which="bright")
    check(on_the_cpu, "black_tophat", image, mode="constant")


@pytest.mark.parametrize("name", MORPHOLOGY)
@pytest.mark.parametrize("window", [{"size": (4, 3)}, {"footprint": LOPSIDED}])
def test_morphology_is_scipys(name, window):
    image = random_image((12, 15), "float64")
    for mode in MODES:
        ours = getattr(gf, name)(image, mode=mode, backend="numpy", **window)
        assert_identical(ours, MORPHOLOGY[name](image, mode=mode, **window))


def test_the_others_are_scikit_images():
    image, filters = random_image((30, 35), "uint8"), skimage.filters
    floats = image.astype(float)
    for ours, theirs in [
        (gf.threshold_sauvola(image, mode="mirror"), filters.threshold_sauvola(image)),
        (
            gf.unsharp_mask(floats, 2, amount=3),
            filters.unsharp_mask(floats, 2, 3, preserve_range=True),
        ),
        (
            gf.difference_of_gaussians(floats, mode="nearest"),
            filters.difference_of_gaussians(floats, 1),
        ),
    ]:
        np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("remove_outliers", {"threshold": -1}, "threshold"),
        ("remove_outliers", {"threshold": 1, "which": "hot"}, "which must be one of"),
        ("threshold_sauvola", {"r": 0}, "r must be positive"),
        ("hampel", {"k": -1}, "k must be"),
        ("lee", {"looks": 0}, "looks must be positive"),
        ("unsharp_mask", {"amount": np.inf}, "amount must be finite"),
        ("difference_of_gaussians", {"high_sigma": -1}, "high_sigma"),
        ("opening", {"size": 5, "footprint": LOPSIDED}, "not both"),
    ],
)
def test_refusals(name, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(gf, name)(np.ones((5, 6)), **arguments)


def test_the_command_line_spells_a_disc(tmp_path):
    image = random_image((20, 25), "uint8")
    Image.fromarray(image).save(tmp_path / "a.png")
    options = ["-o", str(tmp_path / "out"), "-f", "opening:footprint=disc2.5", "--backend", "numpy"]
    assert main(["run", str(tmp_path / "a.png"), *options]) == 0
    expected = scipy.ndimage.grey_opening(image, footprint=gf.disc(2.5))
    assert_identical(np.asarray(Image.open(tmp_path / "out/a.png")), expected)


def test_a_files_mask_leaves_the_default_range_alone(tmp_path):
    image = random_image((20, 25), "uint8") | 1
    image[4:7, 5:9] = 0
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(image, metadata=None)
        file.write(image != 0, photometric="mask", subfiletype=4, metadata=None)
    options = ["-o", str(tmp_path / "out"), "-f", "threshold_sauvola", "--backend", "numpy"]
    assert main(["run", str(tmp_path / "a.tif"), *options]) == 0
    result = tifffile.imread(tmp_path / "out/a.tif", key=0)
    np.testing.assert_allclose(result, gf.threshold_sauvola(image, nodata=0), rtol=1e-5)


def test_an_unknown_argument_is_refused_in_the_filters_own_name():
    with pytest.raises(TypeError, match=r"closing\(\) got an unexpected keyword argument 'radius'"):
        gf.closing(np.ones((5, 6)), radius=2)
