"""How close an image is to a reference. Each takes NumPy or CuPy arrays, and returns a float."""

from __future__ import annotations

import math as _math

import numpy as _np

from . import _canny, _checks
from ._arrays import containers as _containers
from ._arrays import native as _native
from ._backends import samples as _samples
from ._work import Array as _Array

__all__ = ["edge_count_ratio", "edge_iou", "mse", "psnr"]


def mse(reference: _Array, image: _Array) -> float:
    """Measure the mean squared difference.

    Parameters
    ----------
    reference, image : array
        The clean image and the one to judge, of one shape.

    Returns
    -------
    float
        It is computed in float64.
    """
    reference, image = _pair(reference, image)
    with _native.device_of(reference), _np.errstate(invalid="ignore", over="ignore"):
        difference = reference.astype(_np.float64) - _native.moved_to(reference, image)
        return float((difference * difference).mean())


def psnr(reference: _Array, image: _Array, *, data_range: float | None = None) -> float:
    """Measure the peak signal-to-noise ratio.

    Parameters
    ----------
    reference, image : array
        The clean image and the one to judge, of one shape.
    data_range : float, optional
        The distance from black to white. By default it is that of the reference's integer type,
        or 1.

    Returns
    -------
    float
        In dB, and infinite for equal images.
    """
    reference, image = _pair(reference, image)
    peak, error = _range_of(reference.dtype, data_range)[1], mse(reference, image)
    return _math.inf if error == 0 else 20 * _math.log10(peak) - 10 * _math.log10(error)


def edge_iou(reference: _Array, image: _Array, *, data_range: float | None = None) -> float:
    """Measure how well the Canny edges of two images coincide.

    Samples are scaled to 8 bits, and the thresholds on the Sobel magnitude ``abs(x) + abs(y)`` are
    50 and 150. A last axis of up to 4 is taken for colour channels.

    Parameters
    ----------
    reference, image : array
        The clean image and the one to judge, of one shape.
    data_range : float, optional
        The distance from black to white. By default it is that of the reference's integer type,
        or 1.

    Returns
    -------
    float
        The intersection of the edges over their union, or 1 if neither image has any.
    """
    return _canny.overlap(*_edge_maps(reference, image, data_range))


def edge_count_ratio(reference: _Array, image: _Array, *, data_range: float | None = None) -> float:
    """Compare the numbers of edge pixels, which are found as in `edge_iou`.

    Parameters
    ----------
    reference, image : array
        The clean image and the one to judge, of one shape.
    data_range : float, optional
        The distance from black to white. By default it is that of the reference's integer type,
        or 1.

    Returns
    -------
    float
        The image's number over the reference's. Blur lowers it, and noise raises it.
    """
    return _canny.count_ratio(*_edge_maps(reference, image, data_range))


def _pair(reference: _Array, image: _Array) -> tuple[_Array, _Array]:
    reference, image = _adopted("reference", reference), _adopted("image", image)
    _checks.sample_type("the reference", reference.dtype)
    _checks.sample_type("the image", image.dtype)
    if reference.shape != image.shape:
        raise ValueError(f"the shapes differ: {reference.shape} and {image.shape}")
    if reference.size == 0:
        raise ValueError("the images are empty")
    return reference, image


def _adopted(name: str, value: _Array) -> _Array:
    if _containers.kind_of(value).meaning(value).missing_values:
        raise TypeError(f"{name} has a _FillValue, and metrics cannot leave samples out")
    return _containers.adopt(name, value)


def _range_of(dtype: _np.dtype, data_range: float | None) -> tuple[float, float]:
    """Black, and the distance from it to white."""
    if data_range is not None:
        return 0, _checks.positive("data_range", data_range)
    low, high = _samples.limits(dtype) if dtype.kind in "iu" else (0, 1)
    return low, high - low


def _edge_maps(reference: _Array, image: _Array, data_range: float | None) -> list[_np.ndarray]:
    pair = [_native.download(array) for array in _pair(reference, image)]
    if pair[0].ndim < 2:
        raise ValueError(f"edges need two axes, and the shape is {pair[0].shape}")
    black, span = _range_of(pair[0].dtype, data_range)
    return [_canny.edges((array.astype(_np.float32) - black) * (255 / span)) for array in pair]
