"""`gpufilter.ndimage` against SciPy, on seeded random calls, and under scikit-image's own tests."""

import os
import re

import numpy as np
import pytest
import scipy.ndimage
from support import MODES, assert_identical, random_image, run_python

import gpufilter as gf
from gpufilter import _backends

TYPES = ("uint8", "int16", "uint16", "int32", "float32", "float64")


class Draw:
    """The image and the arguments of one random call."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        shape = rng.integers(5, 12, rng.integers(1, 4))
        dtype = self.one_of(*TYPES)
        self.image = random_image(shape, "int16" if dtype == "int32" else dtype, seed).astype(dtype)
        if rng.random() < 0.3:  # sums that are nearly whole
            self.image[...] = self.image.flat[0]
        self.axes = tuple(rng.permutation(len(shape))[: rng.integers(1, len(shape) + 1)].tolist())
        self.sizes = rng.integers(1, 6, len(self.axes)).tolist()
        self.common = {"mode": self.one_of(*MODES), "cval": self.one_of(0, 3, 7.0)}
        self.common["output"] = self.one_of(None, None, *TYPES)

    def one_of(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def each(self, *choices):
        return [self.one_of(*choices) for _ in self.axes]

    def origins(self, sizes):
        return [int(self.rng.integers(-(k // 2), (k + 1) // 2)) for k in sizes]

    def kernel_origins(self):
        """A kernel lies on the axes in rising order. Origins follow `axes`, unless that has all."""
        origins = self.origins(self.sizes)
        if len(self.axes) == self.image.ndim:
            return origins
        return [origins[sorted(self.axes).index(axis)] for axis in self.axes]

    def weights(self, sizes):
        weights = self.rng.normal(size=sizes)
        return self.one_of(
            weights,
            weights + np.flip(weights),
            weights - np.flip(weights),
            np.rint(3 * weights),
            np.full(sizes, 1 / np.prod(sizes)),
        )

    def arguments(self, name):
        line = {"axis": self.axes[0], "origin": self.origins(self.sizes)[0]}
        boxed = {"axes": self.axes, "size": self.sizes, "origin": self.origins(self.sizes)}
        laid = {"axes": self.axes, "origin": self.kernel_origins()}
        if name in ("correlate1d", "convolve1d"):
            return line | {"weights": self.weights(self.sizes[:1])}
        if name in ("correlate", "convolve"):
            return laid | {"weights": self.weights(self.sizes)}
        if name == "gaussian_filter1d":
            return {
                "axis": self.axes[0],
                "sigma": self.one_of(0.7, 2),
                "order": self.one_of(0, 1, 2),
            }
        if name.endswith("1d"):
            return line | {"size": self.sizes[0]}
        if name == "uniform_filter":
            return boxed | {"mode": self.each(*MODES)}
        if name == "gaussian_filter":
            own = {"sigma": self.each(0, 0.6, 1), "order": self.each(0, 0, 1, 2)}
            return own | {"axes": self.axes, "mode": self.each(*MODES)}
        if name == "gaussian_laplace":
            return {"axes": self.axes, "sigma": self.each(0.6, 1), "mode": self.each(*MODES)}
        if name == "gaussian_gradient_magnitude":  # SciPy's smooths the other axes too
            return {"axes": self.rng.permutation(self.image.ndim).tolist(), "sigma": 0.8}
        if name in ("sobel", "prewitt"):
            return {"axis": self.axes[0]}
        if name == "laplace":
            return {"axes": self.axes, "mode": self.each(*MODES)}
        footprint = self.rng.random(self.sizes) < 0.7
        footprint.flat[0] = True
        footprint |= self.image.ndim == 1  # there, SciPy's rank filters overlook the holes
        if name.startswith("binary"):
            mask = self.one_of(None, self.rng.random(self.image.shape) < 0.7)
            own = {"iterations": self.one_of(1, 1, 2, 40), "border_value": self.one_of(0, 1)}
            self.image, self.common = self.image * (self.rng.random(self.image.shape) < 0.7), {}
            shaped = self._for_mirroring(laid) | {"structure": footprint, "brute_force": True}
            return own | self.one_of(shaped, shaped, {"axes": self.axes}) | {"mask": mask}
        if name.startswith(("grey", "white", "black", "morph")):
            self.common["output"] = self.one_of(None, "float64")
            is_box = footprint.all() or self.rng.random() < 0.5
            return boxed if is_box else self._for_mirroring(laid) | {"footprint": footprint}
        own = {"rank_filter": {"rank": -1}, "percentile_filter": {"percentile": 30}}.get(name, {})
        is_extreme = name in ("minimum_filter", "maximum_filter")
        if is_extreme and (footprint.all() or self.rng.random() < 0.5):
            return boxed
        if footprint.all() and len(self.axes) < self.image.ndim:
            laid["origin"] = 0
        return own | laid | {"footprint": footprint}

    def _for_mirroring(self, laid):
        """On unsorted axes, SciPy mirrors an origin by another axis's side, and may overrun."""
        return laid if list(self.axes) == sorted(self.axes) else {"axes": sorted(self.axes)}


def on(backend, xp, name, image, *args, **arguments):
    with _backends.preferring(backend):
        result = getattr(gf.ndimage, name)(xp.asarray(image), *args, **arguments)
    return result if xp is np else result.get()


