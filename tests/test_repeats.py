"""A repeated call skips its checks, and still never answers for another call."""

import gc
import weakref
from functools import partial
from unittest import mock

import numpy as np
import pytest
from support import assert_identical, random_image

import gpufilter as gf
from gpufilter._plan import call, composing, repeats, resident

IMAGE = random_image((6, 7), "float32")
WEIGHTS = np.tri(3) / 6


@pytest.mark.parametrize(
    "repeated",
    [
        lambda image, out: gf.gaussian(image, (1.0, 2), mode=["wrap", "mirror"], dtype=np.float32),
        lambda image, out: gf.correlate(image, WEIGHTS.copy(), out=out),
        lambda image, out: gf.median(image, footprint=[[1, 0, 1]], nodata=np.nan),
        lambda image, out: gf.guided(image, 3, eps=9, guide=image, out=out),
        lambda image, out: gf.Chain(gf.Chain(gf.median), partial(gf.mean, size=3))(image, out=out),
        lambda image, out: gf.ndimage.convolve(image, WEIGHTS, out),
        lambda image, out: gf.ndimage.gaussian_laplace(image, np.float32(1), output=float),
    ],
)
def test_a_repeated_call_plans_nothing(xp, repeated):
    image, out = xp.asarray(IMAGE), xp.empty(IMAGE.shape, np.float32)
    first = repeated(image, out).tolist()
    with mock.patch.object(call.Call, "__init__"), mock.patch.object(resident, "canonical", None):
        assert repeated(image, out).tolist() == first
        call.Call.__init__.assert_not_called()


@pytest.mark.parametrize(
    ("good", "bad"), [(3, 3.0), (1, True), ((3, 1), (3, True)), ([3, 3], [3, 3.0])]
)
def test_an_equal_value_of_another_type_is_still_refused(good, bad):
    gf.mean(IMAGE, good)
    with pytest.raises(TypeError, match="integer"):
        gf.mean(IMAGE, bad)


def test_the_sign_of_a_zero_counts(run):
    for cval in 0.0, -0.0, np.float32(0), np.float32(-0.0):
        result = run("minimum", np.ones(3), mode="constant", cval=cval)
        assert np.signbit(result[0]) == np.signbit(cval)


def test_an_argument_that_changed_in_place_counts(xp):
    for weights in np.array([0.0, 1, 0]), xp.array([0.0, 1, 0]), [0, 1, 0]:
        assert gf.correlate(xp.ones(2), weights).tolist() == [1, 1]
        weights[1] = 2
        assert gf.correlate(xp.ones(2), weights).tolist() == [2, 2]


def test_arrays_of_one_shape_may_differ_in_all_else(xp):
    image = random_image((8, 8), "uint8")
    expected = gf.median(image, backend="numpy").tolist()
    for _ in range(2):
        unaligned = xp.asarray(np.append(image[0, 0], image))[1:].reshape(8, 8)
        for source in xp.array(image), xp.asarray(image.T.copy()).T, unaligned:
            for out in None, xp.empty_like(source), xp.empty((8, 8), np.uint8).T:
                assert gf.median(source, out=out).tolist() == expected
            assert gf.median(source, out=source).tolist() == expected


def test_a_read_only_out_is_refused_after_a_writable_one():
    out = np.empty_like(IMAGE)
    gf.mean(IMAGE, out=out)
    out.flags.writeable = False
    with pytest.raises(ValueError, match="read-only"):
        gf.mean(IMAGE, out=out)


def test_a_warning_comes_each_time_and_names_the_caller(xp):
    for _ in range(2):
        with pytest.warns(UserWarning, match="ignoring size") as caught:
            gf.ndimage.median_filter(xp.asarray(IMAGE), 3, WEIGHTS)
        assert caught[0].filename == __file__


def test_the_cache_is_bounded_and_keeps_no_array():
    image, out = IMAGE.copy(), IMAGE.copy()
    gf.mean(image, 4, out=out), gf.ndimage.sobel(image, output=out)
    alive = weakref.ref(image), weakref.ref(out)
    del image, out
    gc.collect()
    assert [array() for array in alive] == [None, None]
    for width in range(1, repeats._routines.most + 9):
        assert_identical(gf.maximum(np.ones(width), backend="numpy"), np.ones(width))
    assert len(repeats._routines) == repeats._routines.most


def test_a_filter_with_a_guide_is_recorded_once_and_keeps_no_array():
    guide, valid = IMAGE[::-1].copy(), IMAGE.min() < IMAGE
    expected = gf.guided(IMAGE.astype(float), 3, eps=9, guide=IMAGE, valid=IMAGE.max() > IMAGE)
    gf.guided(IMAGE, 3, eps=9, guide=guide, valid=valid)
    with mock.patch.object(composing, "Composer", None):
        result = gf.guided(IMAGE, 3, eps=9, guide=IMAGE, valid=IMAGE.max() > IMAGE)
    np.testing.assert_allclose(result, expected, rtol=1e-6)
    alive = weakref.ref(guide), weakref.ref(valid)
    del guide, valid
    gc.collect()
    assert [array() for array in alive] == [None, None]


def test_a_recording_serves_no_other_call():
    arguments = {"size": 3, "eps": 9, "guide": IMAGE[::-1]}
    changes = [{}, {"eps": 90}, {"guide": IMAGE > 0}, {"valid": IMAGE > 0}, {"nodata": IMAGE[1, 1]}]
    results = {gf.guided(IMAGE, **arguments | change).tobytes() for change in changes}
    assert len(results) == len(changes)
