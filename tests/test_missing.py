"""Masks, holes, the mode "shrink" and normalised convolution."""

import functools
from unittest import mock

import definitions
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from support import INTEGERS, MODES, assert_identical, check, forget_launches, library, random_image
from test_definitions import CROSS, OF_MAGNITUDES, RING, label

import gpufilter as gf
from gpufilter._filters.catalogue import CATALOGUE
from gpufilter._plan import tiling
from gpufilter._procedures import gaps

KERNEL = np.array([[1, 2, 0], [0.5, 4, 1], [0, 3, 1]]) / 10
WITH_GAPS = [name for name, entry in CATALOGUE.items() if entry.takes_nodata]


def some_valid(shape, seed=0):
    """With a hole that is larger than the small windows."""
    valid = np.random.default_rng(seed).random(shape) < 0.7
    valid[..., :6, 3:9] = False
    return valid


def by_default(name, *args, **kwargs):
    return getattr(gf, name)(*args, **kwargs)


@pytest.mark.parametrize(
    "case",
    [
        ("mean", "uint8", {"size": (3, 4)}),
        ("mean", "float32", {"footprint": RING}),
        ("gaussian", "uint16", {"sigma": 0.6}),
        ("minimum", "float32", {}),
        ("median", "uint8", {}),
        ("median", "float32", {"size": (4, 3), "even": "mean"}),
        ("percentile", "int8", {"size": (3, 45), "q": 30}),
        ("majority", "int8", {}),
        ("correlate", "float32", {"weights": KERNEL}),
    ],
    ids=label,
)
def test_masks_holes_and_shrink(run, case):
    name, dtype, arguments = case
    image, valid = random_image((13, 19), dtype), some_valid((13, 19))
    if image.dtype.kind == "f":  # these are samples, whatever their sign, or hidden
        image[9, 2], image[12, 15], image[2, 4] = np.nan, -np.nan, np.nan
        valid[9, 2] = valid[12, 15] = True
    for holes, mode in (
        ("keep", "shrink"),
        ("keep", "constant"),
        ("fill", "wrap"),
        ("only", "shrink"),
    ):
        check(run, name, image, valid=valid, holes=holes, mode=mode, cval=3, **arguments)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        ("median", "int8", {"size": 5, "even": "mean"}),
        ("median", "uint16", {"size": 7}),
        ("median", "float64", {"footprint": RING, "even": "mean"}),
        ("median", "int64", {}),
        ("median", "uint8", {"size": (3, 45), "even": "mean"}),
        ("median", "float32", {"size": 12, "even": "mean"}),
        ("median", "int16", {"size": (35, 37)}),
        ("median", "float32", {"size": (21, 23), "even": "mean"}),
        ("percentile", "uint8", {"size": (2, 5), "q": 85}),
        ("rank", "float32", {"rank": 2, "dtype": "int16"}),
        ("alpha_trimmed_mean", "float32", {"size": (70, 71), "trim": 800}),
        *(("gaussian", "uint8", {"sigma": (0, sigma)}) for sigma in (30, 35)),
        ("gaussian", "float32", {"sigma": 0.4, "size": 9}),
        ("binomial", "uint32", {}),
        ("midpoint", "int16", {"footprint": CROSS}),
        ("std", "uint8", {"footprint": RING}),
        ("threshold_sauvola", "uint8", {"size": 3}),
        ("geometric_mean", "int16", {}),
        ("correlate", "uint8", {"weights": np.outer([1, 0, 2], [1, 3]) / 12}),
        ("correlate", "int16", {"weights": np.random.default_rng(0).random((13, 11)) ** 9}),
    ],
    ids=label,
)
def test_each_algorithm_with_nodata_and_a_mask(run, case):
    name, dtype, arguments = case
    image = random_image((13, 19), dtype, positive=name in OF_MAGNITUDES)
    check(run, name, image, valid=some_valid(image.shape, 1), mode="shrink", **arguments)
    if name in OF_MAGNITUDES:
        check(run, name, np.where(image % 3, image, -1), valid=image % 3 != 0)
    image[~some_valid(image.shape)] = 7
    check(run, name, image, nodata=7, holes="fill", mode="shrink", **arguments)
    check(run, name, image, nodata=7, valid=np.arange(19) != 12, **arguments)


