"""The functions of `scipy.ndimage` that we do not compute: SciPy's, or cupyx's for GPU arrays."""

from __future__ import annotations

import functools
import importlib
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _forking
from .._arrays import containers, native

NAMES = (
    "affine_transform", "binary_fill_holes", "binary_hit_or_miss", "binary_propagation",
    "center_of_mass", "distance_transform_bf", "distance_transform_cdt", "distance_transform_edt",
    "extrema", "find_objects", "fourier_ellipsoid", "fourier_gaussian", "fourier_shift",
    "fourier_uniform", "generate_binary_structure", "generic_filter", "generic_filter1d",
    "generic_gradient_magnitude", "generic_laplace", "geometric_transform", "histogram",
    "iterate_structure", "label", "labeled_comprehension", "map_coordinates", "maximum",
    "maximum_position", "mean", "median", "minimum", "minimum_position", "morphological_laplace",
    "rotate", "shift", "spline_filter", "spline_filter1d", "standard_deviation", "sum",
    "sum_labels", "value_indices", "variance", "vectorized_filter", "watershed_ift", "zoom",
)  # fmt: skip
# cupyx wants these on the GPU, and `generate_binary_structure` makes them on the host.
_SMALL_ARRAYS = ("structure", "structure1", "structure2", "footprint", "matrix", "index")


def in_scipy(name: str) -> Any:
    """None if it has no such name, or is not installed."""
    try:
        return getattr(_forking.imported("scipy.ndimage"), name, None)
    except ImportError:
        return None


@functools.cache
def delegate(name: str) -> Callable[..., Any]:
    on_host = in_scipy(name)

    def call(*args: Any, **kwargs: Any) -> Any:
        for value in (*args, *kwargs.values()):
            if containers.is_on_gpu(value):
                return _in_cupyx(name, value, args, kwargs)
        if on_host is None:
            raise ImportError(f"ndimage.{name} is SciPy's to compute: pip install --upgrade scipy")
        return on_host(*args, **kwargs)

    if on_host is not None:
        functools.update_wrapper(call, on_host)
    call.__module__, call.__name__, call.__qualname__ = "gpufilter.ndimage", name, name
    return call


def _in_cupyx(name: str, first: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """`first` is the first argument that is on a GPU. Array results are of its kind."""
    function = getattr(importlib.import_module("cupyx.scipy.ndimage"), name, None)
    if function is None:
        raise NotImplementedError(f"cupyx has no ndimage.{name}: move the arrays to the host")
    bound = inspect.signature(function).bind(*args, **kwargs)
    with containers.in_stream_order(first):
        model, originals = containers.adopt("input", first), {}
        with native.device_of(model):
            for key, value in bound.arguments.items():
                if containers.is_on_gpu(value):
                    bound.arguments[key] = containers.adopt(key, value)
                    originals[id(bound.arguments[key])] = value
                elif key in _SMALL_ARRAYS and isinstance(value, np.ndarray | list):
                    bound.arguments[key] = native.upload(native.namespace(model), np.asarray(value))
            result = function(*bound.args, **bound.kwargs)

        def restored(part: Any) -> Any:
            if id(part) in originals:
                return originals[id(part)]
            return containers.restore(first, part) if native.on_gpu(part) else part

        return tuple(map(restored, result)) if type(result) is tuple else restored(result)
