"""Fast, exact spatial image filters on CUDA, on SIMD CPUs and on plain NumPy."""

from ._backends import BackendUnavailableError, available_backends
from ._devices import devices
from ._filters.linear import binomial, gaussian
from ._filters.means import mean
from ._filters.order import maximum, median, minimum
from ._threads import set_num_threads

__version__ = "0.1.0"

__all__ = [
    "BackendUnavailableError",
    "__version__",
    "available_backends",
    "binomial",
    "devices",
    "gaussian",
    "maximum",
    "mean",
    "median",
    "minimum",
    "set_num_threads",
]
