"""Ranks and trimmed means of bytes in a volume's boxes, which a GPU counts by columns."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import MODES, check_by, forget_launches, random_image

import gpufilter as gf


def on_the_gpu(name, image, **arguments):
    return getattr(gf, name)(image, backend="cuda", **arguments)


def check_counted(name, image, **arguments):
    check_by("select_columns", on_the_gpu, "cuda", name, image, **arguments)


@pytest.fixture
def always_by_columns(cp, monkeypatch):
    """So that small windows, whose definitions are quick, go that way too."""
    from gpufilter._backends.cuda.selection import by_columns, choice

    monkeypatch.setattr(choice, "_for_volumes", lambda job: (by_columns.by_columns,))
    monkeypatch.setattr(by_columns, "_beats_sliding_the_rim", lambda *_: True)
    for name in "by_network", "trimming_by_runs":
        monkeypatch.setattr(choice, name, lambda *_: None)
    yield
    forget_launches()


@pytest.mark.parametrize(
    ("size", "arguments", "kernel"),
    [
        ((9, 8, 9), {}, "select_bitplanes"),
        ((9, 9, 9), {}, "select_columns"),
        ((9, 9, 85), {}, "select_columns"),
        ((9, 9, 86), {}, "select_bytes"),
        ((8, 5, 7), {"trim": 100}, "select_bitplanes"),
        ((8, 6, 7), {"trim": 100}, "select_columns"),
        ((3, 31, 31), {"trim": 100}, "select_bytes"),
    ],
)
@pytest.mark.slow
def test_either_side_of_counting_by_columns(cp, size, arguments, kernel):
    name = "alpha_trimmed_mean" if arguments else "median"
    volume = random_image((2, 5, 21), "uint8")
    check_by(kernel, on_the_gpu, "cuda", name, volume, size=size, **arguments)


@pytest.mark.parametrize("mode", MODES)
def test_tiles_channels_and_borders(always_by_columns, mode):
    volume = random_image((2, 67, 87, 2) if mode == "reflect" else (3, 4, 5, 2), "int8")
    check_counted("rank", volume, size=(3, 2, 4, 1), rank=7, mode=mode, cval=-9)


def test_a_batch_of_volumes_with_more_layers_than_are_loaded_at_once(always_by_columns):
    check_counted("median", random_image((2, 20, 3, 4), "uint8"), size=(1, 19, 2, 2), even="mean")


@pytest.mark.parametrize("holes", ["keep", "fill"])
def test_missing_samples(always_by_columns, holes):
    volume = random_image((3, 6, 30), "uint8")
    volume[np.random.default_rng(0).random(volume.shape) < np.linspace(-0.2, 1.5, 30)] = 7
    gaps = {"size": (3, 3, 4), "nodata": 7, "holes": holes}
    check_counted("median", volume, **gaps)
    check_counted("alpha_trimmed_mean", volume, trim=14, **gaps)


@pytest.mark.parametrize("common", [0, 255])
def test_more_equal_bytes_than_16_bits_count(cp, common):
    volume = np.full((2, 2, 3), common, np.uint8)
    volume[1, 1, 1:] = 7, 200
    for q in 4, 12, 88, 96:
        check_counted("percentile", volume, size=(45, 45, 45), q=q)


@pytest.mark.parametrize(
    ("size", "kernel"), [((255, 257, 3), "select_columns"), ((256, 256, 3), "select_histogram")]
)
@pytest.mark.slow
def test_a_column_of_as_many_equal_bytes_as_16_bits_count(cp, size, kernel):
    volume = np.array([[[10, 200]] * 2] * 2, np.uint8)
    check_by(kernel, on_the_gpu, "cuda", "alpha_trimmed_mean", volume, size=size, trim=1000)


@settings(max_examples=15)
@given(st.integers(2, 6), st.integers(2, 30), st.integers(1, 256), st.data())
def test_any_trim_of_any_box(always_by_columns, rows, columns, levels, data):
    volume = (random_image((2, 4, 33), "uint8") % np.uint16(levels)).astype(np.uint8)
    trim = 2 * data.draw(st.integers(1, (3 * rows * columns - 1) // 2))
    check_counted("alpha_trimmed_mean", volume, size=(3, rows, columns), trim=trim)
