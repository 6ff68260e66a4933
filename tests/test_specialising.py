"""Kernels that take their window at run time: they are few, and which one served never shows."""

import definitions
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import MODES, assert_as_defined, cpu_tier, forget_launches, random_image

import gpufilter as gf
from gpufilter._backends.cpu import specialising
from gpufilter._backends.cpu.compiling import kernels
from gpufilter._backends.cpu.compiling.processors import host
from gpufilter._backends.cpu.selection import abreast, by_gathering, by_network, by_ranks, choice

pytestmark = pytest.mark.usefixtures("whole_windows")

TRIANGLE = np.tri(4, dtype=bool)
SEPARABLE = np.outer([1, 2, -1, 0.3], np.arange(11) / 7)


@pytest.fixture
def compiles(monkeypatch, tmp_path):
    """The designs that are compiled from here on, as in a new process with an empty cache."""
    designs, text = [], kernels.Design.text
    monkeypatch.setenv("GPUFILTER_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(
        kernels.Design, "text", lambda *given: designs.append(given[0]) or text(*given)
    )
    start_anew()
    return designs


def start_anew():
    forget_launches(kernels_too=True)
    specialising._losses.clear()


def hostile_image(shape, dtype):
    image, rng = random_image(shape, dtype), np.random.default_rng(1)
    if image.dtype.kind == "f":
        tiny, other_nan = np.finfo(dtype).smallest_subnormal, -np.dtype(dtype).type(np.nan)
        image[-9:, :40] = rng.choice([0.0, -0.0, 3 * tiny, 5 * tiny], image[-9:, :40].shape)
        image[0, :9:2].T[...] = [np.inf, -np.inf, np.nan, other_nan, 1e30]
    return image


def assert_tiers_agree(name, image, **arguments):
    results = []
    for tier in "general", "special":
        with cpu_tier(tier):
            results.append(getattr(gf, name)(image, backend="cpu", **arguments).tobytes())
    assert results[0] == results[1]


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize(
    ("name", "dtype", "arguments"),
    [
        *(("mean", "float32", {"size": size}) for size in ((1, 5), (2, 7), 3, (4, 8), (35, 30))),
        ("mean", "float64", {"size": (3, 117), "nodata": 0}),
        ("mean", "uint8", {"size": 5}),
        ("mean", "uint8", {"size": (4, 6), "dtype": "float32"}),
        ("mean", "int32", {"size": 4}),
        ("gaussian", "uint8", {"sigma": 1.3}),
        ("gaussian", "uint8", {"sigma": (8, 10.3)}),
        ("gaussian", "uint16", {"sigma": 2.2}),
        ("gaussian", "float32", {"sigma": (1, 2.5)}),
        ("gaussian", "float64", {"sigma": (13, 0.7), "nodata": 0}),
        ("binomial", "int16", {"size": (4, 5)}),
        ("correlate", "float32", {"weights": SEPARABLE}),
        ("variance", "float32", {"size": (3, 9)}),
        ("mmse", "uint8", {}),
        ("geometric_mean", "float32", {"size": (5, 9)}),
        ("harmonic_mean", "uint8", {}),
        ("contraharmonic_mean", "float32", {"size": (2, 9)}),
        ("conditional_range_mean", "float32", {"low": -50, "high": 50}),
        ("minimum", "float32", {"size": (3, 9)}),
        ("minimum", "float32", {"footprint": gf.disc(1)}),
        ("maximum", "float64", {"footprint": TRIANGLE}),
        ("maximum", "int8", {"footprint": gf.disc(3), "dtype": "float32"}),
        ("median", "float32", {}),
        ("median", "float32", {"size": (2, 5), "nodata": np.nan, "even": "mean"}),
        ("median", "int64", {"size": 4, "mode": "shrink", "even": "mean"}),
        ("rank", "float64", {"rank": 2, "footprint": TRIANGLE}),
        ("alpha_trimmed_mean", "uint8", {"dtype": "float32"}),
        ("alpha_trimmed_mean", "float32", {"size": 19, "trim": 40}),
    ],
)
def test_both_kernels_give_the_same_bits(name, dtype, arguments, channels):
    assert_tiers_agree(name, hostile_image((41, 75, channels), dtype), channel_axis=-1, **arguments)


@pytest.mark.parametrize(("name", "size"), [("mean", (3, 5, 4)), ("gaussian", 0.8)])
def test_both_kernels_give_the_same_bits_in_a_volume(name, size):
    argument = "sigma" if name == "gaussian" else "size"
    assert_tiers_agree(
        name, random_image((6, 9, 40), "float32"), axes=(0, 1, 2), **{argument: size}
    )


@given(
    name=st.sampled_from(["mean", "binomial", "median", "minimum", "midpoint"]),
    size=st.tuples(st.integers(1, 45), st.integers(1, 130)),
    mode=st.sampled_from(MODES),
    dtype=st.sampled_from(["uint8", "int16"]),
)
def test_a_general_kernel_takes_any_window(name, size, mode, dtype):
    size = tuple(min(side, 15) for side in size) if name == "binomial" else size
    function, image = getattr(gf, name), random_image((23, 31), dtype)
    with cpu_tier("general"):
        result = function(image, size, mode=mode, backend="cpu")
    assert (result == function(image, size, mode=mode, backend="numpy")).all()


