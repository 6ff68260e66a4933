"""A filter along one axis gives the same, wherever that axis lies."""

import numpy as np
import pytest
from support import assert_identical, peak_bytes, random_image

import gpufilter as gf

CASES = [
    ("median", {"size": 4}),
    ("hampel", {"size": 5}),
    ("remove_outliers", {"size": 5, "threshold": 20}),
    ("opening", {"footprint": [1, 1, 0, 1], "nodata": 7, "holes": "fill"}),
    ("white_tophat", {"size": 4, "mode": "shrink"}),
    ("majority", {"footprint": [1, 0, 0, 1, 1, 1], "mode": "constant", "cval": 7}),
    ("conditional_difference_mean", {"size": 3, "threshold": 50}),
]


@pytest.mark.parametrize(("name", "arguments"), CASES, ids=[name for name, _ in CASES])
@pytest.mark.parametrize("shape", [(2, 11, 5, 8), (2, 70, 3, 2)], ids=["stack", "table"])
def test_it_gives_each_lines_own_result(run, name, arguments, shape):
    lines = random_image(shape, "uint8")
    lines[lines > 180] = 7
    expected = np.apply_along_axis(getattr(gf, name), 1, lines, backend="numpy", **arguments)
    assert_identical(run(name, lines, axes=1, **arguments), expected)


def test_a_stack_is_not_copied():
    stack = random_image((9, 100, 120), "float32")
    out = np.empty_like(stack)
    peak = peak_bytes(lambda: gf.conditional_difference_mean(stack, threshold=9, axes=0, out=out))
    assert peak < stack.nbytes / 2
