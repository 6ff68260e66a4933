"""What the CPU does band by band has the bits that the whole array would give."""

import numpy as np
import pytest
from support import MODES, assert_identical, check, peak_bytes, random_image

import gpufilter as gf
from gpufilter import _threads
from gpufilter._backends.cpu.reductions import integral
from gpufilter._plan import repeats
from gpufilter._procedures import bands, composition
from gpufilter._recent import Recent

CASES = {
    "opening": {"size": (4, 3)},
    "white_tophat": {"footprint": gf.disc(2)},
    "morphological_gradient": {},
    "std": {"size": 5},
    "threshold_sauvola": {"size": 5, "r": 128},
    "lee": {"size": 3, "looks": 4},
    "unsharp_mask": {"sigma": 0.8},
    "difference_of_gaussians": {"sigma": 0.4},
    "guided": {"size": 3, "eps": 9},
}


@pytest.fixture
def in_bands(monkeypatch):
    """Gives a function that calls a filter in the smallest bands, and asserts that it was so."""

    def run(name, image, **arguments):
        taken, share_out = [], bands.share_out
        with monkeypatch.context() as patch:
            patch.setattr(repeats, "_routines", Recent(9))  # they may have done without bands
            patch.setattr(composition, "_LEAST_BANDED_BYTES", 0)
            patch.setattr(bands, "_BAND_BYTES", 2000)
            patch.setattr(bands, "_LEAST_HALOS_A_BAND", 3)
            patch.setattr(bands, "share_out", lambda *own: taken.append(own) or share_out(*own))
            patch.setattr(_threads, "_chosen", 2)
            result = getattr(gf, name)(image, backend="cpu", **arguments)
        assert taken
        return result

    return run


def assert_as_whole(in_bands, name, image, **arguments):
    whole = getattr(gf, name)(image, backend="cpu", **arguments)
    assert_identical(in_bands(name, image, **arguments), whole)


@pytest.mark.parametrize("name", CASES)
def test_each_filter(in_bands, name):
    image = random_image((2, 83, 21), "float32")
    image[0, 40, 3], image[1, 20, 9] = np.nan, 1e18
    assert_as_whole(in_bands, name, image, **CASES[name])
    check(in_bands, name, random_image((61, 40), "uint8"), **CASES[name])


@pytest.mark.parametrize("mode", [*MODES, "shrink"])
def test_borders(in_bands, mode):
    image = random_image((3, 70, 9), "float64")
    guide = random_image((70, 9), "uint8")
    assert_as_whole(in_bands, "guided", image, size=(4, 3), eps=9, guide=guide, mode=mode)


@pytest.mark.parametrize(
    ("shape", "arguments"),
    [
        ((90, 11, 3), {"channel_axis": -1}),
        ((40, 6, 7), {"size": (3, 3, 3)}),
        ((40, 6, 7), {"size": (1, 3, 3)}),
        ((51, 4, 5), {}),
        ((31, 50), {"size": 7, "axes": -1}),
        ((90, 20), {"valid": random_image((90, 20), "uint8") > 60, "holes": "fill"}),
        ((90, 20), {"nodata": 0, "dtype": "float32"}),
    ],
)
@pytest.mark.parametrize("name", ["closing", "morphological_gradient"])
def test_layouts_and_missing_samples(in_bands, name, shape, arguments):
    assert_as_whole(in_bands, name, random_image(shape, "int16") // 4096, **arguments)


def test_a_repeat_prepares_nothing_and_follows_the_threads(monkeypatch):
    images = random_image((4, 2, 90, 20), "float32")
    expected = [gf.guided(image, 3, eps=9, guide=guide, backend="cpu") for image, guide in images]
    monkeypatch.setattr(repeats, "_routines", Recent(9))
    monkeypatch.setattr(composition, "_LEAST_BANDED_BYTES", 0)
    monkeypatch.setattr(bands, "_BAND_BYTES", 2000)
    prepared, prepare = [], composition.prepare_job
    monkeypatch.setattr(
        composition, "prepare_job", lambda *own: prepared.append(0) or prepare(*own)
    )
    prepares = []
    for (image, guide), whole, threads in zip(images, expected, [2, 200, 2, 200], strict=True):
        monkeypatch.setattr(_threads, "_chosen", threads)  # the more would find too few bands
        prepared.clear()
        assert_identical(gf.guided(image, 3, eps=9, guide=guide, backend="cpu"), whole)
        prepares.append(bool(prepared))
    assert prepares == [True, True, False, False]


@pytest.mark.parametrize("halo", [0, 1, 7])
@pytest.mark.parametrize("period", [1, 5, 400])
def test_bands_cover_each_row_once(monkeypatch, halo, period):
    monkeypatch.setattr(bands, "_BAND_BYTES", 10)
    monkeypatch.setattr(_threads, "_chosen", 3)
    for height in range(1, 300):
        counts, cuts = np.zeros((3, height), int), bands.cut((3, height, 1, 1), 1, halo, period)
        for band in cuts:
            counts[band.images, band.rows] += 1
            assert band.read.start % period == 0
            assert band.read.start == max(band.rows.start - halo, 0)
            assert band.read.stop == min(band.rows.stop + halo, height)
        assert (counts == 1).all() or (height < 6 and not cuts)


def test_a_batch_needs_no_arrays_of_its_own_size(monkeypatch):
    monkeypatch.setattr(_threads, "_chosen", 2)
    batch = random_image((64, 512, 512), "uint8")
    out = gf.guided(batch, eps=400)
    assert peak_bytes(lambda: gf.guided(batch, eps=400, out=out)) < 2 * batch.nbytes


@pytest.mark.parametrize("dtype", ["bool", "uint8", "int8", "uint16", "int16"])
@pytest.mark.parametrize("shape", [(1, 45, 75, 1), (2, 37, 23, 3), (1, 2, 5, 1)])
def test_integral_images(monkeypatch, dtype, shape):
    monkeypatch.setattr(integral, "_LEAST_SAMPLES_A_BAND", 1)
    monkeypatch.setattr(_threads, "_chosen", 4)
    image = random_image(shape, dtype)
    image[:, :20, :2] = True if dtype == "bool" else np.iinfo(dtype).max
    result = gf.integral_image(image, channel_axis=-1, backend="cpu")
    assert_identical(result, image.cumsum(1, result.dtype).cumsum(2))
