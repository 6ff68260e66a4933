"""Files come back as they went in, but filtered."""

import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, PngImagePlugin
from support import assert_identical, random_image, smooth_image

import gpufilter as gf
from gpufilter._cli import main

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
GREY = smooth_image()
RGB = np.dstack([GREY, GREY[::-1], GREY[:, ::-1]])


def median(image, **arguments):
    return gf.median(image, backend="numpy", **arguments)


@pytest.fixture
def filtered(tmp_path, capsys):
    """Runs a filter on a file. Returns the result's path; the notes are in `filtered.notes`."""

    def run(path, step="median", *options, status=0):
        folder = tmp_path / "out"
        assert (
            main(
                [
                    "run",
                    str(path),
                    "-o",
                    str(folder),
                    "-f",
                    step,
                    "--backend",
                    "numpy",
                    "--overwrite",
                    *options,
                ]
            )
            == status
        )
        run.notes = capsys.readouterr().err
        return max(
            folder.glob(f"{path.stem}.*"),
            key=lambda result: result.stat().st_mtime_ns,
            default=None,
        )

    return run


def png_bytes(width, height, bits, colour_type, rows=b"", **chunks):
    def chunk(kind, body):
        return (
            struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        )

    header = struct.pack(">IIBBBBB", width, height, bits, colour_type, 0, 0, 0)
    listed = {"IHDR": header, **chunks, "IDAT": zlib.compress(rows), "IEND": b""}
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        chunk(kind.encode(), body) for kind, body in listed.items()
    )


def test_16_bit_colour_png(tmp_path, filtered):
    image = RGB.astype(np.uint16) + 1000
    (path := tmp_path / "deep.png").write_bytes(imagecodecs.png_encode(image))
    assert_identical(
        imagecodecs.png_decode(filtered(path).read_bytes()), median(image, channel_axis=-1)
    )


@pytest.mark.parametrize("suffix", ["png", "bmp", "tif"])
def test_palette_colours_are_filtered(tmp_path, filtered, suffix):
    image = Image.fromarray(random_image((9, 12), "uint8") % 3)
    image.putpalette([200, 0, 0, 0, 0, 90, 100, 50, 10])
    image.save(path := tmp_path / f"indexed.{suffix}")
    result = Image.open(filtered(path))
    assert result.mode == "P"
    assert_identical(
        np.asarray(result.convert("RGB")), median(np.asarray(image.convert("RGB")), channel_axis=-1)
    )
    Image.fromarray(RGB).quantize(200).save(path)
    assert Image.open(filtered(path, "mean")).mode == "RGB"
    assert "not kept: the palette" in filtered.notes


@pytest.mark.parametrize(
    "step", ["mean", "gaussian", "maximum", "bilateral:sigma_spatial=1,sigma_range=900"]
)
@pytest.mark.parametrize("suffix", ["png", "tif", "webp"])
def test_hidden_colours_do_not_bleed(tmp_path, filtered, step, suffix):
    image = np.zeros((6, 12, 4), np.uint8)
    image[:, :6], image[:, 6:] = (255, 0, 0, 255), (0, 255, 0, 0)
    Image.fromarray(image).save(path := tmp_path / f"edge.{suffix}", lossless=True, exact=True)
    result = np.asarray(Image.open(filtered(path, step)))
    assert (result[result[..., 3] > 0][:, :3] == (255, 0, 0)).all()
    assert step != "mean" or result[0, 4:8, 3].tolist() == [255, 170, 85, 0]


@pytest.mark.parametrize(
    ("suffix", "options"), [("png", {}), ("bmp", {}), ("tif", {"compression": "group4"})]
)
def test_one_bit(tmp_path, filtered, suffix, options):
    image = random_image((9, 21), bool)
    Image.fromarray(image).save(path := tmp_path / f"scan.{suffix}", **options)
    assert_identical(
        np.asarray(Image.open(filtered(path, "maximum"))), gf.maximum(image, backend="numpy")
    )


def test_packed_grey_with_a_transparent_level_and_other_chunks(tmp_path, filtered):
    original = png_bytes(
        4, 1, 2, 0, b"\0\x1b", gAMA=b"\0\0\xb1\x8f", tRNS=b"\0\1", tEXt=b"Title\0x"
    )
    (path := tmp_path / "packed.png").write_bytes(original)
    result = filtered(path, "median:size=1").read_bytes()
    assert result[: result.index(b"tRNS")].startswith(original[: original.index(b"tRNS") - 4])
    assert b"tEXtTitle\0x" in result
    assert_identical(imagecodecs.png_decode(result), imagecodecs.png_decode(original))
    assert not filtered.notes


