"""The three backends behind one protocol. None is imported before it is needed."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import importlib
import sys
import threading
import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, Literal, Protocol, TypeAlias

from .. import _forking
from .._arithmetic import Program
from .._work import Array, Job, Operation, PatchSearch, Reduction, Selection, Stencil
from .cosines import Accuracy

BackendName: TypeAlias = Literal["auto", "cuda", "cpu", "numpy"]
NAMES = ("cuda", "cpu", "numpy")
CHOICES = ("auto", *NAMES)
_REMEDIES = {
    "cuda": "It needs an NVIDIA GPU, its driver, and gpufilter's cuda12 or cuda13 extra",
    "cpu": "It needs a working llvmlite: pip install --upgrade llvmlite",
    "numpy": "Reinstall NumPy",
}


_DRIVER = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"


class BackendUnavailableError(RuntimeError):
    """The named backend cannot run here. The message says why, and what to install."""

    __module__ = "gpufilter"


class UnusableGpuError(RuntimeError):
    """There is a GPU, but we cannot compile for it."""


class _Failure(str):
    """Why a backend does not load."""

    is_surprising = False  # to the owner of a GPU


Prepared: TypeAlias = Callable[..., None]
"""A finished launch. It takes arrays in the order in which its engine was shown them.

Any arrays will do that have the same size, types, device and alignment, whatever their shape.
"""


class Backend(Hashable, Protocol):
    """The engines. Arrays are canonical, not empty, and never overlap."""

    xp: Any  # the backend's array module
    reads_masks: bool  # whether it prepares masked reductions and selections
    sorts_every_window: bool  # for a large majority, which then costs its area
    gains_by_bands: bool  # whether its stages are faster on a band of rows that fits the cache
    transforms: bool  # whether large kernels go through Fourier transforms
    longest_float32_weights: int  # up to it, weighing every tap beats a sweep in float64

    def prepare_reduction(
        self, job: Job[Reduction], source: Array, result: Array, *values: Array
    ) -> Prepared:
        """`values` may replace the formula's parameter with one for each image of the batch."""

    def prepare_selection(self, job: Job[Selection], source: Array, result: Array) -> Prepared: ...

    def prepare_stencil(
        self, job: Job[Stencil], source: Array, result: Array, *others: Array
    ) -> Prepared:
        """`others` are the formula's further sources."""

    def prepare_patch_search(self, job: Job[PatchSearch], source: Array, result: Array) -> Prepared:
        """For two or three filtered axes."""

    def prepare_arithmetic(
        self,
        program: Program,
        numbers: Sequence[Any],
        sources: Sequence[Array],
        results: Sequence[Array],
    ) -> Prepared:
        """The arrays have one size and any shape, and a result may be one of the sources."""

    def copy(self, source: Array, target: Array) -> None:
        """As an assignment would. The arrays have one shape, and any strides and byte order."""

    # These three do several steps in one pass. Where they cannot, they launch `otherwise`.

    def prepare_masked_reduction(
        self, job: Job[Reduction], source: Array, result: Array, mask: Array, otherwise: Prepared
    ) -> Prepared:
        """`gaps.py` knows when its result needs a further pass."""

    def prepare_masked_selection(
        self, job: Job[Selection], source: Array, result: Array, mask: Array, otherwise: Prepared
    ) -> Prepared:
        """The same."""

    def prepare_decision(
        self,
        job: Job[Selection],
        program: Program,
        numbers: Sequence[Any],
        source: Array,
        result: Array,
        otherwise: Prepared,
    ) -> Prepared:
        """The program takes one rank of a full window and the pixel. All have the source's type."""

    def relax(
        self,
        job: Job[Stencil],
        count: int,
        estimate: Array,
        tensor: tuple[Array, Array],
        is_free: Array,
    ) -> Array:
        """The estimate after `count` steps of Curvature and the job's Relaxation, from rest.

        The arrays are float32 with one channel, and no border is constant.
        """

    def prepare_sweep(self, job: Job[Reduction], accuracy: Accuracy, source: Array) -> Prepared:
        """The weighted mean along the middle of three axes, by `cosines_for` its weights.

        Its launch takes the source and the result.
        """

    def least_swept(self, job: Job[Operation], accuracy: Accuracy) -> int:
        """From so many weights on, a sweep beats weighing every tap."""

    def sum_period(self, size: int) -> int:
        """Float sums over a window of this side start afresh at multiples of so many samples."""

    def integrate(self, source: Array, result: Array) -> None:
        """Prefix sums over all the filtered axes, in the result's 64-bit type."""

    def restore_impulses(self, values: Array, noisy: Array) -> None:
        """The recursion of `directional_impulse`, in place, inside a border one sample wide."""


@functools.cache
def _attempt(name: str) -> Any:
    """The backend, or the reason why it does not load."""
    try:
        # A child cannot use its parent's CUDA anyway, and CuPy takes long to import.
        return (importlib.import_module if name == "cuda" else _forking.imported)(
            f".{name}", __name__
        )
    except Exception as error:  # a broken driver or library can raise anything
        cause = " ".join(str(error).split())
        failure = _Failure(f"the {name} backend is unavailable ({cause}). {_REMEDIES[name]}.")
        failure.is_surprising = isinstance(error, UnusableGpuError)
        return failure


def load(name: str) -> Backend:
    backend = _attempt(name)
    if isinstance(backend, str):
        raise BackendUnavailableError(backend)
    return backend


class _Preference(threading.local):
    name = "auto"


preference = _Preference()


@contextlib.contextmanager
def preferring(name: str) -> Iterator[None]:
    """Makes "auto" mean this backend, for the calls that this thread plans meanwhile."""
    previous, preference.name = preference.name, preferred(name)
    try:
        yield
    finally:
        preference.name = previous


def preferred(name: str) -> str:
    return preference.name if name == "auto" else name


def is_available(name: str) -> bool:
    return not isinstance(_attempt(name), str)


def usable_devices() -> list[int]:
    backend: Any = load("cuda")
    return [number for number, obstacle in enumerate(backend.OBSTACLES) if not obstacle]


def may_have_gpu() -> bool:
    """False where there is no driver. That is known long before CuPy could be imported."""
    try:
        return "cupy" in sys.modules or bool(ctypes.CDLL(_DRIVER))
    except OSError:
        return False


def unused_gpu_note() -> str | None:
    """Why work on files and streams goes to the CPU although there is a GPU, if so."""
    failure = _attempt("cuda") if may_have_gpu() else None
    return f"Using the CPU: {failure}" if getattr(failure, "is_surprising", False) else None


def has_gpu_for_batches() -> bool:
    _warn_once(unused_gpu_note())
    return may_have_gpu() and is_available("cuda")


@functools.cache
def _warn_once(note: str | None) -> None:
    if note:
        warnings.warn(note, RuntimeWarning, stacklevel=4)


def choose(name: str, on_gpu: bool) -> Backend:
    if name != "auto":
        return load(name)
    return load("cuda") if on_gpu else _best_on_host()


@functools.cache
def _best_on_host() -> Backend:
    try:
        return load("cpu")
    except BackendUnavailableError as error:
        warnings.warn(f"Using the slower numpy backend: {error}", RuntimeWarning, stacklevel=2)
        return load("numpy")


def available_backends() -> tuple[str, ...]:
    """List the backends that run here.

    Returns
    -------
    tuple of str
        Their names, fastest first.
    """
    return tuple(name for name in NAMES if is_available(name))
