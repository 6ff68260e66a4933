"""SciPy's flat grey morphology, from our minimum and maximum."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arrays import containers
from .._plan.call import Probe
from .._work import Array
from ._delegation import delegate
from ._docstrings import GREY, differing
from ._entry import is_array, through_containers
from ._order import maximum_filter, minimum_filter
from ._request import Request, holds, mirrored_origins


@differing(GREY)
def grey_erosion(
    input: Array,
    size: Any = None,
    footprint: Any = None,
    structure: Any = None,
    output: Any = None,
    mode: Any = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Array:
    """The minimum under a structuring element."""
    element = _Element(size, footprint, structure, mode, cval, origin, axes)
    return element.apply("grey_erosion", element.erosion, input, output)


@differing(GREY)
def grey_dilation(
    input: Array,
    size: Any = None,
    footprint: Any = None,
    structure: Any = None,
    output: Any = None,
    mode: Any = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Array:
    """The maximum under the mirrored element."""
    element = _Element(size, footprint, structure, mode, cval, origin, axes)
    return element.apply("grey_dilation", element.dilation, input, output)


@differing(GREY)
def grey_opening(
    input: Array,
    size: Any = None,
    footprint: Any = None,
    structure: Any = None,
    output: Any = None,
    mode: Any = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Array:
    """An erosion, and then a dilation."""
    element = _Element(size, footprint, structure, mode, cval, origin, axes)
    return element.apply("grey_opening", element.opening, input, output)


@differing(GREY)
def grey_closing(
    input: Array,
    size: Any = None,
    footprint: Any = None,
    structure: Any = None,
    output: Any = None,
    mode: Any = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Array:
    """A dilation, and then an erosion."""
    element = _Element(size, footprint, structure, mode, cval, origin, axes)
    return element.apply("grey_closing", element.closing, input, output)


@differing(GREY)
def morphological_gradient(
    input: Array,
    size: Any = None,
    footprint: Any = None,
    structure: Any = None,
    output: Any = None,
    mode: Any = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Array:
    """The dilation less the erosion."""
    element = _Element(size, footprint, structure, mode, cval, origin, axes)
    return element.apply("morphological_gradient", element.gradient, input, output)


@differing(GREY)
def white_tophat(
    input: Array,
    size: Any = None,
    footprint: Any = None,
    structure: Any = None,
    output: Any = None,
    mode: Any = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Array:
    """The input less its opening."""
    element = _Element(size, footprint, structure, mode, cval, origin, axes)
    return element.apply("white_tophat", element.white_tophat, input, output)


@differing(GREY)
def black_tophat(
    input: Array,
    size: Any = None,
    footprint: Any = None,
    structure: Any = None,
    output: Any = None,
    mode: Any = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Array:
    """The closing less the input."""
    element = _Element(size, footprint, structure, mode, cval, origin, axes)
    return element.apply("black_tophat", element.black_tophat, input, output)


class _Element(NamedTuple):
    """Each operation takes a NumPy or CuPy array, and such an array, a type or None as `output`."""

    size: Any
    footprint: Any
    structure: Any
    mode: Any
    cval: float
    origin: Any
    axes: Any

    def apply(self, name: str, operation: Callable[..., Array], input: Any, output: Any) -> Array:
        if self.structure is not None or not self._holds_cval(input):
            return delegate(name)(input, output=output, **self._asdict())
        if self.size is None and self.footprint is None:
            raise ValueError("size, footprint, or structure must be specified")
        if self.size is not None and self.footprint is not None:
            warnings.warn("ignoring size because footprint is set", stacklevel=3)
        if is_array(output):
            return through_containers(input, output, operation)
        return through_containers(input, None, lambda image, _: operation(image, output))

    def erosion(self, image: Array, output: Any = None) -> Array:
        return self._extreme(minimum_filter, image, output)

    def dilation(self, image: Array, output: Any = None) -> Array:
        request = Request(Probe(image.shape, image.dtype), None, self.axes)
        if self.footprint is None:
            footprint, sizes = None, request.each(self.size)
        else:
            footprint = np.flip(containers.to_host(self.footprint, unmasks=True))
            sizes = list(footprint.shape)
        origin = mirrored_origins(sizes, request.each(self.origin))
        mirrored = self._replace(footprint=footprint, origin=origin)
        return mirrored._extreme(maximum_filter, image, output)

    def opening(self, image: Array, output: Any) -> Array:
        return self.dilation(self.erosion(image), output)

    def closing(self, image: Array, output: Any) -> Array:
        return self.erosion(self.dilation(image), output)

    def gradient(self, image: Array, output: Any) -> Array:
        dilated, eroded = (
            self.dilation(image),
            self.erosion(image, output if is_array(output) else None),
        )
        return np.subtract(dilated, eroded, out=eroded)

    def white_tophat(self, image: Array, output: Any) -> Array:
        opened = self.opening(image, output)
        return _difference(image, opened, opened)

    def black_tophat(self, image: Array, output: Any) -> Array:
        closed = self.closing(image, output)
        return _difference(closed, image, closed)

    def _extreme(self, filter: Callable[..., Array], image: Array, output: Any) -> Array:
        size = self.size if self.footprint is None else None
        border = self.mode, self.cval, self.origin
        return filter(image, size, self.footprint, output, *border, axes=self.axes)

    def _holds_cval(self, input: Any) -> bool:
        if self.cval == 0 or not any("constant" in str(own) for own in np.ravel(self.mode)):
            return True
        dtype = containers.adopt("input", input, unmasks=True).dtype
        return dtype.kind not in "biu" or holds(dtype, self.cval)


def _difference(first: Array, second: Array, out: Array) -> Array:
    subtract = np.bitwise_xor if first.dtype == second.dtype == bool else np.subtract
    return subtract(first, second, out=out)
