"""A filter of several steps repeats the launches of its first call, on whatever arrays come."""

import gc
import weakref
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest
from support import assert_identical, peak_bytes

import gpufilter as gf
from gpufilter._filters.catalogue import CATALOGUE
from gpufilter._plan import repeats
from gpufilter._procedures import engines
from gpufilter._recent import Recent

SHAPE = (12, 16)
FILLERS = ("mean", "gaussian", "correlate", "median", "variance", "opening")
CALLS = {
    "stages": lambda image, other, valid: gf.white_tophat(image, 3),
    "decision": lambda image, other, valid: gf.remove_outliers(image, threshold=40),
    "guide": lambda image, other, valid: gf.guided(image, 3, eps=400, guide=other),
    "masked stages": lambda image, other, valid: gf.opening(image, 3, valid=valid),
    "masked engine": lambda image, other, valid: gf.mean(image, 3, valid=valid),
    "marked": lambda image, other, valid: gf.median(image, 11, valid=valid, holes="fill"),
    "shrink": lambda image, other, valid: gf.mean(image, 3, mode="shrink"),
    "stencil": lambda image, other, valid: gf.hampel(image),
    "sweep": lambda image, other, valid: gf.gaussian(image, 40),
}


def arrays_of(seed, xp=np, shape=SHAPE):
    generator = np.random.default_rng(seed)
    image, other = generator.integers(0, 256, (2, *shape), np.uint8)
    return [xp.array(own) for own in (image, other, generator.random(shape) > 0.3)]


def on_host(array):
    return array if isinstance(array, np.ndarray) else array.get()


def unrepeated(call, *arrays):
    with mock.patch.object(repeats, "_routines", Recent(9)):
        return on_host(call(*arrays))


@pytest.fixture(autouse=True)
def no_earlier_calls(monkeypatch):
    monkeypatch.setattr(repeats, "_routines", Recent(99))


@pytest.mark.parametrize("name", CALLS)
def test_a_repeated_call_only_launches(backend, xp, name):
    call, arrays = CALLS[name], arrays_of(1, xp)
    with gf._backends.preferring(backend):
        first, _, valid = arrays_of(0, xp)
        call(first, first, valid)  # one array in two places must not stay one
        with mock.patch.object(engines.Engines, "__init__", None):
            repeated = call(*arrays)
        assert_identical(on_host(repeated), unrepeated(call, *arrays))


@pytest.mark.parametrize(
    "gaps",
    [
        {},
        {"nodata": 7},
        {"nodata": 7, "holes": "only"},
        {"mode": "shrink"},
        {"valid": True},
        {"valid": True, "holes": "fill"},
    ],
    ids=str,
)
@pytest.mark.parametrize("dtype", ["uint8", "float32", "int64"])
def test_every_filter_repeats_itself_and_keeps_no_array(dtype, gaps):
    def call(entry, image, valid):
        masks = {"valid": valid} if "valid" in gaps else {}
        return entry.function(image, **entry.example | gaps | masks, backend="numpy")

    for name, entry in CATALOGUE.items():
        if (gaps and not entry.takes_nodata) or ("holes" in gaps and name not in FILLERS):
            continue
        if name == "majority" and dtype == "float32":
            continue
        (first, _, first_valid), (image, _, valid) = (
            arrays_of(seed, np, (6, 7)) for seed in (0, 1)
        )
        first, image = first.astype(dtype) // 8, image.astype(dtype) // 8
        alive = [*map(weakref.ref, (first, first_valid, call(entry, first, first_valid)))]
        del first, first_valid
        assert_identical(call(entry, image, valid), unrepeated(call, entry, image, valid))
        if any(array() is not None for array in alive):
            gc.collect()
        assert [array() for array in alive] == [None] * 3


def test_a_marker_is_found_anew_for_each_image():
    image, valid = np.zeros(5, np.int64), np.array([1, 1, 0, 1, 1], bool)
    gf.maximum(image, valid=valid)
    image[0] = 0x5A5A << 48  # what stood for a missing sample in the first call
    assert gf.maximum(image, valid=valid).tolist() == [image[0], image[0], 0, 0, 0]


@pytest.mark.parametrize(
    "laid_out",
    [
        lambda guide: guide[..., 0],
        lambda guide: guide[..., 0].copy(),
        lambda guide: guide[0, :, 0],
        lambda guide: guide[..., :1].astype(">u2"),
        lambda guide: guide[..., 0].astype(np.float16),
        lambda guide: guide[..., 0] > 99,
        lambda guide: guide,
    ],
)
@pytest.mark.parametrize("channels", [(), (3,)])
def test_each_call_reads_its_own_guide(laid_out, channels):
    arguments = {"eps": 400, "backend": "numpy", "channel_axis": -1 if channels else None}
    for seed in range(2):
        image = arrays_of(seed, np, SHAPE + channels)[0]
        guide = laid_out(arrays_of(seed, np, (*SHAPE, 3))[1])
        # A list is no array to pass to a routine, so that call is planned in full.
        expected = gf.guided(image.astype(float).tolist(), guide=guide, **arguments)
        assert_identical(gf.guided(image.astype(float), guide=guide, **arguments), expected)


def test_out_may_be_the_guide(backend, xp):
    with gf._backends.preferring(backend):
        for seed in range(2):
            image, guide, _ = arrays_of(seed, xp)
            expected = gf.guided(image, 3, eps=400, guide=guide, out=xp.empty_like(image))
            gf.guided(image, 3, eps=400, guide=guide, out=guide)
            assert guide.tolist() == expected.tolist()


def test_threads_share_a_recording():
    inputs = [arrays_of(seed) for seed in range(40)]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda arrays: CALLS["guide"](*arrays), inputs))
    for arrays, result in zip(inputs, results, strict=True):
        assert_identical(result, unrepeated(CALLS["guide"], *arrays))


def test_a_repeated_call_frees_each_array_after_its_last_use():
    image = arrays_of(0, np, (500, 500))[0]
    gf.adaptive_median(image, max_size=7)
    # The result, a median, and the results of this window and the larger one.
    assert peak_bytes(lambda: gf.adaptive_median(image, max_size=7)) < 4.5 * image.nbytes