@pytest.mark.parametrize(
    ("name", "dtype", "shape", "size"),
    [
        ("mean", "uint8", (2, 70, 1040, 1), (15, 14)),
        ("mean", "uint16", (1, 21, 35, 3), (15, 17)),
        ("mean", "int16", (1, 40, 64, 2), (14, 51)),
        ("mean", "float32", (2, 70, 40, 1), (35, 3)),
        ("maximum", "float64", (1, 9, 64, 1), (2, 5)),
        ("median", "uint8", (2, 37, 264, 1), (3, 3)),
        ("median", "float32", (1, 19, 45, 3), (3, 4)),
    ],
)
def test_the_gpu_reads_a_mask_in_the_filters_own_launch(simulator, cp, name, dtype, shape, size):
    image, valid = random_image(shape, dtype), np.random.default_rng(0).random(shape) < 0.8
    function = functools.partial(getattr(gf, name), size=size, channel_axis=-1, cval=5)
    source, mask = cp.asarray(image), cp.asarray(valid)
    for mode in "shrink", "constant", "mirror":
        with simulator.counting() as launches:
            result = function(source, valid=mask, mode=mode)
        assert len(launches) == 1
        expected = function(image, valid=valid, mode=mode, backend="numpy")
        np.testing.assert_allclose(result.get(), expected, rtol=0, atol=1e-3, strict=True)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [("median", {"size": (1, 13, 12)}), ("alpha_trimmed_mean", {"size": (2, 3, 4), "trim": 6})],
)
@pytest.mark.parametrize("holes", ["keep", "fill", "only"])
def test_histograms_read_a_mask_in_every_tile_layer_and_channel(name, arguments, holes):
    image = random_image((2, 15, 800, 3), "uint8")
    valid = np.random.default_rng(0).random(image.shape) < 0.7
    valid[:, :, 390:420, 1] = False
    function = functools.partial(
        getattr(gf, name), image, valid=valid, nodata=255, holes=holes, channel_axis=-1, **arguments
    )
    assert_identical(function(mode="wrap", backend="cpu"), function(mode="wrap", backend="numpy"))


@pytest.mark.parametrize("holes", ["fill", "only"])
@pytest.mark.parametrize("name", ["mean", "variance", "median"])
def test_the_gpu_fills_holes_in_the_filters_own_launch(simulator, cp, name, holes):
    valid = some_valid((40, 21))
    valid[30:, :9] = False
    image = np.where(valid, random_image(valid.shape, "uint8"), 7)
    source = cp.asarray(image)
    with simulator.counting() as launches:
        result = getattr(gf, name)(source, valid=cp.asarray(valid), holes=holes)
    assert len(launches) == 1
    check(lambda *_, **__: result.get(), name, image, valid=valid, holes=holes)


@pytest.mark.parametrize(
    "case",
    [
        ("mean", "uint8", {"dtype": "float32"}),
        ("mean", "float32", {"size": (3, 1, 3)}),
        ("mean", "int64", {}),
        ("gaussian", "float32", {"sigma": 0.7, "size": 3}),
        ("median", "uint8", {}),
        ("median", "int16", {"footprint": RING[np.newaxis]}),
    ],
    ids=label,
)
@pytest.mark.parametrize("holes", ["fill", "only"])
def test_nodata_is_filled(run, case, holes):
    name, dtype, arguments = case
    image = random_image((2, 13, 19), "uint8").astype(dtype)
    image[~some_valid(image.shape)] = 7
    check(run, name, image, nodata=7, holes=holes, **arguments)


def test_samples_without_a_weight_fill_no_hole(run):
    image = np.float32([1, 7, 3])
    assert_identical(run("gaussian", image, 0.01, size=3, nodata=7, holes="fill"), image)


