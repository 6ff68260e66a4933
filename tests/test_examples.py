"""A textbook's worked examples, and the identities between filters."""

import numpy as np
import pytest
from support import assert_identical, random_image

# Size 3 on uint8, with zeros outside. The book's own contraharmonic table contradicts its formula,
# whose values stand here.
EXAMPLES = [
    (
        "mean",
        {},
        [[200, 210, 205, 200], [205, 208, 204, 210], [200, 10, 200, 201], [210, 203, 206, 5]],
        [[91, 137, 137, 91], [115, 182, 183, 136], [115, 183, 161, 114], [69, 114, 92, 68]],
    ),
    (
        "binomial",
        {},
        [[200, 210, 205, 200], [205, 208, 204, 210], [200, 10, 200, 201], [210, 203, 206, 5]],
        [[115, 155, 154, 115], [141, 181, 193, 153], [129, 155, 167, 128], [104, 129, 116, 65]],
    ),
    (
        "minimum",
        {},
        [[208, 161, 245, 255], [231, 24, 247, 124], [32, 255, 40, 0], [233, 0, 248, 36]],
        [[0, 0, 0, 0], [0, 24, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0]],
    ),
    (
        "maximum",
        {},
        [[208, 161, 245, 255], [231, 24, 247, 124], [32, 255, 40, 0], [233, 0, 248, 36]],
        [[231, 247, 255, 255], [255, 255, 255, 255], [255, 255, 255, 248], [255, 255, 255, 248]],
    ),
    (
        "midpoint",
        {},
        [[208, 161, 245, 255], [231, 24, 247, 124], [32, 255, 40, 0], [233, 0, 248, 36]],
        [[116, 124, 128, 128], [128, 140, 128, 128], [128, 128, 128, 124], [128, 128, 128, 124]],
    ),
    (
        "median",
        {},
        [[208, 161, 245, 245], [231, 24, 247, 124], [32, 71, 40, 204], [233, 140, 248, 36]],
        [[0, 161, 124, 0], [32, 161, 161, 124], [32, 140, 124, 40], [0, 40, 40, 0]],
    ),
    (
        "geometric_mean",
        {},
        [[10, 20, 205, 200], [25, 5, 204, 210], [200, 10, 200, 201], [210, 203, 206, 5]],
        [[0, 0, 0, 0], [0, 42, 74, 0], [0, 76, 64, 0], [0, 0, 0, 0]],
    ),
    (
        "alpha_trimmed_mean",
        {"trim": 2},
        [[10, 20, 205, 200], [25, 5, 204, 210], [200, 10, 200, 201], [210, 203, 206, 5]],
        [[5, 38, 91, 87], [10, 96, 149, 144], [63, 150, 147, 117], [59, 117, 88, 58]],
    ),
    (
        "contraharmonic_mean",
        {"order": 1},
        [[10, 20, 205, 200], [25, 5, 204, 210], [200, 10, 200, 201], [210, 203, 206, 5]],
        [[19, 181, 199, 205], [153, 188, 198, 203], [193, 198, 201, 203], [201, 202, 199, 201]],
    ),
]


@pytest.mark.parametrize(
    ("name", "arguments", "image", "expected"), EXAMPLES, ids=[e[0] for e in EXAMPLES]
)
def test_textbook_example(run, name, arguments, image, expected):
    result = run(name, np.array(image, np.uint8), mode="constant", **arguments)
    assert_identical(result, np.array(expected, np.uint8))


@pytest.mark.parametrize(
    ("name", "arguments", "twin"),
    [
        ("contraharmonic_mean", {"order": 0}, "mean"),
        ("contraharmonic_mean", {"order": -1}, "harmonic_mean"),
        ("alpha_trimmed_mean", {"trim": 0}, "mean"),
        ("alpha_trimmed_mean", {"trim": 8}, "median"),
        ("rank", {"rank": 0}, "minimum"),
        ("rank", {"rank": -1}, "maximum"),
        ("percentile", {"q": 50}, "median"),
    ],
)
@pytest.mark.parametrize("dtype", ["uint8", "float32"])
def test_identity(run, name, arguments, twin, dtype):
    image = random_image((12, 15), dtype, positive=True)
    np.testing.assert_allclose(run(name, image, **arguments), run(twin, image), rtol=1e-6)