@pytest.mark.parametrize("suffix", ["jpg", "png", "webp", "tif"])
def test_orientation_profile_and_resolution(tmp_path, filtered, suffix):
    exif = Image.Exif()
    exif[274] = 3
    Image.fromarray(RGB).save(
        path := tmp_path / f"photo.{suffix}", exif=exif, icc_profile=PROFILE, dpi=(300, 300)
    )
    for options in ([], ["--format", "png"], ["--format", "tiff"], ["--format", "jpeg"]):
        result = Image.open(filtered(path, "median", *options))
        assert (result.getexif()[274], result.info["icc_profile"]) == (3, PROFILE)
        assert suffix == "webp" or round(result.info["dpi"][0]) == 300


@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
def test_jpeg_keeps_its_quality(tmp_path, filtered, mode):
    Image.fromarray(RGB).convert(mode).save(
        path := tmp_path / "photo.jpg", quality=83, subsampling=0, comment="hello"
    )
    before, after = Image.open(path), Image.open(filtered(path, "median:size=1"))
    assert (after.mode, after.quantization, after.layer, after.info["comment"]) == (
        mode,
        before.quantization,
        before.layer,
        b"hello",
    )
    assert gf.metrics.psnr(np.asarray(before), np.asarray(after)) > 45


@pytest.mark.parametrize("suffix", ["png", "webp"])
def test_animations(tmp_path, filtered, suffix):
    first, second = Image.fromarray(RGB), Image.fromarray(RGB[::-1])
    first.save(
        path := tmp_path / f"moving.{suffix}",
        save_all=True,
        append_images=[second],
        duration=[30, 70],
        lossless=True,
    )
    result = Image.open(filtered(path))
    result.seek(1)
    assert_identical(np.asarray(result.convert("RGB")), median(RGB[::-1], channel_axis=-1))
    assert result.info["duration"] == 70


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("uint16", {"compression": "lzw", "predictor": True, "description": "a scan"}),
        ("float32", {"compression": "zlib", "tile": (16, 16), "bigtiff": True}),
        ("int16", {"byteorder": ">", "compression": "zstd"}),
        ("uint8", {"photometric": "rgb", "planarconfig": "separate"}),
        ("uint8", {"photometric": "separated", "planarconfig": "separate"}),
        ("uint16", {"bitspersample": 12}),
    ],
)
def test_tiff_storage(tmp_path, filtered, dtype, options):
    image = np.array(
        [GREY, GREY // 2, GREY // 3, GREY // 4][: 3 if options.get("photometric") == "rgb" else 4],
        dtype,
    )
    tifffile.imwrite(
        path := tmp_path / "stack.tif", image, **{"photometric": "minisblack"} | options
    )
    with tifffile.TiffFile(path) as before, tifffile.TiffFile(filtered(path)) as after:
        assert_identical(after.asarray(), median(image))
        assert (after.is_bigtiff, after.byteorder, len(after.pages)) == (
            before.is_bigtiff,
            before.byteorder,
            len(before.pages),
        )
        for name in (
            "compression",
            "predictor",
            "tile",
            "photometric",
            "planarconfig",
            "bitspersample",
            "description",
        ):
            assert getattr(after.pages[0], name) == getattr(before.pages[0], name)
    assert not filtered.notes


def test_pages_of_different_shapes(tmp_path, filtered):
    with tifffile.TiffWriter(path := tmp_path / "pages.tif") as writer:
        for page in (GREY, RGB, GREY[:9]):
            writer.write(page, metadata=None)
    with tifffile.TiffFile(filtered(path)) as result:
        assert [page.shape for page in result.pages] == [GREY.shape, RGB.shape, GREY[:9].shape]
        assert_identical(result.pages[1].asarray(), median(RGB, channel_axis=-1))
    filtered(path, "median", "--format", "png", status=1)
    assert "pages differ" in filtered.notes


def test_imagej_stack_of_three_slices(tmp_path, filtered):
    stack = np.moveaxis(RGB, 2, 0)
    metadata = {"axes": "ZYX", "spacing": 2.5, "unit": "um", "Labels": ["a", "b", "c"]}
    tifffile.imwrite(
        path := tmp_path / "stack.tif", stack, imagej=True, resolution=(4, 4), metadata=metadata
    )
    with tifffile.TiffFile(path) as before, tifffile.TiffFile(filtered(path)) as after:
        assert (after.series[0].axes, after.imagej_metadata, after.pages[0].resolution) == (
            "ZYX",
            before.imagej_metadata,
            (4, 4),
        )
        assert_identical(after.asarray(), median(stack))


def test_ome_stack_in_three_dimensions(tmp_path, filtered):
    stack = random_image((5, 2, 18, 20), "uint16")
    with tifffile.TiffWriter(path := tmp_path / "cells.ome.tif") as writer:
        writer.write(stack, metadata={"axes": "ZCYX", "PhysicalSizeX": 0.5}, subifds=1)
        writer.write(stack[..., ::2, ::2], subfiletype=1)
    with (
        tifffile.TiffFile(path) as before,
        tifffile.TiffFile(filtered(path, "median:size=3x3x3")) as after,
    ):
        assert after.ome_metadata == before.ome_metadata
        assert_identical(whole := after.asarray(), median(stack, size=(3, 3, 3), channel_axis=1))
        assert_identical(after.series[0].levels[1].asarray(), whole[..., 1::2, 1::2])


def test_geotiff(tmp_path, filtered):
    heights = GREY.astype(np.float32)
    heights[5:9, 5:9] = -9999
    tags = [
        (33550, "d", 3, (30.0, 30.0, 0.0)),
        (34735, "H", 8, (1, 1, 0, 1, 3072, 0, 1, 32633)),
        (42113, "s", 0, "-9999"),
    ]
    with tifffile.TiffWriter(path := tmp_path / "dem.tif") as writer:
        writer.write(heights, extratags=tags, compression="lzw", metadata=None)
        writer.write(heights[::2, ::2], subfiletype=1, metadata=None)
    with tifffile.TiffFile(path) as before, tifffile.TiffFile(filtered(path, "mean")) as after:
        assert (after.geotiff_metadata, after.pages[0].nodata) == (before.geotiff_metadata, -9999)
        assert_identical(whole := after.asarray(), gf.mean(heights, nodata=-9999, backend="numpy"))
        assert_identical(after.pages[1].asarray(), whole[1::2, 1::2])
    filtered(path, "mean", "--format", "npy")
    assert "not kept: georeferencing" in filtered.notes


def test_npy_is_never_unpickled(tmp_path, filtered):
    np.save(path := tmp_path / "array.npy", RGB.astype(">f4"))
    assert_identical(np.load(filtered(path)), median(RGB, channel_axis=-1).astype(">f4"))
    np.save(path := tmp_path / "objects.npy", np.array([{}]), allow_pickle=True)
    assert filtered(path, status=1) is None


def test_conversions_say_what_they_lose(tmp_path, filtered):
    (path := tmp_path / "deep.png").write_bytes(
        imagecodecs.png_encode(np.dstack([RGB, GREY]).astype(np.uint16) * 257)
    )
    assert Image.open(filtered(path, "median", "--format", "jpeg")).mode == "RGB"
    assert "16-bit" in filtered.notes and "transparency" in filtered.notes
    assert imagecodecs.bmp_decode(
        filtered(path, "median", "--format", "bmp").read_bytes()
    ).shape == (*GREY.shape, 4)
    text = PngImagePlugin.PngInfo()
    text.add_text("Author", "x")
    Image.fromarray(GREY).save(path := tmp_path / "grey.png", pnginfo=text)
    assert tifffile.imread(filtered(path, "variance", "--format", "tiff")).dtype == np.float32
    assert "tEXt" in filtered.notes
    filtered(path, "variance")
    assert "rounded and saturated" in filtered.notes


def test_huge_headers_are_refused_before_decoding(tmp_path, filtered):
    (path := tmp_path / "bomb.png").write_bytes(png_bytes(900_000, 900_000, 16, 6))
    filtered(path, status=1)
    assert "--max-pixels" in filtered.notes
    filtered(path, "median", "--max-pixels", str(10**13), status=1)
    assert "GiB of memory" in filtered.notes


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "bmp", "webp"])
def test_a_file_that_is_cut_short_fails(tmp_path, filtered, suffix):
    image = Image.fromarray(random_image((60, 60, 3), "uint8"))
    image.save(
        path := tmp_path / f"cut.{suffix}",
        **({"save_all": True, "append_images": [image] * 2} if suffix == "tif" else {}),
    )
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3 - 3])
    assert filtered(path, status=1) is None
    assert f"cut.{suffix}: failed" in filtered.notes