@pytest.mark.parametrize("shape", [(), (3,), (19, 1), (13, 19, 1), (13, 1, 3)])
def test_a_mask_that_broadcasts_is_read_anew_by_each_call(xp, shape):
    image = xp.asarray(random_image((13, 19, 3), "uint8"))
    for seed in 0, 4:
        valid = xp.asarray(np.random.default_rng(seed).random(shape) < 0.8)
        whole = xp.broadcast_to(valid, image.shape).copy()
        result, expected = (gf.mean(image, valid=own, channel_axis=-1) for own in (valid, whole))
        assert result.tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("dtype", "size"),
    [("uint8", (63, 65)), ("uint8", (64, 64)), ("uint16", (15, 17)), ("uint16", (16, 16))],
)
def test_the_fullest_sums_and_counts_are_exact(run, dtype, size):
    """On either side of the windows whose count the GPU keeps in its sum's word."""
    rng, shape = np.random.default_rng(0), (70, 160)
    image = (np.iinfo(dtype).max - (rng.random(shape) < 0.5) * (np.arange(160) > 66)).astype(dtype)
    valid = (rng.random(shape) < 0.9) | (np.arange(160) < 90)
    sums, counts = (
        np.lib.stride_tricks.sliding_window_view(own, size).sum((2, 3))
        for own in (image * valid, valid)
    )
    inner = tuple(slice(side // 2, -((side - 1) // 2)) for side in size)
    expected = np.where(valid[inner], np.rint(sums / counts), image[inner]).astype(dtype)
    assert_identical(run("mean", image, size, valid=valid)[inner], expected)


@pytest.mark.parametrize("dtype", ["bool", *INTEGERS, "float16", "float64"])
def test_every_value_of_every_type_can_be_a_sample(dtype):
    image = random_image((9, 11), dtype)
    if image.itemsize == 8:
        image[4, 4] = 0x5A5A << 48  # the first choice of a marker
    on_numpy = functools.partial(by_default, backend="numpy")
    for name in "maximum", "median":
        check(on_numpy, name, image, mode=("shrink", "wrap"))
        check(on_numpy, name, image, valid=some_valid(image.shape), holes="fill")


def test_volumes_and_signals(run):
    for shape, size in ((4, 7, 9), 3), ((30,), 4):
        valid = np.random.default_rng(0).random(shape) < 0.6
        check(run, "mean", random_image(shape, "uint8"), size=size, valid=valid, mode="shrink")


@pytest.mark.parametrize("name", WITH_GAPS)
def test_a_mask_is_as_nodata_and_shrink_as_a_missing_border(name):
    function = functools.partial(getattr(gf, name), backend="numpy", **CATALOGUE[name].example)
    image, valid = random_image((12, 15), "uint8") | 1, some_valid((12, 15))
    expected = function(image * valid, nodata=0)
    assert_identical(function(image, valid=valid), np.where(valid, expected, image))
    padded = function(np.pad(image, 1), nodata=0, mode="constant")[1:-1, 1:-1]
    np.testing.assert_allclose(function(image, mode="shrink"), padded, rtol=1e-5)


@pytest.mark.parametrize("name", ["opening", "morphological_gradient", "difference_of_gaussians"])
def test_filling_changes_only_the_holes_of_a_composed_filter(name):
    image, valid = (
        random_image((12, 15), "uint8") | 1,
        np.random.default_rng(0).random((12, 15)) < 0.9,
    )
    kept, filled, only = (
        by_default(name, image, valid=valid, holes=holes) for holes in ("keep", "fill", "only")
    )
    assert_identical(filled[valid], kept[valid])
    assert_identical(only, np.where(valid, image, filled))
    assert_identical(by_default(name, image * valid, nodata=0, holes="fill"), filled)
    assert (filled != kept)[~valid].mean() > 0.9


def test_a_network_counts_more_present_bytes_than_a_signed_one_holds(run):
    image = random_image((13, 19), "uint8")
    check(run, "median", image, footprint=gf.disc(7), valid=image != image[3, 4])


def test_the_peers():
    image, valid = (
        random_image((15, 18), "float64"),
        np.random.default_rng(0).random((15, 18)) < 0.8,
    )
    holed = np.where(valid, image, np.nan)
    theirs = library("astropy.convolution").convolve(
        holed, KERNEL, boundary="wrap", normalize_kernel=False
    )
    np.testing.assert_allclose(
        gf.convolve(image, KERNEL, valid=valid, holes="fill", mode="wrap"), theirs
    )
    ours = gf.median(holed, 4, nodata=np.nan, holes="fill", even="mean", mode="shrink")
    samples = definitions.windows(holed, 4, mode="constant", cval=np.nan)
    np.testing.assert_allclose(ours, np.nanmedian(samples, -1))


@pytest.mark.parametrize(
    ("name", "arguments"),
    [("median", {"holes": "fill"}), ("mmse", {}), ("white_tophat", {"mode": "shrink"})],
)
def test_a_mask_is_cut_along_with_the_image(name, arguments, tmp_path):
    images, valid = random_image((2, 31, 36), "uint8"), some_valid((31, 36))
    function = functools.partial(getattr(gf, name), valid=valid, backend="numpy", **arguments)
    whole = function(images)
    if name == "mmse":
        check(lambda *_, **__: whole[1], name, images[1], valid=valid)
    np.save(tmp_path / "a.npy", images)
    with mock.patch.object(tiling, "MAPPED_TILE_BYTES", 400):
        assert_identical(function(np.load(tmp_path / "a.npy", mmap_mode="r")), whole)
    assert_identical(function(library("dask.array").from_array(images, 12)).compute(), whole)
    assert_identical(np.array(list(gf.stream(images, function, backend="numpy"))), whole)


def test_a_mask_that_changes_between_calls(run, xp):
    image, valid = xp.asarray([1.0, 2, 9]), xp.ones(3, bool)
    assert run("mean", image, valid=valid)[1] == 4
    valid[2] = False
    assert run("mean", image, valid=valid)[1] == 1.5


@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.parametrize("holes", ["keep", "fill", "only"])
def test_a_masked_array_gets_one_back(holes, is_lazy):
    data, valid = random_image((12, 15), "int16"), some_valid((12, 15))
    image = np.ma.masked_array(data, ~valid, fill_value=-5)
    result = gf.mean(library("dask.array").from_array(image, 5) if is_lazy else image, holes=holes)
    result = result.compute() if is_lazy else result
    assert_identical(result.data, gf.mean(data, valid=valid, holes=holes))
    assert_identical(
        result.mask, ~valid if holes == "keep" else ~definitions.windows(valid).any(-1)
    )
    assert result.fill_value == -5 and not np.shares_memory(result.mask, image.mask)


@pytest.mark.parametrize("holes", ["keep", "fill", "only"])
@pytest.mark.parametrize("nodata", [None, 7])
def test_a_masked_result_shows_no_pixel_without_a_value(holes, nodata):
    valid = np.array([1, 0, 0, 0, 0, 1, 1, 1, 0, 1], bool)
    image = np.ma.masked_array([1, 2, 3, 4, 5, 6, 7, 7, 8, 7], ~valid)
    result = gf.maximum(image, footprint=[1, 0, 1], holes=holes, nodata=nodata, mode="shrink")
    expected = {
        ("keep", None): [None, None, None, None, None, 7, 7, 7, None, None],
        ("fill", None): [None, 1, None, None, 6, 7, 7, 7, 7, None],
        ("only", None): [1, 1, None, None, 6, 6, 7, 7, 7, 7],
        ("keep", 7): [None, None, None, None, None, None, 7, 7, None, 7],
        ("fill", 7): [None, 1, None, None, 6, None, 6, 7, None, 7],
        ("only", 7): [1, 1, None, None, 6, 6, 6, 7, None, 7],
    }
    assert result.tolist() == expected[holes, nodata]


def test_a_chain_hands_the_mask_on_and_out_takes_it():
    image = np.ma.masked_equal([4.0, 0, 0, 0, 0, 0, 8], 0)
    fill = functools.partial(gf.mean, holes="only")
    assert gf.Chain(fill, fill)(image).tolist() == [4, 4, 4, None, 8, 8, 8]
    assert fill(image, out=image) is image and image.tolist() == [4, 4, None, None, None, 8, 8]
    assert gf.Chain(fill)(image, out=image).tolist() == [4, 4, 4, None, 8, 8, 8]
    with pytest.raises(TypeError, match="out must be a masked array"):
        fill(image, out=np.empty(7))


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("mean", {"valid": np.ones((5, 6))}, "valid must be boolean"),
        ("mean", {"valid": np.ones(5, bool)}, "does not broadcast"),
        ("mean", {"holes": "all"}, "holes must be one of"),
        ("mean", {"mode": ("shrink", "constant")}, "cannot be mixed"),
        ("median", {"even": "lower"}, "even must be one of"),
        ("lee", {"nodata": 0, "holes": "fill"}, "lee needs each pixel's own sample"),
        ("correlate", {"weights": [[1, -1]], "mode": "shrink"}, "none may be negative"),
        ("adaptive_median", {"valid": True}, "does not take valid"),
        ("adaptive_median", {"mode": "shrink"}, "does not take the mode shrink"),
    ],
)
def test_refusals(name, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        by_default(name, np.ones((5, 6)), **arguments)


@given(
    image=arrays.arrays(np.int8, arrays.array_shapes(max_dims=3, max_side=5)),
    name=st.sampled_from(["mean", "median", "maximum", "majority"]),
    holes=st.sampled_from(["keep", "fill", "only"]),
    mode=st.sampled_from([*MODES, "shrink"]),
    nodata=st.sampled_from([None, 0]),
    data=st.data(),
)
def test_any_mask_and_footprint_on_the_plain_backend(image, name, holes, mode, nodata, data):
    common = {"holes": holes, "mode": mode, "nodata": nodata}
    sides = st.tuples(*[st.integers(1, 4)] * image.ndim)
    footprint = data.draw(arrays.arrays(bool, sides).filter(np.any))
    valid = data.draw(arrays.arrays(bool, image.shape))
    on_numpy = functools.partial(by_default, backend="numpy")
    check(on_numpy, name, image, footprint=footprint, valid=valid, **common)


@pytest.fixture
def markers(monkeypatch):
    """The values that masked samples were given."""
    found, mark = [], gaps._marker
    monkeypatch.setattr(gaps, "_marker", lambda *given: found.append(mark(*given)) or found[-1])
    forget_launches()
    return found


@pytest.mark.parametrize("dtype", ["uint16", "int16"])
@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("variance", {"size": (2, 3, 5)}),
        ("mmse", {"size": (3, 5, 5), "noise_variance": 1e8}),
        ("harmonic_mean", {"size": (3, 3, 3)}),
        ("contraharmonic_mean", {"size": (3, 3, 3), "order": 2}),
    ],
)
def test_masked_16_bits_are_marked_in_float32(run, markers, name, arguments, dtype):
    """A GPU would take float64 for 32-bit integers. In a volume, no engine reads the mask."""
    image = random_image((2, 13, 19), dtype)
    image = image.clip(0) if name in OF_MAGNITUDES else image
    check(run, name, image, valid=some_valid(image.shape), **arguments)
    assert {own.dtype.name for own in markers} == {"float32"}


def test_a_masked_bilateral_of_16_bits_is_marked_in_float32(run, markers):
    image, valid = random_image((13, 19), "uint16") | 1, some_valid((13, 19))
    image[~valid] = 0
    arguments = {"size": 5, "sigma_spatial": 2, "sigma_range": 9000}
    result = run("bilateral", image, valid=valid, **arguments)
    check(lambda *_, **__: result, "bilateral", image, nodata=0, **arguments)
    assert {own.dtype.name for own in markers} == {"float32"}
