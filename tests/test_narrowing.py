"""Wide integers whose values fit a narrow type, which the host then filters them in."""

import numpy as np
import pytest
from support import assert_identical, check, forget_launches, random_image

import gpufilter as gf
from gpufilter._procedures import narrowing

pytestmark = pytest.mark.parametrize("backend", ["numpy", "cpu"], indirect=True)
KUWAHARA = {"size": 7, "masks": "kuwahara"}


@pytest.fixture
def chosen(monkeypatch):
    """The types that were found. Images of any size are narrowed."""
    types, find = [], narrowing._type_for

    def note(*arguments):
        types.append(find(*arguments))
        return types[-1]

    monkeypatch.setattr(narrowing, "_type_for", note)
    monkeypatch.setattr(narrowing, "_LEAST_TAPS", 1)
    monkeypatch.setattr(narrowing, "_SAMPLED", 4)
    forget_launches()
    yield types
    forget_launches()


@pytest.mark.parametrize("wide", ["int32", "int64"])
@pytest.mark.parametrize("narrow", ["uint8", "int8", "uint16", "int16"])
def test_the_first_type_that_holds_the_values(run, chosen, wide, narrow):
    image = random_image((6, 11), narrow).astype(wide)
    check(run, "rotating_mask_mean", image, **KUWAHARA)
    for threshold in 0.5, 40, 9000.5, 1e12:
        check(run, "conditional_difference_mean", image, size=(5, 6), threshold=threshold)
    assert chosen[-1] == narrow


@pytest.mark.parametrize(
    ("value", "expected"),
    [(255, "uint8"), (256, "uint16"), (-1, "int16"), (65536, None), (-32769, None)],
)
@pytest.mark.parametrize("role", ["sample", "cval", "nodata"])
def test_one_value_decides(run, chosen, role, value, expected):
    image = random_image((6, 11), "uint8").astype(np.int32)
    arguments = {"size": 5, "threshold": 1e5, "mode": "constant"}
    if role == "sample":
        image[0, 1] = value
    else:
        arguments[role] = value
    check(run, "conditional_difference_mean", image, **arguments)
    assert str(chosen[-1]) == str(expected)


def test_a_repeated_call_looks_at_its_own_values(run, chosen):
    image = random_image((6, 11), "uint8").astype(np.uint32)
    valid = image % 7 > 0
    for scale in 1, 1, 2**8, 2**24, 1:
        check(run, "rotating_mask_mean", image * scale, **KUWAHARA)
        check(run, "conditional_difference_mean", image * scale, size=5, threshold=1e9, valid=valid)
    assert set(map(str, chosen)) == {"uint8", "uint16", "None"}


@pytest.mark.parametrize("dtype", ["int32", "uint64"])
def test_a_far_sample_changes_no_result(backend, dtype):
    image = random_image((200, 300), "uint16").astype(dtype) // 9000  # with many ties
    narrowed = gf.rotating_mask_mean(image, backend=backend, **KUWAHARA)
    image[-1, -1] = 2**30
    as_it_is = gf.rotating_mask_mean(image, backend=backend, **KUWAHARA)
    assert_identical(narrowed[:-4], as_it_is[:-4])


@pytest.mark.parametrize("dtype", ["float64", "float32", "float16", "uint8", "int16"])
@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("rotating_mask_mean", KUWAHARA),
        ("rotating_mask_mean", KUWAHARA | {"size": 21}),
        ("conditional_difference_mean", {"size": 7, "threshold": 90}),
        ("conditional_difference_mean", {"size": 41, "threshold": 90, "nodata": 7}),
    ],
)
@pytest.mark.parametrize("top", [256, 3000])
def test_a_result_of_another_type(run, chosen, name, arguments, dtype, top):
    image = np.random.default_rng(0).integers(0, top, (6, 60))
    narrowed = run(name, image, dtype=dtype, **arguments)
    assert chosen[-1] is not None
    check(lambda *_, **__: narrowed, name, image, dtype=dtype, **arguments)
    image[-1, -1] = 2**30
    assert_identical(narrowed[:, :30], run(name, image, dtype=dtype, **arguments)[:, :30])


@pytest.mark.parametrize("level", [2**32, -(2**32), 2**32 + 1, 2**53 + 1, -(2**62) - 1])
def test_means_of_64_bits_keep_a_constant_of_any_size(run, level):
    """The host confines them to their windows only if some sample is large."""
    image = np.full((6, 9), level)
    assert_identical(run("mean", image, 5), image)
    assert_identical(run("gaussian", image, 1.5), image)


def test_a_mean_of_64_bits_is_confined_by_a_large_border_too(run):
    beside = np.array([[True] * 2 + [False] * 9])
    result = run("mean", np.zeros((2, 3), int), footprint=beside, mode="constant", cval=2**53 + 3)
    assert (result == 2**53 + 3).all()
