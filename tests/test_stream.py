"""Chains, streams, and images that are larger than the GPU."""

import contextlib
import gc
import mmap
import pickle
import threading
from functools import partial

import numpy as np
import pytest
from support import MODES, assert_identical, peak_bytes, random_image

import gpufilter as gf
from gpufilter._plan import tiling

CHAIN = gf.Chain(partial(gf.median, size=3), gf.Chain(partial(gf.mean, size=(3, 4))))


def expected(image):
    return gf.mean(gf.median(image, backend="numpy"), (3, 4), backend="numpy")


def frames(count, shape=(19, 35)):
    return (random_image(shape, "uint8", seed) for seed in range(count))


def test_a_chain_pickles_and_knows_its_halo(xp):
    image = next(frames(1))
    assert pickle.loads(pickle.dumps(CHAIN))(xp.asarray(image)).tolist() == expected(image).tolist()
    assert CHAIN.halo((7, 100, 100)) == (0, 2, 3)
    for step, message in (
        (gf.directional_impulse, "directional_impulse has no halo"),
        (abs, "unknown"),
    ):
        with pytest.raises(ValueError, match=message):
            gf.Chain(step).halo((9, 9))


def test_a_chain_stays_on_the_device(simulator):
    image = next(frames(1))
    for chain in (CHAIN, gf.Chain(gf.median, lambda a: gf.mean(a, (3, 4)))):
        with simulator.tracing() as calls:
            assert_identical(chain(image, backend="cuda"), expected(image))
        assert calls.count("host copy") == 2


@pytest.mark.parametrize(
    "filter", [CHAIN, lambda image: CHAIN(image)], ids=["chain", "any function"]
)
def test_mixed_images_come_back_in_order(backend, filter):
    shapes = [(19, 35)] * 40 + [(5, 7), (0, 3), (19, 35), (2, 9, 11)] * 4
    images = [random_image(shape, "uint8", seed) for seed, shape in enumerate(shapes)]
    results = list(gf.stream(iter(images), filter, backend=backend))
    for image, result in zip(images, results, strict=True):
        assert_identical(result, expected(image))


@pytest.mark.parametrize("early", [("kernels",), ("copies",), ("kernels", "copies")])
def test_streams_may_run_at_any_pace(simulator, early):
    with simulator.running_early(*early):
        results = list(gf.stream(frames(12), lambda image: CHAIN(image), devices=[0]))
    assert_identical(np.array(results), expected(np.array(list(frames(12)))))


def test_a_source_may_reuse_its_buffer(backend):
    def decoder(buffer):
        for frame in frames(9):
            buffer[...] = frame
            yield buffer

    results = gf.stream(decoder(np.empty((19, 35), np.uint8)), CHAIN, backend=backend)
    assert_identical(np.array(list(results)), expected(np.array(list(frames(9)))))


def test_small_images_share_launches_on_all_devices(cp, simulator):
    with simulator.counting() as launches:
        assert len(list(gf.stream(frames(64), gf.median))) == 64
    assert len(launches) == 2
    places = []

    def note_place(image):
        places.append((image.device.id, cp.cuda.get_current_stream().ptr != 0))
        return image

    list(gf.stream(frames(4), note_place))
    list(gf.stream(frames(2), note_place, devices=gf.devices()[1:]))
    assert places == [(0, True), (1, True)] * 2 + [(1, True)] * 2


def test_ten_times_the_images_take_the_same_memory(simulator):
    def peak(count):
        return max(simulator.resources() for _ in gf.stream(frames(count), lambda image: image + 1))

    gc.collect()
    assert peak(20) == peak(200)


