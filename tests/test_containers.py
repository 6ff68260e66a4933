"""Each kind of container is understood or refused, with the real libraries."""

import os
from functools import partial

import numpy as np
import pytest
from support import assert_identical, library, peak_bytes, random_image, run_python

import gpufilter as gf
from gpufilter._arrays import overlap
from gpufilter._plan import tiling

IMAGE = random_image((6, 7), "uint8")
MEDIAN = gf.median(IMAGE, backend="numpy")
HOT = np.ma.masked_equal(np.pad([[1e6]], 2, constant_values=1), 1e6)


def masked_containers():
    da, astropy = library("dask.array"), library("astropy.nddata")
    yield from ([HOT, HOT], [[HOT]])
    yield da.from_array(HOT.data, 3).map_blocks(np.ma.masked_equal, 1e6, meta=HOT.data)
    yield astropy.CCDData(HOT.data, mask=HOT.mask, unit="adu")
    yield library("astropy.utils.masked").Masked(HOT.data, HOT.mask)
    torch = library("torch")
    yield torch.masked.masked_tensor(torch.from_numpy(HOT.data), torch.from_numpy(~HOT.mask))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "function", [gf.mean, gf.Chain(gf.mean), partial(gf.noise.gaussian, sigma=1)]
)
def test_a_mask_is_never_dropped(function):
    for container in masked_containers():
        with pytest.raises(TypeError, match=r"masked.*nodata"):
            np.asarray(function(container))


@pytest.mark.parametrize("function", [gf.adaptive_median, partial(gf.noise.gaussian, sigma=1)])
def test_what_cannot_leave_samples_out_refuses_a_masked_array(function):
    for container in HOT, library("dask.array").from_array(HOT, 3):
        with pytest.raises(TypeError, match=r"masked.*filled"):
            function(container)


def test_ndimage_filters_a_masked_arrays_data_as_scipy_does():
    expected = library("scipy.ndimage").maximum_filter(HOT, 3)
    assert_identical(gf.ndimage.maximum_filter(HOT, 3), expected)


def test_a_palette_is_refused_and_other_pictures_are_not():
    picture = library("PIL.Image").fromarray(IMAGE)
    for function in gf.median, partial(gf.ndimage.median_filter, size=3):
        assert_identical(function(picture), MEDIAN)
        for refused in picture.convert("P"), [picture, picture.convert("P")]:
            with pytest.raises(TypeError, match=r"palette.*convert"):
                function(refused)
    bilevel = picture.convert("1")  # its True is the byte 255
    assert gf.ndimage.uniform_filter(bilevel, 1 + np.arange(2), float).max() == 1


def test_plain_array_likes_work_and_a_sparse_one_is_named():
    class Plain:
        def __array__(self, dtype=None, copy=None):
            return IMAGE

    quantity = library("astropy.units").Quantity(IMAGE, "m", dtype=np.uint8)
    for container in Plain(), memoryview(IMAGE), list(IMAGE), quantity:
        assert_identical(gf.median(container), MEDIAN)
    with pytest.raises(TypeError, match=r"csr_array.*dense"):
        gf.median(library("scipy.sparse").csr_array(IMAGE))


@pytest.fixture
def labelled():
    values = random_image((9, 3, 8), "uint8")
    return library("xarray").DataArray(
        values, {"y": np.arange(9) / 2}, ("y", "band", "x"), "scan", {"units": "counts"}
    )


@pytest.mark.parametrize("is_lazy", [False, True])
def test_an_xarray_keeps_its_labels_and_its_laziness(backend, labelled, is_lazy):
    expected = labelled.copy(data=gf.mean(labelled.values, (5, 3), axes=(0, 2), backend="numpy"))
    image = labelled.chunk({"y": 5}) if is_lazy else labelled
    for function in (
        partial(gf.mean, size=(3, 5), axes=("x", "y")),
        gf.Chain(partial(gf.mean, size=(5, 3), channel_axis="band")),
        gf.Chain(partial(gf.mean, size=(5, 3), channel_axis="band"), lambda same: same),
    ):
        result = function(image, backend=backend)
        assert result.chunks == image.chunks and result.identical(expected)


def test_an_xarrays_names_are_checked(labelled):
    with pytest.raises(ValueError, match="axes names 'z', but"):
        gf.mean(labelled, axes="z")
    square = labelled[:8, 0]
    with pytest.raises(ValueError, match="out has the dimensions"):
        gf.mean(square, out=square.copy().T)
    out = square.copy()
    assert gf.mean(square, out=out) is out
    assert_identical(out.values, gf.mean(square.values))


