"""Kernels that are mostly zeros."""

import definitions
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import MODES, assert_identical, check, forget_launches, random_image

import gpufilter as gf
from gpufilter._procedures import sparse

DILATED = np.kron([1, 4, 6, 4, 1], np.eye(16)[0])[:65] / 16
BLUR = np.eye(24, 27, 2) * np.linspace(1, 2, 27) / 40


@pytest.fixture
def skipping(monkeypatch):
    """The windows whose zeros were passed over."""
    windows, run = [], sparse.run

    def note(engines, *arrays):
        windows.append(engines.job.window.sizes)
        run(engines, *arrays)

    monkeypatch.setattr(sparse, "run", note)
    forget_launches()
    yield windows
    forget_launches()


def with_strangers(dtype):
    image = random_image((50, 90), dtype)
    image[5, 5], image[45, 40], image[40, 45], image[3, 80] = np.nan, np.inf, -np.inf, np.inf
    return image


@np.errstate(invalid="ignore")
def plain_sums(image, weights, **border):
    return (definitions.windows(image, weights.shape, **border) * weights.ravel()).sum(axis=-1)


@pytest.mark.parametrize("dtype", ["uint8", "int16", "float32", "float64"])
def test_a_motion_blur(run, skipping, dtype):
    image = random_image((7, 40), dtype)
    check(run, "correlate", image, weights=BLUR, mode=("wrap", "constant"), cval=9)
    assert skipping == [BLUR.shape]


@pytest.mark.parametrize("backend", ["numpy", "cpu"], indirect=True)
@pytest.mark.parametrize("dtype", ["uint8", "int64", "float32"])
@pytest.mark.parametrize("shape", [(65, 65), (1, 65), (65, 1)])
def test_a_dilated_separable_kernel(run, skipping, dtype, shape):
    weights = np.outer(DILATED, DILATED) if min(shape) > 1 else DILATED.reshape(shape)
    check(run, "correlate", random_image((9, 20), "uint8").astype(dtype), weights=weights)
    assert skipping


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_stranger_under_a_zero_gives_nan(run, skipping, dtype):
    clean = random_image((50, 90), dtype)
    results = []
    for image in clean, with_strangers(dtype), clean:  # the later calls repeat the first
        results.append(run("correlate", image, BLUR))
        np.testing.assert_allclose(results[-1], plain_sums(image, BLUR), rtol=0, atol=1e-3)
    is_finite = np.isfinite(results[1])
    assert_identical(results[1][is_finite], results[0][is_finite])
    assert skipping and is_finite.any() and np.isinf(results[1]).any()


@pytest.mark.parametrize("cval", [np.nan, np.inf])
def test_a_stranger_beyond_the_edge(run, cval):
    image, border = random_image((30, 40), "float32"), {"mode": "constant", "cval": cval}
    result = run("correlate", image, BLUR, **border)
    np.testing.assert_allclose(result, plain_sums(image, BLUR, **border), rtol=0, atol=1e-3)


def test_missing_samples(run, skipping):
    image = random_image((7, 40), "uint8")
    check(run, "correlate", image, weights=BLUR, valid=image % 3 > 0, holes="fill")
    assert skipping


@pytest.mark.parametrize("backend", ["numpy", "cpu"], indirect=True)
@given(
    sizes=st.tuples(st.integers(1, 3), st.integers(3, 9), st.integers(9, 12)),
    mode=st.sampled_from(MODES),
    seed=st.integers(0, 99),
)
def test_any_few_taps_in_a_volume_with_channels(backend, sizes, mode, seed):
    rng = np.random.default_rng(seed)
    weights, image = np.zeros(sizes), random_image((3, 20, 25, 2), "float32", seed)
    weights.flat[rng.integers(0, weights.size, 3)] = rng.normal(size=3)
    image.flat[rng.integers(0, image.size, 2)] = np.inf, np.nan
    result = gf.correlate(image, weights, mode=mode, channel_axis=-1, backend=backend)
    for channel in 0, 1:
        expected = plain_sums(image[..., channel], weights, mode=mode)
        np.testing.assert_allclose(result[..., channel], expected, rtol=0, atol=1e-3)
