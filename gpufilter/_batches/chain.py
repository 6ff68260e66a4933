"""Filters applied in turn."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from types import FunctionType
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .. import _backends, _checks
from .._arrays import containers, native
from .._backends import BackendName
from .._filters.catalogue import CATALOGUE
from .._plan.call import Image, Probe
from .._plan.entry import filtered
from .._plan.execute import delivered, is_streamed
from .._plan.plan import Plan, total_halo
from .._work import Array

Filter = Callable[[Array], Array]


class Chain:
    """A picklable callable that applies filters in turn, without leaving the device between them.

    A step is any callable from an array to an array. Chains of gpufilter's own filters, plain or
    in a `functools.partial`, also know their halo, so that they can be tiled and batched.

    Parameters
    ----------
    *filters : callable
        The steps, in the order in which they apply.

    Examples
    --------
    >>> from functools import partial
    >>> denoise = gf.Chain(partial(gf.median, size=3), partial(gf.gaussian, sigma=1))
    >>> denoise.halo((1080, 1920))
    (5, 5)
    """

    __module__ = "gpufilter"

    def __init__(self, *filters: Filter) -> None:
        if not filters:
            raise ValueError("a Chain needs at least one filter")
        for step in filters:
            if not callable(step):
                raise TypeError(f"a Chain's steps must be callable, not {step!r}")
        self.filters = filters

    def __repr__(self) -> str:
        return f"Chain({', '.join(map(repr, self.filters))})"

    def __call__(
        self, image: Image, *, out: Array | None = None, backend: BackendName = "auto"
    ) -> Image:
        """Apply the steps.

        Parameters
        ----------
        image : array
            Any array that the steps take.
        out : array, optional
            It receives the result, and is returned.
        backend : {"auto", "cuda", "cpu", "numpy"}, default "auto"
            For the steps that do not name their own.

        Returns
        -------
        array
            The last step's result, of the image's kind.
        """
        _checks.choice("backend", backend, _backends.CHOICES)
        if self._stays_in_place(image, out, backend):
            return self._step_by_step(image, out, backend)
        if containers.is_masked(image):
            return self._on_masked(image, out, backend)
        if _is_ours(self):
            return filtered(image, out, functools.partial(self._in_turn, backend=backend))
        return self._with_foreign_steps(image, out, backend)

    def _stays_in_place(self, image: Array, out: Array, backend: str) -> bool:
        """Whether all steps are ours, and compute on the whole image where it lies."""
        if out is not None and type(out) is not type(image):
            return False
        if native.on_gpu(image):
            elsewhere: tuple[str, ...] = ("cpu", "numpy")
        elif type(image) is np.ndarray and not is_streamed(image, out):
            elsewhere = ("cuda",)
        else:
            return False
        named = _backends.preferred(backend), *_keywords(self, "backend")
        is_plain = _is_ours(self) and not _keywords(self, "out")
        return is_plain and not any(name in elsewhere for name in named)

    def _step_by_step(self, image: Array, out: Array, backend: str) -> Array:
        """Each step finds its own routine again, which is far quicker than planning them all."""
        steps: Any = self.filters
        with _backends.preferring(backend):
            for step in steps[:-1]:
                image = step(image)
            return steps[-1](image, out=out)

    def _on_masked(self, image: Array, out: Array, backend: str) -> Array:
        """Each step hands its mask on to the next."""
        if out is not None and not all(isinstance(own, np.ma.MaskedArray) for own in (image, out)):
            raise TypeError("with a masked image, out and the image must be NumPy's masked arrays")
        result = self._in_turn(image, backend)
        if out is not None:
            native.check_out(out.data, np.ma.getdata(result), result.dtype)
        return delivered(result, out)

    def _with_foreign_steps(self, image: Array, out: Array, backend: str) -> Array:
        inner = image.data if containers.LABELLED.matches(image) else image
        if containers.LAZY.matches(inner) and out is not None:
            raise ValueError("out= cannot be used with a Dask array, in a Chain or in a stream")
        if containers.LAZY.matches(inner) or (inner is not image and out is None):
            return self._in_turn(image, backend)  # so that each step sees laziness and labels
        with containers.in_stream_order(image, out):
            source = containers.adopt("image", image)
            moves = backend == "cuda" and not native.on_gpu(source)
            moved = native.upload(_backends.load("cuda").xp, source) if moves else source
            result = native.moved_to(
                source, containers.adopt("a step's result", self._in_turn(moved, backend))
            )
            if out is None:
                return containers.restore(image, result)
            target = containers.adopt_out("out", out)
            native.check_out(target, result, result.dtype)
            with native.device_of(result):
                delivered(result, target)
        containers.kind_of(out).note_written(out)
        return out

    def halo(self, shape: Sequence[int], dtype: DTypeLike = np.float32) -> tuple[int, ...]:
        """How far the chain reaches from a pixel, along each axis.

        Parameters
        ----------
        shape : sequence of int
            The image's shape, which decides the axes that are filtered.
        dtype : dtype, default float32
            The image's type.

        Returns
        -------
        tuple of int
            The overlap that a tile needs on each side, in pixels.
        """
        plans = plans_of(self, tuple(shape), np.dtype(dtype), "auto")
        if plans is None:
            raise ValueError(
                "the halo is unknown, because a step is not one of gpufilter's filters"
            )
        for plan in plans:
            if not plan.traits.is_local:
                raise ValueError(f"{plan.name} has no halo: each pixel depends on all before it")
        return total_halo(plans, len(shape))

    def _in_turn(self, image: Array, backend: str) -> Array:
        with _backends.preferring(backend):
            return functools.reduce(lambda result, step: step(result), self.filters, image)


def plans_of(
    function: Filter, shape: tuple[int, ...], dtype: np.dtype, backend: str
) -> tuple[Plan, ...] | None:
    """What a callable would do to such an array, or None unless it is made of our own filters."""
    if not _is_ours(function):
        return None
    with _backends.preferring(backend):
        return function(Probe(shape, dtype)).plans


def _is_ours(function: Any) -> bool:
    if isinstance(function, Chain):
        return all(map(_is_ours, function.filters))
    if isinstance(function, functools.partial):
        return not function.args and _is_ours(function.func)
    entry = isinstance(function, FunctionType) and CATALOGUE.get(function.__name__)
    return bool(entry and entry.function is function)


def _keywords(function: Any, name: str) -> list[Any]:
    """The values that it gives to that argument, in all its steps."""
    if isinstance(function, Chain):
        return [value for step in function.filters for value in _keywords(step, name)]
    if not isinstance(function, functools.partial):
        return []
    own = [function.keywords[name]] if name in function.keywords else []
    return own + _keywords(function.func, name)
