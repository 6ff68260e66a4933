"""The engine for arithmetic on whole arrays, against NumPy's own."""

import numpy as np
import pytest
from support import random_image

from gpufilter import _backends
from gpufilter._arithmetic import recorded

PROGRAMS = {
    "bytes": (
        lambda a, b: (a + b, (a & ~b) ^ 3 | b * a, np.minimum(a, b) - np.maximum(a, 9), a <= b),
        ("uint8", "uint8"),
    ),
    "promotions": (
        lambda a, b, c: (a - b, abs(-b), a / 3, b * c, (a != 0) & ~(b >= c), np.where(c < 0, a, b)),
        ("uint8", "int16", "float32"),
    ),
    "functions": (
        lambda a, b: (np.sqrt(abs(a)), np.log2(b), np.exp2(a / 50), np.isnan(a) | (a == b)),
        ("float32", "float64"),
    ),
    "nan": (
        lambda a, b: (np.minimum(a, b), np.maximum(b, a), np.maximum(a, b), np.where(a > b, 1, a)),
        ("float32", "float32"),
    ),
    "masks": (lambda a, b: (np.where(a, b, 5), a * b, ~a), ("bool", "int64")),
}


def computed(backend, function, sources, types):
    engines = _backends.load(backend)
    results = [engines.xp.empty(sources[0].shape, dtype) for dtype in types]
    program = recorded(function, [a.dtype for a in sources], [*map(np.dtype, types)])
    sources = [*map(engines.xp.asarray, sources)]
    engines.prepare_arithmetic(*program, sources, results)(*sources, *results)
    return [result.get() if backend == "cuda" else result for result in results]


@pytest.mark.parametrize("size", [1, 37, 2**16 + 4])
@pytest.mark.parametrize("name", PROGRAMS)
def test_programs_mean_what_numpy_does(backend, name, size):
    function, types = PROGRAMS[name]
    sources = [random_image(size, dtype, seed) for seed, dtype in enumerate(types)]
    for seed, source in enumerate(sources):
        if source.dtype.kind == "f":
            source[seed + 1 :: 5] = np.nan
    with np.errstate(all="ignore"):
        expected = function(*sources)
    results = computed(backend, function, sources, [array.dtype for array in expected])
    for result, wanted in zip(results, expected, strict=True):
        if wanted.dtype.kind == "f":
            np.testing.assert_allclose(result, wanted, rtol=2e-6, atol=1e-12)
        else:
            np.testing.assert_array_equal(result, wanted)


def test_results_round_and_saturate(backend):
    values = np.array([-3, 0.5, 1.5, 254.6, 1e9, np.nan], np.float32)
    results = computed(backend, lambda a: (a, a, 7), [values], ["uint8", "bool", "int16"])
    assert [result.tolist() for result in results] == [[0, 0, 2, 255, 255, 0], [True] * 6, [7] * 6]


def test_numbers_are_no_part_of_a_program():
    types = [np.dtype(np.float32)]
    first, second = (recorded(lambda a, n=n: a * n, types, types) for n in (2, 0.3))
    assert first[0] == second[0] and first[1] != second[1]


def test_a_branch_on_samples_is_refused():
    with pytest.raises(TypeError, match=r"np\.where"):
        recorded(lambda a: a if a > 0 else -a, [np.dtype(np.uint8)], [np.dtype(np.uint8)])