def test_an_xarrays_fill_value_is_missing_and_its_packing_goes_with_its_type(run):
    image = library("xarray").DataArray(np.int16([10, -9999, 10]), attrs={"_FillValue": -9999})
    image.encoding["dtype"] = "int16"
    assert run("mean", image).values.tolist() == [10, -9999, 10]
    assert run("minimum", image, nodata=None).values.tolist() == [-9999] * 3
    assert (run("mean", image).encoding, run("variance", image).encoding) == (image.encoding, {})
    with pytest.raises(ValueError, match=r"mark -9999 as missing.*nodata=None"):
        run("adaptive_median", image)


def test_an_xarray_around_a_gpu_array(cp):
    result = gf.median(library("xarray").DataArray(cp.asarray(IMAGE)))
    assert_identical(result.data.get(), MEDIAN)


def test_bfloat16_is_filtered_as_float16_is(run):
    torch = library("torch")
    tensor = torch.from_numpy(random_image((6, 7), "float32")).bfloat16()
    tensor[2, 2] = -9999  # which it holds as -9984
    expected = gf.mean(tensor.float(), nodata=-9984, dtype=np.float32).bfloat16()
    out = torch.empty_like(tensor)
    assert run("mean", tensor, nodata=-9999, out=out) is out
    for result in out, run("mean", tensor, nodata=-9999):
        torch.testing.assert_close(result, expected)
    assert run("variance", tensor).dtype == run("mean", tensor, dtype="f4").dtype == torch.float32
    assert gf.ndimage.median_filter(tensor, 3).equal(run("median", tensor))


@pytest.mark.filterwarnings("ignore")
def test_tensors_that_are_not_plain_numbers():
    torch = library("torch")
    ones = torch.ones(4, 5)
    quantised = torch.quantize_per_tensor(ones, 0.1, 0, torch.quint8)
    for tensor in ones.to_sparse(), quantised, ones.to("meta"):
        with pytest.raises(TypeError, match=r"image is a .*tensor"):
            gf.mean(tensor)
    negated = torch.complex(ones, ones).conj().imag
    assert gf.mean(negated).equal(-ones)
    with pytest.raises(ValueError, match="negated"):
        gf.mean(ones, out=negated)


def test_autograd_notices_a_tensor_that_was_overwritten():
    torch = library("torch")
    saved = torch.ones(4, 5)
    loss = (torch.ones(4, 5, requires_grad=True) * saved).sum()
    gf.mean(torch.zeros(4, 5), out=saved)
    with pytest.raises(RuntimeError, match="modified by an inplace operation"):
        loss.backward()


def test_jax_gets_its_own_arrays_but_never_narrowed():
    """In a process of its own, since JAX's threads make a later fork unsafe."""
    run_python(
        "-c",
        """
import jax, jax.numpy as jnp, pytest, gpufilter as gf
image = jnp.full((300, 300), 60000, jnp.uint16)
assert isinstance(gf.median(image), jax.Array) and gf.median(image).dtype == jnp.uint16
assert gf.mean(image.astype(jnp.bfloat16)).dtype == jnp.bfloat16
for call in gf.integral_image, lambda a: gf.ndimage.sobel(a, output=float):
    with pytest.raises(TypeError, match="narrow.*dtype="):
        call(image)
with pytest.raises(ValueError, match="read-only"):
    gf.mean(image, out=image)
jax.config.update("jax_enable_x64", True)
assert gf.integral_image(image)[-1, -1] == 5_400_000_000
""",
    )


@pytest.mark.parametrize("has_memory_map", [True, False])
@pytest.mark.parametrize("shape", [(19, 35), (1100, 1000)])
def test_two_maps_of_one_file_overlap(backend, tmp_path, monkeypatch, shape, has_memory_map):
    if backend in ("cuda", "numpy") and shape[0] > 100:
        shape = (90, 100)
        monkeypatch.setattr(overlap, "_CHEAPLY_COPIED_BYTES", 0)
    monkeypatch.setattr(tiling, "MAPPED_TILE_BYTES", shape[1] * 30)
    if not has_memory_map:
        monkeypatch.setattr(overlap, "_MEMORY_MAP", str(tmp_path / "nothing"))
    image, path = random_image(shape, "uint8"), tmp_path / "image.npy"
    np.save(path, image)
    gf.mean(np.load(path, "r"), out=np.asarray(np.load(path, "r+")), backend=backend)
    assert_identical(np.load(path), gf.mean(image, backend="numpy"))