@pytest.mark.parametrize("ending", ["filter fails", "source fails", "abandoned"])
def test_nothing_is_left_behind(simulator, ending):
    def source():
        yield from frames(9)
        yield 1 / 0 if ending == "source fails" else np.zeros((5, 5, 3), np.uint8)

    list(gf.stream(frames(3), CHAIN))
    gc.collect()
    before = (simulator.resources(), threading.active_count())
    results = gf.stream(source(), CHAIN)
    for image in frames(1 if ending == "abandoned" else 9):
        assert_identical(next(results), expected(image))
    if ending != "abandoned":
        with pytest.raises((ZeroDivisionError, ValueError)):
            next(results)
    del results
    gc.collect()
    assert (simulator.resources(), threading.active_count()) == before


def test_a_wrong_stream_is_refused_at_once(cp):
    with pytest.raises(ValueError, match="devices must be"):
        gf.stream([], gf.median, devices=[99])
    with pytest.raises(TypeError, match="callable"):
        gf.stream([], "median")


@contextlib.contextmanager
def pool_limit(cp, size):
    pool = cp.get_default_memory_pool()
    gc.collect()
    pool.free_all_blocks()
    pool.set_limit(pool.total_bytes() + size)
    try:
        yield
    finally:
        pool.set_limit(0)


@pytest.mark.parametrize("mode", MODES)
def test_tiles_on_a_small_gpu_give_the_whole_result(cp, mode):
    image = random_image((150, 171), "uint8")
    chain = gf.Chain(partial(gf.median, mode=mode), partial(gf.mean, size=(3, 4), mode="wrap"))
    with pool_limit(cp, 24_000):
        results = chain(image, backend="cuda"), *gf.stream([image], chain, devices=[0])
    for result in results:
        assert_identical(result, chain(image, backend="numpy"))


def test_tiles_share_mmses_estimate(cp):
    image = random_image((2, 70, 91), "float32") * np.linspace(0, 3, 91, dtype=np.float32)
    with pool_limit(cp, 60_000):
        result = gf.mmse(image, backend="cuda")
    np.testing.assert_allclose(result, gf.mmse(image, backend="numpy"), atol=2e-3)


def test_a_filter_that_cannot_be_tiled_says_so(cp):
    with (
        pool_limit(cp, 24_000),
        pytest.raises(MemoryError, match="directional_impulse cannot be tiled"),
    ):
        gf.directional_impulse(random_image((150, 171), "uint8"), backend="cuda")


def mapped(path, image):
    np.save(path, image)
    return np.load(path, mmap_mode="r+")


@pytest.mark.parametrize(
    "filter",
    [
        gf.Chain(
            partial(gf.minimum, size=(2, 9, 4), mode=("wrap", "mirror", "constant")),
            partial(gf.median, size=6, mode="wrap"),
        ),
        gf.Chain(partial(gf.mean, size=(30, 2)), gf.mmse, gf.adaptive_median),
        gf.Chain(partial(gf.gradient_weighted_mean, weights="magnitude", impulse_threshold=30)),
        gf.Chain(partial(gf.bilateral, sigma_spatial=1, sigma_range=90, channel_axis=0)),
    ],
)
def test_mapped_files_are_tiled_even_in_place(tmp_path, monkeypatch, filter):
    monkeypatch.setattr(tiling, "MAPPED_TILE_BYTES", 900)
    image = random_image((3, 41, 47), "uint8")
    file = mapped(tmp_path / "image.npy", image)
    filter(file, out=file, backend="numpy")
    assert_identical(np.asarray(file), filter(image, backend="numpy"))


def test_a_mapped_file_is_not_loaded(tmp_path, monkeypatch):
    monkeypatch.setattr(tiling, "MAPPED_TILE_BYTES", 2**18)
    image = mapped(tmp_path / "in.npy", random_image((2000, 2000), "uint16").astype(">u2"))
    out = mapped(tmp_path / "out.npy", np.zeros_like(image))
    # The check for overlap reads the process's map of memory, which must not count.
    with contextlib.ExitStack() as stack:
        for _ in range(5000):
            stack.enter_context(mmap.mmap(-1, 1))
        assert peak_bytes(lambda: gf.median(image, out=out)) < image.nbytes / 4
    np.testing.assert_array_equal(out, gf.median(np.array(image)))
