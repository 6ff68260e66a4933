"""A stream of host images through a filter."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from .. import _backends, _checks
from .._arrays import containers
from .._backends import BackendName
from .._devices import Device
from .._work import Array
from .chain import Chain, Filter


def stream(
    images: Iterable[Array],
    filter: Filter,
    *,
    backend: BackendName = "auto",
    devices: Iterable[int | Device] | None = None,
) -> Iterator[np.ndarray]:
    """Filter any number of host arrays in bounded memory, and yield the results in order.

    On GPUs, uploads, kernels and downloads overlap. If `filter` is made of gpufilter's own filters,
    small images of one shape share a launch, and an image too large for a device is tiled; any
    other callable gets one whole CuPy array at a time.

    Parameters
    ----------
    images : iterable of arrays
        Shapes and dtypes may differ. It is read a few images ahead of the results.
    filter : callable
        A filter, a `functools.partial` of one, a `Chain`, or any function of an array.
    backend : {"auto", "cuda", "cpu", "numpy"}
        "auto" means every visible GPU, or else the CPU.
    devices : iterable of int or Device, optional
        The GPUs to use.

    Returns
    -------
    iterator of numpy.ndarray
        One result for each image.
    """
    _checks.choice("backend", backend, _backends.CHOICES)
    if not callable(filter):
        raise TypeError(f"filter must be callable, not {filter!r}")
    if devices is not None and backend not in ("auto", "cuda"):
        raise ValueError(f"devices are GPUs, which the {backend} backend does not use")
    if backend == "auto" and (devices is not None or _backends.has_gpu_for_batches()):
        backend = "cuda"
    hosted = map(_host_array, images)
    if backend != "cuda":
        _backends.choose(backend, on_gpu=False)
        chain = Chain(filter)
        return (chain(image, backend=backend) for image in hosted)
    numbers = _device_numbers(devices)
    from .pipeline import through_devices

    return through_devices(hosted, filter, numbers)


def _host_array(image: Array) -> np.ndarray:
    if containers.is_on_gpu(image):
        raise TypeError("stream takes host arrays: call the filter itself on one that is on a GPU")
    if containers.kind_of(image).meaning(image).missing_values:
        raise TypeError("stream would lose an image's _FillValue: pass its .values, and nodata=")
    array = containers.adopt("image", image)
    _checks.sample_type("the image", array.dtype)
    return array


def _device_numbers(devices: Iterable[int | Device] | None) -> list[int]:
    visible = _backends.usable_devices()
    numbers = [
        _checks.integer("a device", getattr(d, "id", d))
        for d in (visible if devices is None else devices)
    ]
    if not numbers or not set(numbers) <= set(visible):
        raise ValueError(f"devices must be some of {list(visible)}, not {numbers}")
    return numbers
