"""Filters that are added by the steps of docs/architecture.md alone work in every layer."""

import functools
import re
import types
from unittest import mock

import dask.array as da
import definitions
import numpy as np
import pytest
from PIL import Image
from support import MODES, ROOT, assert_identical, random_image

import gpufilter as gf
from gpufilter._cli import main
from gpufilter._filters.catalogue import CATALOGUE, catalogued
from gpufilter._plan import tiling
from gpufilter._plan.composing import composed, real_type


@pytest.fixture
def added():
    with mock.patch.dict(CATALOGUE):
        manual = {}
        page = (ROOT / "docs/architecture.md").read_text("utf-8")
        exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], manual)

        @catalogued(nature="pick")
        @composed(takes_bool=True)
        def eroded_and_dilated(image, size=3, **common):
            return gf.maximum(gf.minimum(image, size, **common), size, **common)

        @catalogued()
        @composed()
        def spread_and_level(image, size=3, **common):
            return np.sqrt(gf.variance(image, size, **common)) + 0.8 * image

        @catalogued(example={"weight": 1})
        @composed(companions=("weight",))
        def weighed_mean(image, size=3, *, weight, **common):
            weight = weight.astype(real_type(image, weight))
            return gf.mean(image * weight, size, **common) / gf.mean(weight, size, **common)

        yield types.SimpleNamespace(
            local_contrast=manual["local_contrast"],
            eroded_and_dilated=eroded_and_dilated,
            spread_and_level=spread_and_level,
            weighed_mean=weighed_mean,
        )


@pytest.fixture
def mapped(tmp_path, monkeypatch):
    """Puts an array into a file, which is then filtered in small tiles."""
    monkeypatch.setattr(tiling, "MAPPED_TILE_BYTES", 600)

    def on_disk(array):
        np.save(path := tmp_path / f"{id(array)}.npy", array)
        return np.load(path, mmap_mode="r")

    return on_disk


def local_contrast(image, size, amount, **common):
    smooth = definitions.mean(image, size, **common).astype(float)
    return image + amount * (image - definitions.midpoint(smooth, size, **common).astype(float))


def assert_rounded(result, expected):
    np.testing.assert_allclose(result, expected.clip(0, 255), rtol=0, atol=0.501)


@pytest.mark.parametrize("options", [{}, {"mode": "constant", "cval": 9}, {"nodata": 255}])
def test_it_follows_its_definition(added, backend, options):
    image = random_image((11, 13), "uint8")
    result = added.local_contrast(image, amount=0.5, backend=backend, **options)
    assert result.dtype == np.uint8
    assert_rounded(result, local_contrast(image, 3, 0.5, **options))


@pytest.mark.parametrize("mode", MODES)
def test_tiles_and_chunks_leave_no_seam(added, mapped, mode):
    image = random_image((43, 50), "uint8")
    function = functools.partial(added.local_contrast, size=4, amount=2, mode=mode, backend="numpy")
    assert gf.Chain(function).halo(image.shape) == (4, 4)
    with mock.patch.object(tiling, "run_resident", wraps=tiling.run_resident) as each_tile:
        assert_identical(function(mapped(image)), function(image))
    assert each_tile.call_count > 4
    assert_identical(function(da.from_array(image, chunks=(7, 9))).compute(), function(image))


def test_a_result_that_is_no_mean_is_not_confined_to_its_window(added, backend):
    for dtype in np.int32, np.int64:
        assert (added.spread_and_level(np.full((5, 6), 100, dtype), backend=backend) == 80).all()


@pytest.mark.parametrize(
    ("spec", "changes_alpha"), [("local_contrast:amount=2", False), ("eroded_and_dilated", True)]
)
def test_a_file_with_alpha(added, tmp_path, spec, changes_alpha):
    rgba = random_image((12, 15, 4), "uint8") | np.uint8([0, 0, 0, 1])
    Image.fromarray(rgba).save(tmp_path / "a.png")
    options = ["-o", str(tmp_path / "out"), "-f", spec, "--backend", "numpy"]
    assert main(["run", str(tmp_path / "a.png"), *options]) == 0
    result = np.asarray(Image.open(tmp_path / "out/a.png"))
    for channel, plane in enumerate(np.moveaxis(rgba, -1, 0)):
        if changes_alpha:
            expected = definitions.maximum(definitions.minimum(plane).astype(np.uint8))
        else:
            expected = plane if channel == 3 else local_contrast(plane, 3, 2)
        assert_rounded(result[..., channel], expected.astype(float))


def test_a_further_array_is_cut_along_with_the_image(added, mapped, backend):
    images, weight = random_image((2, 31, 36), "uint8"), random_image((31, 36), "uint8") | 1
    function = functools.partial(added.weighed_mean, mode="wrap", backend=backend)
    whole = function(images, weight=weight)
    for image, result in zip(images, whole, strict=True):
        sums = [definitions.windows(a * 1.0 * weight, mode="wrap").sum(-1) for a in (image, 1)]
        assert_rounded(result, sums[0] / sums[1])
    assert_identical(function(mapped(images), weight=mapped(weight)), whole)
    lazy = function(da.from_array(images, (1, 16, 20)), weight=da.from_array(weight, 12))
    assert_identical(lazy.compute(scheduler="synchronous"), whole)
    streamed = gf.stream(images, functools.partial(function, weight=weight), backend=backend)
    assert_identical(np.array(list(streamed)), whole)


def test_a_further_array_must_fit(added):
    with pytest.raises(ValueError, match=r"weight has shape \(3,\), which does not broadcast"):
        added.weighed_mean(np.ones((5, 6)), weight=np.ones(3))
