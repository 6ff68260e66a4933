"""The CPU's copies between layouts, byte orders and storage types."""

import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_identical, fenced, forget_launches, peak_bytes, random_image

import gpufilter as gf
from gpufilter._backends.cpu import copying
from gpufilter._backends.cpu.compiling.processors import host

VIEWS = {
    "channels reversed": lambda rgba: rgba[..., 2::-1],
    "without alpha": lambda rgba: rgba[..., :3],
    "one channel": lambda rgba: rgba[..., 3],
    "mirrored": lambda rgba: rgba[:, ::-1],
    "mirrored channel": lambda rgba: rgba[::-1, ::-1, 0],
    "every second pixel": lambda rgba: rgba[::2, 1::2, 2:],
    "to planes": lambda rgba: rgba.transpose(2, 0, 1),
    "from planes": lambda rgba: rgba.reshape(4, len(rgba), -1).transpose(1, 2, 0),
    "spread over channels": lambda rgba: np.broadcast_to(rgba[..., :1], rgba.shape),
    "transposed": lambda rgba: rgba.reshape(len(rgba), -1).T,
    "volume in Fortran's order": lambda rgba: rgba.reshape(5, -1, 7).T,
}


@pytest.fixture(autouse=True)
def kernels_run(monkeypatch):
    """Small arrays take the kernels too, in several tasks. Gives each copy's launch, or None."""
    launches, find = [], copying._launch.__wrapped__
    monkeypatch.setattr(copying, "LEAST_SAMPLES", 1)
    monkeypatch.setattr(copying, "_SAMPLES_A_TASK", 200)
    monkeypatch.setattr(copying, "_TILE_SIDE", 20)
    monkeypatch.setattr(copying, "_launch", lambda own: launches.append(find(own)) or launches[-1])
    yield launches
    forget_launches()


def assert_copied(source, dtype=None, order="C"):
    dtype = np.dtype(dtype or source.dtype.newbyteorder("="))
    room = np.full(source.size + 2, 99, dtype)
    target = room[1:-1].reshape(source.shape, order=order)
    copying.copy(source, target)
    with np.errstate(over="ignore"):
        assert_identical(target, source.astype(dtype))
    assert (room[[0, -1]] == dtype.type(99)).all()


@pytest.mark.parametrize("dtype", ["u1", ">i2", "f4", ">f8"])
@pytest.mark.parametrize("view", VIEWS)
def test_common_views(kernels_run, view, dtype):
    image = random_image((35, 53, 4), np.dtype(dtype).name).astype(dtype)
    assert_copied(VIEWS[view](image))
    assert all(kernels_run)


@pytest.mark.skipif(sys.platform == "win32", reason="needs mprotect")
@pytest.mark.parametrize("view", VIEWS)
def test_nothing_beyond_the_source_is_read(view):
    for placed in fenced(random_image((35, 49, 4), "uint8")):
        assert_copied(VIEWS[view](placed))


@settings(max_examples=150)
@given(
    st.lists(st.sampled_from([1, 2, 3, 4, 5, 8, 16, 17, 18, 33]), min_size=1, max_size=4),
    st.sampled_from("CF"),
    st.data(),
)
def test_any_view(shape, order, data):
    steps = [data.draw(st.sampled_from([1, 1, 1, -1, 2])) for _ in shape]
    whole = random_image(
        [length * abs(step) for length, step in zip(shape, steps, strict=True)], "u2"
    )
    view = whole[tuple(slice(None, None, step) for step in steps)]
    assert_copied(view.transpose(data.draw(st.permutations(range(len(shape))))), order=order)


def test_every_float16_and_the_floats_between(kernels_run):
    halves = np.arange(2**16, dtype=np.uint16).view(np.float16)
    assert_copied(halves, np.float32)
    ordered = np.sort(halves[np.isfinite(halves)]).astype(np.float32)
    ties = np.append((ordered[1:] + ordered[:-1]) / 2, np.float32([65520, -65520, 1e30, np.nan]))
    assert_copied(np.stack([np.nextafter(ties, -np.inf), ties, np.nextafter(ties, np.inf)]), "f2")
    assert all(kernels_run) == host().converts_halves


def test_any_byte_but_zero_is_true(kernels_run):
    flags = random_image((20, 30), "uint8") & 0x81
    assert_copied(flags.T, bool)
    assert_copied(flags.view(bool)[:, ::-1], np.uint8)
    assert all(kernels_run)


def test_fields_that_split_elements_are_left_to_numpy(kernels_run):
    records = np.zeros((9, 40), [("flag", "u1"), ("level", "u2")])
    records["level"] = random_image((9, 40), "uint16")
    assert_copied(records["level"])
    assert kernels_run == [None]


@pytest.mark.parametrize("bands", [3, 7])
def test_filters_copy_their_image_mask_and_result(kernels_run, bands):
    planes = random_image((bands, 30, 41), "float32")
    image, valid = planes.transpose(1, 2, 0), planes[0, ..., None] > planes[0].mean()
    arguments = {"valid": valid, "channel_axis": -1}
    result = gf.median(image[:, ::-1], backend="cpu", **arguments)
    assert_identical(result, gf.median(image[:, ::-1], backend="numpy", **arguments))
    assert sum(map(bool, kernels_run)) == 2


@pytest.mark.parametrize(
    ("name", "arguments", "turned"),
    [
        ("mean", {"size": (2, 5)}, {"size": (5, 2)}),
        ("gaussian", {"sigma": (1, 0.5)}, {"sigma": (0.5, 1)}),
        ("median", {"footprint": np.tri(2, 5)}, {"footprint": np.tri(2, 5).T}),
    ],
)
def test_axes_in_any_order_need_no_copy(name, arguments, turned):
    image, function = random_image((300, 400), "float32"), getattr(gf, name)
    out = np.empty_like(image)
    peak = peak_bytes(
        lambda: function(image, axes=(1, 0), mode=("wrap", "nearest"), out=out, **turned)
    )
    assert peak < image.nbytes / 2
    assert_identical(out, function(image, mode=("nearest", "wrap"), **arguments))