@pytest.mark.skipif(not os.path.exists("/proc/self/maps"), reason="needs Linux's memory map")
def test_maps_are_told_apart_by_file_and_range(tmp_path):
    def mapped(name, offset):
        (tmp_path / name).exists() or (tmp_path / name).write_bytes(bytes(2**22))
        return np.memmap(tmp_path / name, np.uint8, "r+", offset, 2**20)

    first, torch = mapped("a", 0), library("torch")
    others = mapped("a", 2**20 - 1), mapped("a", 2**20), mapped("b", 0)
    assert [overlap.may_overlap(first, other) for other in others] == [True, False, False]
    tensor = torch.from_file(str(tmp_path / "a"), True, 2**20, dtype=torch.uint8)
    assert overlap.may_overlap(first, tensor.numpy())


class Packed:
    def __init__(self, array):
        self.__dlpack__, self.__dlpack_device__ = array.__dlpack__, array.__dlpack_device__


@pytest.mark.parametrize("step", [1, -1])
def test_overlap_shows_through_dlpack(xp, step):
    image = random_image((70, 9), "uint8")
    both = xp.asarray(np.vstack([image, image[:1]]))
    gf.median(Packed(both[:-1]), out=Packed(both[1:][::step]))
    assert both[1:][::step].tolist() == gf.median(image, backend="numpy").tolist()


def test_an_out_that_would_lose_the_result_is_refused():
    class Copying:
        def __array__(self, dtype=None, copy=None):
            return IMAGE.copy()

    sliding = np.lib.stride_tricks.sliding_window_view(np.empty(12, np.uint8), 7, writeable=True)
    for out in IMAGE.tolist(), Copying(), library("dask.array").from_array(IMAGE), sliding:
        with pytest.raises((TypeError, ValueError), match="memory"):
            gf.median(IMAGE, out=out)
        with pytest.raises((TypeError, ValueError), match="memory"):
            gf.ndimage.median_filter(IMAGE, 3, output=out)


@pytest.fixture(params=["h5py", "zarr"])
def store(request, tmp_path):
    """Makes a named store of an array, or opens it again."""
    module = library(request.param)

    def hdf5(name, values=None):
        file = module.File(tmp_path / "data.h5", "a")
        request.addfinalizer(file.close)
        return file[name] if values is None else file.create_dataset(name, data=values)

    def zarr(name, values=None):
        if values is None:
            return module.open_array(tmp_path / name)
        return module.create_array(
            tmp_path / name, data=values, chunks=[max(n // 8, 1) for n in values.shape]
        )

    return hdf5 if request.param == "h5py" else zarr


@pytest.mark.parametrize("tile_bytes", [900, 2**24])
def test_stores_serve_as_image_and_out(backend, store, monkeypatch, tile_bytes):
    monkeypatch.setattr(tiling, "MAPPED_TILE_BYTES", tile_bytes)
    image = random_image((41, 47), "uint8")
    chain = gf.Chain(partial(gf.median, mode="wrap"), gf.mean)
    expected, source, out = chain(image, backend="numpy"), store("a", image), store("b", 0 * image)
    assert_identical(chain(source, backend=backend), expected)
    assert chain(source, out=out, backend=backend) is out
    assert_identical(out[...], expected)
    gf.integral_image(image, out=(sums := store("c", image.astype("u8"))), backend=backend)
    assert sums[-1, -1] == image.sum()
    chain(source, out=store("a"), backend=backend)
    assert_identical(source[...], expected)


def test_ndimage_writes_to_a_store(store):
    out = store("a", np.zeros((4, 5)))
    assert gf.ndimage.uniform_filter(np.full((4, 5), 7.0), 3, output=out) is out
    assert (out[...] == 7).all()


def test_a_store_is_never_loaded_whole(store, monkeypatch):
    monkeypatch.setattr(tiling, "MAPPED_TILE_BYTES", 2**18)
    image = random_image((2000, 3000), "uint16")
    source, out, expected = store("a", image), store("b", 0 * image), gf.median(image)
    assert peak_bytes(lambda: gf.median(source, out=out)) < image.nbytes / 2
    assert_identical(out[...], expected)
