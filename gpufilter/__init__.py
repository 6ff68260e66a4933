"""Fast, exact spatial image filters on CUDA, on SIMD CPUs and on plain NumPy."""

from typing import TYPE_CHECKING, Any

from . import _forking
from ._backends import BackendUnavailableError, available_backends
from ._filters.classes import majority
from ._filters.detail import difference_of_gaussians, unsharp_mask
from ._filters.edges import (
    bilateral,
    conditional_difference_mean,
    gradient_weighted_mean,
    rotating_mask_mean,
)
from ._filters.footprints import disc
from ._filters.guided import guided
from ._filters.impulses import adaptive_median, directional_impulse, inpaint_impulses
from ._filters.linear import binomial, convolve, correlate, gaussian
from ._filters.means import (
    conditional_range_mean,
    contraharmonic_mean,
    geometric_mean,
    harmonic_mean,
    integral_image,
    mean,
    mmse,
    variance,
)
from ._filters.moments import lee, std, threshold_sauvola
from ._filters.morphology import (
    black_tophat,
    closing,
    morphological_gradient,
    opening,
    white_tophat,
)
from ._filters.order import alpha_trimmed_mean, maximum, median, midpoint, minimum, percentile, rank
from ._filters.outliers import hampel, remove_outliers
from ._filters.patches import non_local_means
from ._threads import set_num_threads

if TYPE_CHECKING:
    from . import metrics, ndimage, noise
    from ._batches.chain import Chain
    from ._batches.stream import stream
    from ._devices import devices

__version__ = "0.1.0"

__all__ = [
    "BackendUnavailableError",
    "Chain",
    "__version__",
    "adaptive_median",
    "alpha_trimmed_mean",
    "available_backends",
    "bilateral",
    "binomial",
    "black_tophat",
    "closing",
    "conditional_difference_mean",
    "conditional_range_mean",
    "contraharmonic_mean",
    "convolve",
    "correlate",
    "devices",
    "difference_of_gaussians",
    "directional_impulse",
    "disc",
    "gaussian",
    "geometric_mean",
    "gradient_weighted_mean",
    "guided",
    "hampel",
    "harmonic_mean",
    "inpaint_impulses",
    "integral_image",
    "lee",
    "majority",
    "maximum",
    "mean",
    "median",
    "metrics",
    "midpoint",
    "minimum",
    "mmse",
    "morphological_gradient",
    "ndimage",
    "noise",
    "non_local_means",
    "opening",
    "percentile",
    "rank",
    "remove_outliers",
    "rotating_mask_mean",
    "set_num_threads",
    "std",
    "stream",
    "threshold_sauvola",
    "unsharp_mask",
    "variance",
    "white_tophat",
]

# Imported on first use, so that a script which only filters starts sooner.
_SUBMODULES = ("metrics", "ndimage", "noise")
_HOMES = {"Chain": "._batches.chain", "stream": "._batches.stream", "devices": "._devices"}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _SUBMODULES:
            return _forking.imported(f".{name}", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        found = globals()[name] = getattr(_forking.imported(_HOMES[name], __name__), name)
        return found


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
