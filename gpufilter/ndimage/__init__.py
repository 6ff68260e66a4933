"""All of `scipy.ndimage`, with its signatures and its numbers, for NumPy and CuPy arrays.

The filters and the flat morphology run on gpufilter's engines. As in SciPy, all axes are filtered
by default, and integer results are truncated. Every other function is SciPy's, or cupyx's for an
array on a GPU.
"""

from typing import Any as _Any

from . import _delegation
from ._binary import binary_closing, binary_dilation, binary_erosion, binary_opening  # noqa: F401
from ._grey import (  # noqa: F401
    black_tophat,
    grey_closing,
    grey_dilation,
    grey_erosion,
    grey_opening,
    morphological_gradient,
    white_tophat,
)
from ._linear import (  # noqa: F401
    convolve,
    convolve1d,
    correlate,
    correlate1d,
    gaussian_filter,
    gaussian_filter1d,
    gaussian_gradient_magnitude,
    gaussian_laplace,
    laplace,
    prewitt,
    sobel,
    uniform_filter,
    uniform_filter1d,
)
from ._order import (  # noqa: F401
    maximum_filter,
    maximum_filter1d,
    median_filter,
    minimum_filter,
    minimum_filter1d,
    percentile_filter,
    rank_filter,
)

_OWN = [
    "binary_closing",
    "binary_dilation",
    "binary_erosion",
    "binary_opening",
    "black_tophat",
    "convolve",
    "convolve1d",
    "correlate",
    "correlate1d",
    "gaussian_filter",
    "gaussian_filter1d",
    "gaussian_gradient_magnitude",
    "gaussian_laplace",
    "grey_closing",
    "grey_dilation",
    "grey_erosion",
    "grey_opening",
    "laplace",
    "maximum_filter",
    "maximum_filter1d",
    "median_filter",
    "minimum_filter",
    "minimum_filter1d",
    "morphological_gradient",
    "percentile_filter",
    "prewitt",
    "rank_filter",
    "sobel",
    "uniform_filter",
    "uniform_filter1d",
    "white_tophat",
]
__all__ = sorted([*_OWN, *_delegation.NAMES])


def __getattr__(name: str) -> _Any:
    found = None
    if name in _delegation.NAMES:
        found = _delegation.delegate(name)
    elif not name.startswith("_"):  # a newer function, or one of SciPy's deprecated submodules
        found = _delegation.in_scipy(name)
        found = _delegation.delegate(name) if callable(found) else found
    if found is None:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return globals().setdefault(name, found)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
