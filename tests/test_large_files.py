"""Files that are streamed through the filters give what the whole image gives."""

import functools
import os
import subprocess
import sys

import numpy as np
import pytest
import pyvips
import rasterio
import tifffile
import zarr
from PIL import Image
from support import ROOT, assert_identical, random_image, smooth_image

import gpufilter as gf
from gpufilter._cli import main, progress
from gpufilter._files import sliceable
from gpufilter._files.tiff import decoding
from gpufilter._filters.catalogue import CATALOGUE
from gpufilter._folders.specs import parse, spelled

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

STORAGE = {
    "tiles.tif": functools.partial(tifffile.imwrite, tile=(16, 32), compression="zlib"),
    "strips.tif": functools.partial(tifffile.imwrite, rowsperstrip=7, compression="lzw"),
    "plain.tif": tifffile.imwrite,
    "array.npy": np.save,
    "columns.npy": lambda path, image: np.save(path, np.asfortranarray(image)),
    "store.zarr": lambda path, image: zarr.create_array(path, data=image, chunks=(16, 16)),
}
READERS = {".tif": tifffile.imread, ".npy": np.load, ".zarr": lambda path: zarr.open(path)[...]}


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sliceable, "HELD_BYTES", 0)
    monkeypatch.setattr(sliceable, "BLOCK_BYTES", 4000)


def streamed(name, *steps, backend="numpy", options=()):
    filters = [part for step in steps for part in ("-f", step)]
    arguments = [name, "-o", "out", "--overwrite", "--backend", backend, *filters, *options]
    assert main(["run", *arguments]) == 0
    return f"out/{name}"


@pytest.mark.parametrize("name", STORAGE)
def test_each_kind_of_storage(name, backend):
    image = random_image((61, 70), "uint16")
    STORAGE[name](name, image)
    result = streamed(name, "median:3", "mean:4x7,mode=wrap", backend=backend)
    expected = gf.mean(gf.median(image, backend="numpy"), (4, 7), mode="wrap", backend="numpy")
    assert_identical(READERS[os.path.splitext(name)[1]](result), expected)


@pytest.mark.parametrize("name", CATALOGUE)
def test_every_filter(name):
    np.save("a.npy", image := random_image((70, 40, 3), "uint8"))
    step = spelled(name, CATALOGUE[name].example)
    expected = parse(step).bound(channel_axis=2, backend="numpy")(image)
    assert_identical(np.load(streamed("a.npy", step)), expected)


@pytest.mark.parametrize("step", ["mean:9", "variance:7", "gaussian:2", "mean:11,mode=wrap"])
def test_floats_have_the_whole_images_bits(step, backend):
    np.save("a.npy", image := random_image((90, 37), "float32"))
    expected = parse(step).bound(backend=backend)(image)
    assert_identical(np.load(streamed("a.npy", step, backend=backend)), expected)


@pytest.mark.parametrize("storage", [{"tile": (64, 16)}, {"rowsperstrip": 50}])
@pytest.mark.parametrize(("size", "most"), [(5, 1), (91, 4)])
def test_neighbouring_blocks_share_what_was_decoded(monkeypatch, storage, size, most):
    decoded, decode = [], decoding._decoded
    monkeypatch.setattr(decoding, "_CACHE_BYTES", 2 * 64 * 48)
    monkeypatch.setattr(decoding, "_decoded", lambda *own: decoded.append(own[3]) or decode(*own))
    tifffile.imwrite("a.tif", image := random_image((400, 48), "uint8"), compression=8, **storage)
    assert_identical(tifffile.imread(streamed("a.tif", f"mean:{size}")), gf.mean(image, size))
    assert len(decoded) <= most * len(set(decoded))


@pytest.mark.parametrize(("mode", "compression"), [("1", "group4"), ("YCbCr", "tiff_lzw")])
def test_a_source_is_decoded_as_it_is_although_the_result_is_stored_otherwise(mode, compression):
    source = Image.fromarray(random_image((60, 80, 3), "uint8")).convert(mode)
    source.save("a.tif", compression=compression)
    result = Image.open(streamed("a.tif", "median:1")).convert("RGB")
    assert_identical(np.asarray(result), np.asarray(Image.open("a.tif").convert("RGB")))


def test_a_window_through_the_pages():
    volume = random_image((9, 30, 40), "uint8")
    tifffile.imwrite("a.tif", volume, imagej=True, metadata={"axes": "ZYX"})
    expected = gf.median(volume, (3, 3, 3), backend="numpy")
    assert_identical(tifffile.imread(streamed("a.tif", "median:3x3x3")), expected)


@pytest.mark.parametrize("step", ["mean", "median", "bilateral:sigma_spatial=1,sigma_range=30"])
def test_transparency_is_as_in_memory(step, monkeypatch):
    image = random_image((50, 40, 4), "uint8")
    image[10:30, :20, 3] = 0
    tifffile.imwrite("a.tif", image, extrasamples=["unassalpha"], tile=(16, 16))
    result = tifffile.imread(streamed("a.tif", step, step))
    monkeypatch.setattr(sliceable, "HELD_BYTES", 2**20)
    assert_identical(result, tifffile.imread(streamed("a.tif", step, step)))


