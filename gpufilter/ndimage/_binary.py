"""SciPy's binary morphology, from our minimum and maximum."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._arrays import containers, native
from .._filters.footprints import disc
from .._plan.call import Probe
from .._work import MAX_WINDOW, Array, Window
from ._delegation import delegate
from ._docstrings import BINARY, differing
from ._entry import is_array, through_containers
from ._order import maximum_filter, minimum_filter
from ._request import Request, mirrored_origins, placed

_ERODE, _DILATE = False, True  # the value that each spreads
_STEPS_BETWEEN_CHECKS = 32  # a check costs as much as a step, and waits for a GPU
_LEAST_LEAP = 4  # timed on the CPU: a leap costs about as much as three steps

_Step: TypeAlias = Callable[[Array], Array]


@differing(BINARY)
def binary_erosion(
    input: Array,
    structure: Any = None,
    iterations: int = 1,
    mask: Any = None,
    output: Any = None,
    border_value: int = 0,
    origin: Any = 0,
    brute_force: bool = False,
    *,
    axes: Any = None,
) -> Array:
    """Whether all samples under a structuring element are true."""
    element = _Element(structure, iterations, mask, border_value, origin, brute_force, axes)
    return element.apply("binary_erosion", [_ERODE], input, output)


@differing(BINARY)
def binary_dilation(
    input: Array,
    structure: Any = None,
    iterations: int = 1,
    mask: Any = None,
    output: Any = None,
    border_value: int = 0,
    origin: Any = 0,
    brute_force: bool = False,
    *,
    axes: Any = None,
) -> Array:
    """Whether any sample under the mirrored element is true."""
    element = _Element(structure, iterations, mask, border_value, origin, brute_force, axes)
    return element.apply("binary_dilation", [_DILATE], input, output)


@differing(BINARY)
def binary_opening(
    input: Array,
    structure: Any = None,
    iterations: int = 1,
    output: Any = None,
    origin: Any = 0,
    mask: Any = None,
    border_value: int = 0,
    brute_force: bool = False,
    *,
    axes: Any = None,
) -> Array:
    """An erosion, and then a dilation."""
    element = _Element(structure, iterations, mask, border_value, origin, brute_force, axes)
    return element.apply("binary_opening", [_ERODE, _DILATE], input, output)


@differing(BINARY)
def binary_closing(
    input: Array,
    structure: Any = None,
    iterations: int = 1,
    output: Any = None,
    origin: Any = 0,
    mask: Any = None,
    border_value: int = 0,
    brute_force: bool = False,
    *,
    axes: Any = None,
) -> Array:
    """A dilation, and then an erosion."""
    element = _Element(structure, iterations, mask, border_value, origin, brute_force, axes)
    return element.apply("binary_closing", [_DILATE, _ERODE], input, output)


class _Element(NamedTuple):
    structure: Any
    iterations: int
    mask: Any
    border_value: int
    origin: Any
    brute_force: bool
    axes: Any

    def apply(self, name: str, steps: list[bool], input: Any, output: Any) -> Array:
        try:
            iterations = operator.index(self.iterations)
        except TypeError:
            raise TypeError("iterations parameter should be an integer") from None
        if iterations < 1:
            return delegate(name)(input, output=output, **self._asdict())
        routine = functools.partial(self._run, steps)
        return through_containers(input, output if is_array(output) else None, routine)

    def _run(self, steps: list[bool], image: Array, out: Array) -> Array:
        if any(own is not None and own.dtype.kind == "c" for own in (image, out)):
            raise TypeError("Complex type not supported")
        probe = None if out is None else Probe(out.shape, out.dtype)
        request = Request(Probe(image.shape, image.dtype), probe, self.axes)
        with native.device_of(image):
            mask, result = self._mask_for(image), _flags(image)
            for spread in steps:
                result = self._repeated(*self._step(request, spread), result, mask)
            if out is None:
                return result.view(bool)
            native.check_out(out, image, out.dtype)
            out[...] = result.view(bool)
        return out

    def _mask_for(self, image: Array) -> Array:
        if self.mask is None:
            return None
        mask = native.moved_to(image, containers.adopt("mask", self.mask, unmasks=True))
        if mask.shape != image.shape:
            raise RuntimeError("mask and input must have equal sizes")
        return _flags(mask)

    def _repeated(self, step: _Step, times: int, image: Array, mask: Array) -> Array:
        for count in range(1, times + 1):
            before, image = image, step(image)
            if mask is not None:
                image = before ^ (before ^ image) & mask
            if count % _STEPS_BETWEEN_CHECKS == 0 and (image == before).all():
                break
        return image

    def _step(self, request: Request, spread: bool) -> tuple[_Step, int]:
        """And how often to take it."""
        footprint, origins = self._footprint(len(request.axes)), request.each(self.origin)
        if not footprint.any():
            return lambda image: np.full_like(image, not spread), self.iterations
        if spread:
            footprint, origins = np.flip(footprint), mirrored_origins(footprint.shape, origins)
        step = functools.partial(
            maximum_filter if spread else minimum_filter,
            mode="constant",
            cval=int(bool(self.border_value)),
            axes=request.kernel_axes,
        )
        origins = request.in_kernel_order(origins)
        if self.iterations > 1 and self.mask is None and footprint.all():
            lengths = [request.image.shape[axis] for axis in request.kernel_axes]
            box = _grown(placed(footprint.shape, origins), self.iterations, lengths)
            if box.samples <= MAX_WINDOW:
                origins = [own - size // 2 for own, size in zip(box.before, box.sizes, strict=True)]
                return functools.partial(step, size=box.sizes, origin=origins), 1
        step = functools.partial(step, footprint=footprint, origin=origins)
        is_cross = np.array_equal(footprint, _cross(footprint.ndim)) and not any(origins)
        if self.mask is None and is_cross and footprint.ndim:
            leaps = functools.partial(_by_leaps, step, self.iterations, spread, request.kernel_axes)
            return leaps, 1
        return step, self.iterations

    def _footprint(self, ndim: int) -> np.ndarray:
        if self.structure is None:
            return _cross(ndim)
        footprint = containers.to_host(self.structure, unmasks=True).astype(bool)
        if footprint.ndim != ndim:
            raise RuntimeError("structure and input must have same dimensionality")
        if not footprint.size:
            raise RuntimeError("structure must not be empty")
        return footprint


@functools.cache
def _cross(ndim: int) -> np.ndarray:
    return disc(1, ndim) if ndim else np.array(True)


def _by_leaps(step: _Step, times: int, spread: bool, axes: Sequence[int], image: Array) -> Array:
    """Repeats a step under the cross, which spreads a value over ever larger diamonds.

    A diamond and its copies to either side on each axis make a larger one, unless they lie so far
    apart that gaps open between them. The border adds nothing after the first step.
    """
    image, radius = step(image), 0
    goal = min(times - 1, sum(image.shape[axis] for axis in axes))
    join = np.bitwise_or if spread else np.bitwise_and
    while radius < goal:
        leap = min(radius // len(axes) + 1, goal - radius)
        if leap < _LEAST_LEAP:
            image, radius = step(image), radius + 1
            continue
        before, image, radius = image, image.copy(), radius + leap
        for axis in axes:
            old, new = before.swapaxes(0, axis), image.swapaxes(0, axis)
            join(new[leap:], old[:-leap], out=new[leap:])
            join(new[:-leap], old[leap:], out=new[:-leap])
    return image


def _flags(array: Array) -> Array:
    """Bytes of 0 or 1, which the filters take without a copy. A bool's own byte may be 255."""
    return ((array.view(np.uint8) if array.dtype == bool else array) != 0).view(np.uint8)


def _grown(box: Window, times: int, lengths: list[int]) -> Window:
    """What so many steps reach together, as far as that matters in an image of these lengths."""
    before, after = ([times * reach for reach in side] for side in (box.before, box.after))
    return Window.reaching(before, after, lengths)
