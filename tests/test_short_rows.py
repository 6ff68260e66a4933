"""A kernel for one window takes short rows in another way than long ones."""

import numpy as np
import pytest
from support import check, cpu_tier, random_image

import gpufilter as gf
from gpufilter._backends.cpu.launch import Launch
from gpufilter._backends.cpu.reductions import windows


@pytest.fixture
def shortness(monkeypatch):
    """Of the rows, as each kernel that runs was told."""
    seen, call = set(), Launch.__call__

    def note(launch, *arrays):
        if launch.design.emitter is windows._emit:
            seen.add(launch.design.specification.has_short_rows)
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
def test_both_sides_of_the_switch(shortness, name, dtype, height, arguments, width):
    image = random_image((*height, width), dtype)
    if "valid" in arguments:
        arguments = arguments | {"valid": np.random.default_rng(1).random(image.shape) > 0.2}
    check(run, name, image, **arguments)
    assert (width <= windows._SHORT_ROW) in shortness