@pytest.mark.parametrize(
    ("call", "most"),
    [
        (lambda image, k: gf.mean(image, k), 1),
        (lambda image, k: gf.gaussian(image.astype(float), k / 8), 1),
        (lambda image, k: gf.minimum(image, (k, k + 1)), 1),
        (lambda image, k: gf.median(image, k), 1),
        (lambda image, k: gf.percentile(image.astype(float), footprint=np.tri(k), q=k), 1),
        (lambda image, k: gf.correlate(image, np.tri(k) / k**2), 2),
        (lambda image, k: gf.bilateral(image, k, sigma_spatial=k, sigma_range=9), 1),
        (lambda image, k: gf.rotating_mask_mean(image / 2, masks=np.ones((k, 1, k), bool)), 1),
        (lambda image, k: gf.adaptive_median(image, min(k, 19)), 5),
        (lambda image, k: gf.adaptive_median(image, 18 + k), 3),
    ],
)
def test_a_sweep_of_windows_shares_its_kernels(compiles, call, most):
    image = random_image((20, 30), "uint8")
    for k in range(3, 30, 2):
        call(image, k)
    assert 0 < len(compiles) <= most


def test_one_kernel_serves_any_number_of_bands(compiles):
    for bands in 5, 100:
        gf.bilateral(np.ones((4, 4, bands)), sigma_spatial=1, sigma_range=1, channel_axis=-1)
    assert len(compiles) == 1


def is_general(design):
    return design.specification.frame.rows is None


def test_large_work_gets_its_own_kernel_at_once(compiles):
    gf.median(np.zeros((4000, 4000 * gf._threads.thread_count()), np.uint8), 3)
    assert [*map(is_general, compiles)] == [False]


def test_repeated_use_earns_a_kernel_that_later_processes_take_at_once(compiles):
    image = random_image((64, 64), "uint8")
    first = gf.median(image, 3)
    for _ in range(10):
        gf.median(image, 3)
    assert [*map(is_general, compiles)] == [True]
    assert all((gf.median(image, 3) == first).all() for _ in range(3000))
    assert [*map(is_general, compiles)] == [True, False]
    start_anew()
    gf.median(image, 3)
    assert len(compiles) == 2 and [*map(is_general, kernels._in_memory)] == [False]


def test_use_adds_up_over_processes(compiles):
    image = np.zeros((2200, 2200), np.uint16)
    with gf._threads.single_threaded():
        gf.median(image[:250], 10)
        for _ in range(6):
            start_anew()
            gf.median(image, 10)
    assert [*map(is_general, compiles)] == [True, False]


def test_a_float_sum_never_changes_its_algorithm(compiles):
    image = random_image((30, 30), "float32")
    first = gf.alpha_trimmed_mean(image).tobytes()
    assert {gf.alpha_trimmed_mean(image).tobytes() for _ in range(3000)} == {first}
    assert len({design.emitter for design in compiles}) == 1


def test_the_code_does_not_grow_with_the_window(compiles):
    with cpu_tier("special"):
        for size in 121, 481:
            gf.correlate(np.zeros((3, 3)), np.arange(size, dtype=float)[None])
    small, large = (len(design.text(host())) for design in compiles[:2])
    assert large < 1.05 * small


@pytest.mark.parametrize(
    ("call", "sizes", "most"),
    [
        (lambda image, k: gf.mean(image, k), range(49, 200, 2), 4),
        (lambda image, k: gf.mean(image, (1, 30 * k)), range(40, 50), 1),
        (lambda image, k: gf.median(image, k), range(41, 64, 2), 1),
        (lambda image, k: gf.median(image.view(np.uint16), k), range(71, 99, 4), 1),
        (lambda image, k: gf.rank(image, 13, rank=k), range(30, 38), 1),
        (lambda image, k: gf.correlate(image, np.tri(21, k) / 99), range(19, 24), 2),
    ],
)
def test_large_windows_share_their_kernels_on_the_gpu(cp, monkeypatch, call, sizes, most):
    from gpufilter._backends.cuda import launch

    sources = set()
    monkeypatch.setattr(
        launch, "kernel", lambda source, _: sources.add(source) or (lambda *_, **__: None)
    )
    try:
        forget_launches()
        for k in sizes:
            call(cp.empty((8, 2048), np.uint8), k)
    finally:
        forget_launches()
    assert 0 < len(sources) <= most


@pytest.mark.parametrize("algorithm", [by_network, by_gathering, by_ranks, abreast])
def test_every_algorithm_forms_the_mean_of_two_middles_alike(monkeypatch, algorithm):
    """In even multiples of the least float, that mean is exact."""
    launch = algorithm.launch
    options = {} if algorithm in (by_network, by_gathering) else {"is_general": True}
    monkeypatch.setattr(choice, "_prepared", lambda job, shape: launch(job, shape, **options))
    forget_launches()
    multiples = 2.0 * np.random.default_rng(0).integers(-9, 9, (9, 40))
    arguments = {"size": (4, 5), "nodata": 0, "even": "mean"}
    tiny = np.finfo(np.float32).smallest_subnormal
    result = gf.median((multiples * tiny).astype(np.float32), backend="cpu", **arguments)
    forget_launches()
    expected = definitions.median(multiples, **arguments).astype(float) * tiny
    np.testing.assert_array_equal(result, expected)


@pytest.mark.parametrize("by_logic", [False, True])
@pytest.mark.parametrize("dtype", ["uint8", "float32"])
def test_a_network_forms_its_maxima_either_way(processor_with, by_logic, dtype):
    processor_with(logic_relieves_extremes=by_logic)
    image = hostile_image((21, 75), dtype)
    with cpu_tier("special"):
        result = gf.median(image, 5, backend="cpu")
    assert_as_defined("median", image, result, definitions.median(image, 5))