@pytest.mark.parametrize("name", gf.ndimage._OWN)
def test_random_calls_give_scipys_results(backend, xp, name, request):
    """Each call compiles on the GPU, and for the CPU's special kernels, so those get few."""
    compiles_each = backend == "cuda" or "special" in request.node.name
    draws = 3 if compiles_each else int(os.environ.get("GPUFILTER_DRAWS", 40))
    is_composed = name.startswith(("b", "gr", "w", "mo"))  # of the minimum and the maximum
    for seed in range(draws // 3 if is_composed and backend != "numpy" else draws):
        draw = Draw([seed, len(name), ord(name[0])])
        own = draw.arguments(name)
        arguments = draw.common | own
        output = np.dtype(arguments.get("output") or draw.image.dtype)
        wraps = output.kind != "f" and not np.can_cast(draw.image.dtype, output)
        if "magnitude" in name and output.kind == "i":
            continue  # its squares wrap, and their root is NaN
        if name.startswith("uniform") and output.kind != "f" and output != draw.image.dtype:
            continue  # SciPy's running sum of floats drifts across whole numbers
        if name.startswith(("minimum", "maximum", "rank")) and wraps:
            continue  # SciPy wraps after the first axis, and then orders the wrapped values
        if name.startswith(("median", "rank", "perc")) and draw.image.ndim == 1:
            arguments["output"], output = None, draw.image.dtype  # SciPy would not convert to it
        theirs = getattr(scipy.ndimage, name)(draw.image, **arguments)
        ours = on(backend, xp, name, draw.image, **arguments)
        assert ours.dtype == theirs.dtype
        is_large_and_separable = np.size(arguments.get("weights", 0)) > 49
        is_running = name.startswith("uniform") or is_large_and_separable
        share = {"float32": 1e-5, "float64": 1e-13 * is_running}.get(output.name, 0)
        if name.startswith(("m", "r", "pe", "b", "gr", "w")):
            share = 0
        scale = max(abs(draw.image.astype(float)).max(), abs(theirs.astype(float)).max(), 7)
        np.testing.assert_allclose(
            ours,
            theirs,
            rtol=0,
            atol=10 * share * scale,
            err_msg=f"{seed}: {draw.image.dtype} {arguments}",
        )


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_blank_image_has_no_slope(backend, xp, dtype):
    for order in (0, 1), (1, 0), (1, 1):
        assert not on(backend, xp, "gaussian_filter", np.full((3, 3), 255, dtype), 2, order).any()


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("sigma", [1.5, (9, 5), (0.5, 150)])
def test_a_mirrored_image_gives_the_mirrored_result(backend, xp, dtype, sigma):
    image = random_image((21, 43), dtype)
    result = on(backend, xp, "gaussian_filter", image, sigma)
    np.testing.assert_allclose(result, scipy.ndimage.gaussian_filter(image, sigma), atol=1e-3)
    for axis in 0, 1:
        mirrored = on(backend, xp, "gaussian_filter", np.flip(image, axis).copy(), sigma)
        assert_identical(np.flip(mirrored, axis), result)


def test_a_gaussian_of_bytes_is_truncated_after_each_axis(backend, xp):
    image = random_image((40, 60), "uint8")
    image[:20] = np.arange(60) // 15 * 85
    ours = on(backend, xp, "gaussian_filter", image, 1)
    assert_identical(ours, scipy.ndimage.gaussian_filter(image, 1))


def test_an_even_kernel_on_unsorted_axes(backend, xp):
    volume, weights = random_image((3, 5, 7), "float64"), random_image((2, 3), "float64")
    ours = on(backend, xp, "convolve", volume, weights, axes=(2, 1))
    assert_identical(ours, scipy.ndimage.convolve(volume, weights, axes=(2, 1)))


def test_huge_floats_do_not_overflow_in_pairs(backend, xp):
    image = np.full((4, 5), 3e38, np.float32)
    np.testing.assert_allclose(on(backend, xp, "gaussian_filter", image, 1), image, rtol=1e-6)


def test_a_kernel_of_zeros_gives_zeros(backend, xp):
    image = np.array([[np.nan, 1]])
    ours = on(backend, xp, "correlate", image, np.zeros((2, 2)))
    assert_identical(ours, scipy.ndimage.correlate(image, np.zeros((2, 2))))


SCIKIT_IMAGE_TESTS = [
    *(
        f"filters.tests.test_{name}"
        for name in ("edges", "gaussian", "median", "ridges", "unsharp_mask")
    ),
    *(f"feature.tests.test_{name}" for name in ("blob", "canny", "corner", "peak")),
]


@pytest.mark.slow
def test_scikit_images_own_tests():
    modules = [f"skimage.{name}" for name in SCIKIT_IMAGE_TESTS]
    options = (
        "-m",
        "pytest",
        "-q",
        "-c",
        os.devnull,
        "-p",
        "no:cacheprovider",
        "-p",
        "no:zarr",
        "-p",
        "scipy_suite",
    )
    output = run_python(*options, "--pyargs", *modules).stdout
    assert int(re.search(r"(\d+) passed", output)[1]) > 300
