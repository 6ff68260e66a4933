"""Every format against an independent reader, and what damaged files get."""

import io
import struct
import zlib
from pathlib import Path
from unittest.mock import Mock

import imagecodecs
import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image, PngImagePlugin
from support import assert_identical, random_image, smooth_image

import gpufilter as gf
from gpufilter import _files
from gpufilter._backends.cpu import row_filters
from gpufilter._cli import commands, main
from gpufilter._files import deflate
from gpufilter._files.format import Settings
from gpufilter._files.tiff import decoding

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

PHOTO = np.stack([np.roll(smooth_image((40, 56)), 5 * c, 1) for c in range(3)], -1)
PLACE = {"crs": "EPSG:32618", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Gives what was said about the file."""
    monkeypatch.chdir(tmp_path)

    def run(name, step="median", *options, status=0):
        arguments = [name, "-o", "out", "-f", step, "--backend", "numpy", "--overwrite", *options]
        assert main(["run", *arguments]) == status
        return capsys.readouterr().err

    return run


def median(image, **arguments):
    channel_axis = 2 if image.ndim == 3 else None
    return gf.median(image, backend="numpy", channel_axis=channel_axis, **arguments)


def decoded(path):
    if path.endswith(".jxl"):
        return imagecodecs.jpegxl_decode(Path(path).read_bytes())
    return np.asarray(Image.open(path).convert("RGB"))


def test_the_command_offers_every_format():
    assert set(commands._FORMATS) == set(_files.FORMATS)


@pytest.mark.parametrize("suffix", [".png", ".tif", ".bmp", ".jp2", ".jxl", ".ppm", ".webp"])
def test_lossless_formats(run, suffix):
    np.save("a.npy", PHOTO)
    run("a.npy", "median", "--name", f"b{suffix}")
    Path(f"out/b{suffix}").rename(f"b{suffix}")
    assert_identical(decoded(f"b{suffix}"), median(PHOTO))
    run(f"b{suffix}")
    assert_identical(decoded(f"out/b{suffix}"), median(median(PHOTO)))


@pytest.mark.parametrize("suffix", [".jpg", ".avif", ".webp", ".jxl", ".jp2"])
def test_quality_trades_size_for_error(run, suffix):
    np.save("a.npy", image := np.tile(PHOTO, (3, 3, 1)))
    sizes, errors = [], []
    for quality in 30, 95:
        run("a.npy", "mean:1", "--name", f"b{suffix}", "--quality", str(quality))
        sizes.append(Path(f"out/b{suffix}").stat().st_size)
        errors.append(np.abs(decoded(f"out/b{suffix}").astype(int) - image).mean())
    assert sizes[0] < sizes[1] and errors[0] > errors[1] and errors[1] < 12


@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_compression_never_changes_a_pixel(run, suffix):
    np.save("a.npy", PHOTO)
    sizes = []
    for setting in "fast", "balanced", "small":
        run("a.npy", "median", "--name", f"b{suffix}", "--compression", setting)
        assert_identical(decoded(f"out/b{suffix}"), median(PHOTO))
        sizes.append(Path(f"out/b{suffix}").stat().st_size)
    assert sizes[0] >= sizes[1] >= sizes[2] and sizes[0] > sizes[2]


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
def test_our_row_filters_agree_with_libpng(run, monkeypatch, dtype, channels):
    monkeypatch.setattr(_files.predictors, "_LEAST_FOR_KERNELS", 0)
    monkeypatch.setattr(_files.png_pixels, "_PIECE_BYTES", 2000)
    image = np.squeeze(random_image((23, 131, channels), dtype))
    kinds = imagecodecs.PNG.FILTER
    for kind in kinds.NONE, kinds.SUB, kinds.UP, kinds.AVG, kinds.PAETH, kinds.ALL:
        Path("a.png").write_bytes(imagecodecs.png_encode(image, filter=kind))
        run("a.png", "median:1")
        assert_identical(imagecodecs.png_decode(Path("out/a.png").read_bytes()), image)


@pytest.mark.parametrize("channels", [1, 2, 3, 4, 5])
@pytest.mark.parametrize(
    ("dtype", "storage"),
    [
        ("uint8", {"compression": "zlib", "rowsperstrip": 7}),
        ("int16", {"compression": "lzw", "byteorder": ">"}),
        ("uint16", {"compression": "zlib", "tile": (16, 80)}),
        ("int32", {"compression": "zstd"}),
    ],
)
def test_our_predictor_agrees_with_tifffile(run, monkeypatch, dtype, storage, channels):
    monkeypatch.setattr(_files.predictors, "_LEAST_FOR_KERNELS", 0)
    monkeypatch.setattr(decoding, "_LEAST_FOR_A_LAUNCH", 0)
    monkeypatch.setattr(row_filters, "accumulate", spy := Mock(wraps=row_filters.accumulate))
    image = np.squeeze(random_image((23, 131, channels), dtype))
    layout = {"planarconfig": "contig"} if channels > 1 else {}
    tifffile.imwrite("a.tif", image, photometric="minisblack", predictor=True, **layout, **storage)
    run("a.tif", "median:1")
    assert_identical(tifffile.imread("out/a.tif"), image)
    assert spy.called == (channels <= 4)


def test_a_16_bit_drawing_is_as_small_as_its_repeats_allow():
    row = np.repeat(random_image(200, "uint16"), 10)
    drawing = np.tile(row, 100)
    stream = deflate.compressed(drawing, Settings("fast"), 2)
    assert zlib.decompress(stream) == drawing.tobytes() and len(stream) < drawing.nbytes / 20


def test_a_class_map_keeps_its_codes(run):
    codes = np.uint8([11, 42, 90, 95])[random_image((30, 30), "uint8") % 4]
    colours = {11: (250, 0, 0, 255), 42: (0, 9, 0, 255), 90: (9, 9, 9, 255), 95: (9, 9, 9, 255)}
    with rasterio.open("a.tif", "w", "GTiff", 30, 30, 1, dtype="uint8", **PLACE) as file:
        file.write(codes, 1)
        file.write_colormap(1, colours)
    run("a.tif")
    with rasterio.open("out/a.tif") as file:
        assert_identical(file.read(1), median(codes))
        assert colours.items() <= file.colormap(1).items()


def test_a_conversion_honours_what_samples_mean(run):
    tifffile.imwrite("a.tif", PHOTO[..., 0], photometric="miniswhite")
    run("a.tif", "mean:1", "--format", "png")
    assert_identical(np.asarray(Image.open("out/a.png")), 255 - PHOTO[..., 0])
    tifffile.imwrite("b.tif", random_image((9, 9, 4), "uint8"), extrasamples=["unspecified"])
    assert "not just colours" in run("b.tif", "mean", "--format", "png", status=1)


def test_a_window_never_crosses_the_channels_of_a_series(run):
    positions = [random_image((4, 2, 12, 14), "uint8", seed) for seed in range(2)]
    with tifffile.TiffWriter("a.ome.tif") as file:
        for position in positions:
            file.write(position, metadata={"axes": "ZCYX"}, photometric="minisblack")
    run("a.ome.tif", "median:3x3x3")
    for index, position in enumerate(positions):
        expected = median(position, size=3, axes=(0, 2, 3))
        assert_identical(tifffile.imread("out/a.ome.tif", series=index), expected)


def test_a_fax_with_empty_runs(run):
    page = np.ones((40, 64), bool)
    page[5:30:3, :20] = False
    Image.fromarray(page).save("a.tif", compression="group4")
    run("a.tif", "median:1")
    assert_identical(np.asarray(Image.open("out/a.tif").convert("L")) > 0, page)


def test_what_shows_the_old_pixels_is_dropped_with_a_note(run):
    chunks = PngImagePlugin.PngInfo()
    chunks.add(b"prVW", b"old preview")
    chunks.add(b"myTx", b"my text")
    Image.fromarray(PHOTO).save("a.png", pnginfo=chunks)
    assert "prVW" in run("a.png")
    result = Path("out/a.png").read_bytes()
    assert b"my text" in result and b"old preview" not in result
    Image.fromarray(PHOTO).save("b.jpg")
    Path("b.jpg").write_bytes(Path("b.jpg").read_bytes() * 2)
    assert "after the image" in run("b.jpg")


def test_sidecars_go_with_their_image(run):
    Path("in").mkdir()
    Image.fromarray(PHOTO).save("in/a.png")
    Path("in/a.pgw").write_text("30\n0\n0\n-30\n500015\n3999985\n")
    tifffile.imwrite("in/a.png.ovr", PHOTO[::2, ::2])
    assert "a.png.ovr" in run("in", "median", "--format", "jpeg")
    assert sorted(path.name for path in Path("out").glob("a*")) == ["a.jpg", "a.wld"]
    with rasterio.open("out/a.jpg") as file:
        assert file.transform == PLACE["transform"]


def test_bit_fields_keep_their_alpha(run):
    masks = 0x7C00, 0x3E0, 0x1F, 0x8000
    header = struct.pack("<IiiHHIIiiII4I", 108, 4, 4, 1, 16, 3, 32, 0, 0, 0, 0, *masks)
    data = b"BM" + struct.pack("<I4xI", 154, 122) + header.ljust(108, b"\0")
    Path("a.bmp").write_bytes(data := data + np.array([0x7C00, 0xFC00] * 8, "<u2").tobytes())
    assert "5-5-5-1" in run("a.bmp", "median:1")
    assert Path("out/a.bmp").read_bytes() == data


def test_pillows_settings_are_left_alone(run):
    before = Image.MAX_IMAGE_PIXELS
    Image.fromarray(PHOTO).save("a.gif")
    run("a.gif", "median:1")
    assert before is not None and before == Image.MAX_IMAGE_PIXELS
    assert_identical(decoded("out/a.gif"), decoded("a.gif"))


def sample_file(suffix):
    if suffix == ".jxl":
        return imagecodecs.jpegxl_encode(PHOTO, usecontainer=True)
    file, exif = io.BytesIO(), Image.Exif()
    exif[274] = 6
    if suffix == ".tif":
        tifffile.imwrite(file, np.stack([PHOTO] * 2), tile=(16, 32), compression="zlib")
    elif suffix == ".npy":
        np.save(file, PHOTO)
    else:
        Image.fromarray(PHOTO).save(
            file, Image.registered_extensions()[suffix], exif=exif.tobytes()
        )
    return file.getvalue()


@pytest.mark.parametrize(
    "suffix", [own.suffixes[0] for own in _files.FORMATS.values() if not own.is_folder]
)
def test_a_damaged_file_gets_a_result_or_one_line(run, suffix):
    random, whole = np.random.default_rng(0), np.frombuffer(sample_file(suffix), np.uint8)
    Path("in").mkdir()
    for number in range(60):
        data = whole.copy()
        reach = len(data) if number % 3 else min(300, len(data))  # the headers matter most
        data[random.integers(reach, size=3)] = random.choice([0, 1, 127, 128, 255], 3)
        data[: len(data) if number % 6 else random.integers(len(data))].tofile(
            f"in/{number}{suffix}"
        )
    said = run("in", "median:1", "--max-pixels", "1000000", status=1).splitlines()
    assert all(line.startswith("in") for line in said)
    failed = [Path(line.partition(":")[0]).name for line in said if ": failed: " in line]
    written = [path.name for path in Path("out").iterdir() if path.suffix != ".jsonl"]
    assert sorted(failed + written) == sorted(path.name for path in Path("in").iterdir())