@pytest.mark.parametrize("is_inside", [True, False])
@pytest.mark.parametrize("step", ["mean:5", "median:5", "variance:3", "mmse", "threshold_sauvola"])
def test_masked_pixels_are_missing(step, is_inside):
    image = random_image((64, 80), "uint8").clip(1)
    valid = random_image(image.shape, "uint8", 1) > 60
    place = {"crs": "EPSG:32618", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)}
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=is_inside),
        rasterio.open("a.tif", "w", "GTiff", 80, 64, 1, dtype="uint8", **place) as file,
    ):
        file.write(image, 1)
        file.write_mask(valid)
    expected = parse(step).bound(nodata=0, backend="numpy")(image * valid)
    with rasterio.open(streamed("a.tif", step)) as file:
        assert (file.crs, file.transform) == (place["crs"], place["transform"])
        assert_identical(file.read_masks(1) > 0, valid)
        assert_identical(file.read(1), np.where(valid, expected, image))


def test_a_pyramid_is_rebuilt():
    image = np.stack([smooth_image((128, 96))] * 3, -1)
    source = pyvips.Image.new_from_array(image, interpretation="srgb")
    source.tiffsave("a.tif", tile=True, tile_width=32, tile_height=32, pyramid=True)
    result, expected = streamed("a.tif", "maximum:9"), gf.maximum(image, 9, axes=(0, 1))
    assert_identical(pyvips.Image.new_from_file(result).numpy(), expected)
    half = expected.reshape(64, 2, 48, 2, 3).mean((1, 3))
    np.testing.assert_allclose(pyvips.Image.new_from_file(result, page=1).numpy(), half, atol=0.5)


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr_levels_are_rebuilt(version):
    image = random_image((2, 40, 48), "uint16")
    axes = [{"name": n, "type": "channel" if n == "c" else "space"} for n in "cyx"]
    scales = {"multiscales": [{"axes": axes, "datasets": [{"path": "0"}, {"path": "1"}]}]}
    attributes = scales if version == 2 else {"ome": scales}
    group = zarr.create_group("a.zarr", zarr_format=version, attributes=attributes)
    group.create_array("0", data=image, chunks=(1, 16, 16))
    group.create_array("1", data=image.reshape(2, 20, 2, 24, 2).mean((2, 4)).astype("uint16"))
    streamed("a.zarr", "maximum")
    result = zarr.open(streamed("a.zarr", "median"))  # which replaces a whole folder
    expected = gf.median(image, backend="numpy")
    assert dict(result.attrs) == attributes
    assert_identical(result["0"][...], expected)
    half = expected.reshape(2, 20, 2, 24, 2).mean((2, 4))
    np.testing.assert_allclose(result["1"][...], half, atol=0.5)


@pytest.mark.parametrize("suffix", [".tif", ".zarr"])
def test_conversions_are_streamed_too(suffix):
    np.save("a.npy", image := random_image((80, 70), "float32"))
    streamed("a.npy", "median", options=["--name", f"b{suffix}"])
    assert_identical(READERS[suffix](f"out/b{suffix}"), gf.median(image, backend="numpy"))


def test_the_bar_moves_within_a_file(monkeypatch):
    shares = []
    monkeypatch.setattr(progress.Progress, "advance_within", lambda *own: shares.append(own[-1]))
    np.save("a.npy", random_image((200, 100), "uint8"))
    streamed("a.npy", "mean")
    assert len(shares) > 3 and sum(shares) == pytest.approx(1)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
@pytest.mark.slow
def test_a_file_larger_than_the_memory_limit():
    import resource

    limit, side, tile = 1200 * 2**20, 36_864, np.full((1024, 1024), 7, np.uint8)
    assert side**2 > limit
    tile[100, 200] = 255
    packed = tifffile.TIFF.COMPRESSORS[8](tile)
    tiles = (packed for _ in range((side // 1024) ** 2))
    storage = {"dtype": "uint8", "tile": tile.shape, "compression": "zlib"}
    tifffile.imwrite("a.tif", tiles, shape=(side, side), **storage)
    few_threads = {
        "GPUFILTER_NUM_THREADS": "2",
        "OPENBLAS_NUM_THREADS": "1",
        "MALLOC_ARENA_MAX": "2",
    }
    subprocess.run(
        [
            sys.executable,
            "-m",
            "gpufilter",
            *["run", "a.tif", "-o", "out", "-f", "maximum", "--backend", "cpu"],
        ],
        env=os.environ | few_threads | {"PYTHONPATH": str(ROOT)},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (limit, limit)),
        check=True,
    )
    tile[99:102, 199:202] = 255
    with rasterio.open("out/a.tif") as file:
        assert_identical(file.read(1, window=((side - 1024, side),) * 2), tile)
