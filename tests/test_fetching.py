"""A kernel for one box fetches short rows ahead, and reads most of a long one where it lies."""

import sys

import numpy as np
import pytest
from support import MODES, assert_identical, check, cpu_tier, fenced, random_image

import gpufilter as gf
from gpufilter._backends.cpu.launch import Launch
from gpufilter._backends.cpu.reductions import windows

pytestmark = pytest.mark.usefixtures("whole_windows")


@pytest.fixture
def fetchings(monkeypatch):
    """Those of the kernels that run."""
    seen, call = set(), Launch.__call__

    def note(launch, *arrays):
        if launch.design.emitter is windows._emit:
            seen.add(launch.design.specification.fetching)
        call(launch, *arrays)

    monkeypatch.setattr(Launch, "__call__", note)
    with cpu_tier("special"):
        yield seen


def run(name, image, **arguments):
    return getattr(gf, name)(image, backend="cpu", **arguments)


@pytest.mark.parametrize("width", [windows._SHORT_ROW, windows._SHORT_ROW + 1])
@pytest.mark.parametrize(
    ("name", "dtype", "height", "arguments"),
    [
        ("mean", "uint8", (5,), {"size": 3}),
        ("mean", "uint16", (2,), {"size": (4, 19), "mode": "wrap"}),
        ("mean", "float32", (7,), {"size": (5, 9), "mode": "constant", "cval": 3}),
        ("mean", "float32", (6,), {"size": (3, 5), "valid": True}),
        ("minimum", "uint8", (9,), {"size": (5, 33), "mode": "mirror"}),
        ("gaussian", "uint8", (6,), {"sigma": 0.7}),
        ("gaussian", "float32", (5,), {"sigma": 0.5, "mode": "nearest"}),
        ("variance", "float32", (2, 3), {"size": (2, 2, 3)}),
    ],
)
def test_both_sides_of_the_switch(fetchings, name, dtype, height, arguments, width):
    image = random_image((*height, width), dtype)
    if "valid" in arguments:
        arguments = arguments | {"valid": np.random.default_rng(1).random(image.shape) > 0.2}
    check(run, name, image, **arguments)
    assert ("ahead" if width <= windows._SHORT_ROW else "ends") in fetchings


@pytest.mark.skipif(sys.platform == "win32", reason="needs mprotect")
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("name", "dtype", "channels", "size"),
    [
        ("minimum", "uint8", 1, (3, 15)),
        ("mean", "uint16", 3, (2, 40)),
        ("mean", "float32", 1, (4, 701)),
        ("binomial", "float64", 2, (3, 5)),
    ],
)
def test_long_rows_are_read_only_within_their_array(fetchings, name, dtype, channels, size, mode):
    for shape in (1, 3), (1, 300), (3, 1087), (3, 1088), (3, 1281), (2, 16_400):
        image = random_image((*shape, channels), dtype)
        arguments = {"size": size, "mode": mode, "channel_axis": -1}
        with cpu_tier("general"):
            expected = run(name, image, **arguments)
        for placed in fenced(image):
            assert_identical(run(name, placed, **arguments), expected)
    assert "ends" in fetchings
