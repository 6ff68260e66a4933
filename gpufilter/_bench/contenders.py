"""Our backends and the other libraries, each as a function from a batch to its results."""

from __future__ import annotations

import functools
import importlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import _backends
from .._work import Array
from .cases import Case

# Fills its second argument if it can. Returns the results, as an array or one for each image.
Runner = Callable[[Array, Array], Any]


_REASONS_TO_INSTALL = {
    "cuCIM": "cucim-cu12 or cucim-cu13, the fastest on a GPU",
    "OpenCV": "opencv-python-headless, the fastest on a CPU",
    "DIPlib": "diplib, for large medians beyond 8 bits",
    "SciPy": "scipy, the usual reference",
}


class Contender(NamedTuple):
    name: str
    on_gpu: bool
    runner_for: Callable[[Case], Runner | None]  # None where it has no such filter


def installed() -> list[Contender]:
    found = [
        Contender(f"gpufilter {name}", name == "cuda", functools.partial(_ours, name))
        for name in _backends.available_backends()
    ]
    for name, module, on_gpu, adapter in _PEERS:
        if on_gpu and not _backends.is_available("cuda"):
            continue
        try:
            library = importlib.import_module(module)
        except ImportError:
            continue
        found.append(Contender(name, on_gpu, functools.partial(adapter, library)))
    return found


def worth_installing(present: list[Contender]) -> list[str]:
    """The missing peers that could run here, each with its package."""
    has_gpu = any(contender.on_gpu for contender in present)
    missing = {name for name, _, on_gpu, _ in _PEERS if has_gpu or not on_gpu}
    missing -= {contender.name for contender in present}
    return [f"{name} ({why})" for name, why in _REASONS_TO_INSTALL.items() if name in missing]


def _ours(backend: str, case: Case) -> Runner:
    function = case.function(backend)
    return lambda images, out: function(images, out=out)


def _each(function: Callable[[Array, Array], Any] | None) -> Runner | None:
    return None if function is None else lambda images, out: list(map(function, images, out))


def _opencv(cv2: Any, case: Case) -> Runner | None:
    k, given, border = case.window, case.arguments, {"borderType": cv2.BORDER_REFLECT}
    box = np.ones((k, k), np.uint8)
    row = np.poly(-np.ones(k - 1)) / 2.0 ** (k - 1) if k < 1000 else None
    functions = {
        "mean": lambda a, out: cv2.blur(a, (k, k), out, **border),
        "gaussian": lambda a, out: cv2.GaussianBlur(a, (k, k), case.sigma, out, **border),
        "binomial": lambda a, out: cv2.sepFilter2D(a, -1, row, row, out, **border),
        "correlate": lambda a, out: cv2.filter2D(a, -1, given["weights"], out, **border),
        "minimum": lambda a, out: cv2.erode(a, box, out, **border),
        "maximum": lambda a, out: cv2.dilate(a, box, out, **border),
        "integral_image": lambda a, out: cv2.integral(a, sdepth=cv2.CV_64F)[1:, 1:],
    }
    if k % 2 and (case.dtype == "uint8" or (k <= 5 and case.dtype != "float64")):
        functions["median"] = lambda a, out: cv2.medianBlur(a, k, out)
    if k % 2 and case.dtype in ("uint8", "float32") and hasattr(cv2, "ximgproc"):
        functions["guided"] = lambda a, out: cv2.ximgproc.guidedFilter(a, a, k // 2, given["eps"])
    if case.dtype in ("uint8", "float32"):
        functions["bilateral"] = lambda a, out: cv2.bilateralFilter(
            a, k, given["sigma_range"], given["sigma_spatial"], out, **border
        )
    return None if case.dtype in ("int8", "int32") else _each(functions.get(case.filter))


def _diplib(dip: Any, case: Case) -> Runner | None:
    box = dip.Kernel([case.window] * 2, "rectangular")
    functions = {
        "mean": lambda a: dip.Uniform(a, box),
        "gaussian": lambda a: dip.GaussFIR(a, [case.sigma], truncation=4),
        "minimum": lambda a: dip.Erosion(a, dip.SE(case.window, "rectangular")),
        "maximum": lambda a: dip.Dilation(a, dip.SE(case.window, "rectangular")),
        "median": lambda a: dip.MedianFilter(a, box),
    }
    if case.filter not in functions or case.window % 2 == 0:
        return None
    return _each(lambda image, out: np.asarray(functions[case.filter](image)))


def _ndimage(ndi: Any, case: Case) -> Runner | None:
    given, is_scipy = case.arguments, ndi.__name__.startswith("scipy")
    if case.filter == "mmse" and is_scipy and case.dtype.startswith("float"):
        wiener = importlib.import_module("scipy.signal").wiener
        return _each(lambda a, out: wiener(a, case.window))
    batch_axes = int(case.batch > 1)  # a third axis would double cupyx's work on one image
    size = (1,) * batch_axes + (case.window,) * 2
    xp = np if is_scipy else _backends.load("cuda").xp
    weights = xp.asarray(given["weights"].reshape(size)) if "weights" in given else None
    functions = {
        "mean": lambda a, out: ndi.uniform_filter(a, size, out),
        "gaussian": lambda a, out: ndi.gaussian_filter(
            a, (0,) * batch_axes + (case.sigma,) * 2, output=out
        ),
        "correlate": lambda a, out: ndi.correlate(a, weights, out),
        "convolve": lambda a, out: ndi.convolve(a, weights, out),
        "minimum": lambda a, out: ndi.minimum_filter(a, size, output=out),
        "maximum": lambda a, out: ndi.maximum_filter(a, size, output=out),
        "median": lambda a, out: ndi.median_filter(a, size, output=out),
        "rank": lambda a, out: ndi.rank_filter(a, given["rank"], size, output=out),
        "percentile": lambda a, out: ndi.percentile_filter(a, given["q"], size, output=out),
    }
    function = functions.get(case.filter)
    return function if batch_axes else _each(function)


def _cucim(skimage: Any, case: Case) -> Runner | None:
    filters, morphology = (
        importlib.import_module(f"{skimage.__name__}.{name}") for name in ("filters", "morphology")
    )
    box = (case.window,) * 2
    private = f"{skimage.__name__}._vendored.ndimage"  # no public function has its mean
    functions = {
        "mean": lambda a, out: importlib.import_module(private).uniform_filter(a, box, out),
        "gaussian": lambda a, out: filters.gaussian(
            a, case.sigma, mode="reflect", preserve_range=True
        ),
        "median": lambda a, out: filters.median(a, box, mode="reflect"),
        "minimum": lambda a, out: morphology.erosion(a, box),
        "maximum": lambda a, out: morphology.dilation(a, box),
    }
    return _each(functions.get(case.filter))


_PEERS: list[tuple[str, str, bool, Callable[[Any, Case], Runner | None]]] = [
    ("cupyx", "cupyx.scipy.ndimage", True, _ndimage),
    ("cuCIM", "cucim.skimage", True, _cucim),
    ("OpenCV", "cv2", False, _opencv),
    ("DIPlib", "diplib", False, _diplib),
    ("SciPy", "scipy.ndimage", False, _ndimage),
]
