"""SciPy's order filters. Their arguments are documented under the same names there."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _checks
from .._arrays import containers
from .._filters.footprints import footprint_window
from .._filters.order import selecting
from .._plan.routines import Ready
from .._work import Array, Selection, Window
from ._docstrings import ORDER, differing
from ._entry import taking_arrays
from ._request import Request, casting, filtering, holds, in_turn, mode_name, placed, unchanged


@taking_arrays
@differing(ORDER)
def minimum_filter1d(
    input: Array,
    size: int,
    axis: int = -1,
    output: Any = None,
    mode: str = "reflect",
    cval: float = 0.0,
    origin: int = 0,
) -> Ready:
    """The minimum along one axis."""
    return _extreme_along(input, size, axis, output, mode, cval, origin, 0)


@taking_arrays
@differing(ORDER)
def maximum_filter1d(
    input: Array,
    size: int,
    axis: int = -1,
    output: Any = None,
    mode: str = "reflect",
    cval: float = 0.0,
    origin: int = 0,
) -> Ready:
    """The maximum along one axis."""
    return _extreme_along(input, size, axis, output, mode, cval, origin, -1)


@taking_arrays
@differing(ORDER)
def minimum_filter(
    input: Array,
    size: Any = None,
    footprint: Any = None,
    output: Any = None,
    mode: Any = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Ready:
    """The minimum of a box or a footprint."""
    return _extreme(input, size, footprint, output, mode, cval, origin, axes, 0)


@taking_arrays
@differing(ORDER)
def maximum_filter(
    input: Array,
    size: Any = None,
    footprint: Any = None,
    output: Any = None,
    mode: Any = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Ready:
    """The maximum of a box or a footprint."""
    return _extreme(input, size, footprint, output, mode, cval, origin, axes, -1)


@taking_arrays
@differing(ORDER)
def rank_filter(
    input: Array,
    rank: int,
    size: Any = None,
    footprint: Any = None,
    output: Any = None,
    mode: str = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Ready:
    """The sample of a rank; a negative one counts from the top."""
    position = operator.index(rank)
    return _ranked(input, size, footprint, output, mode, cval, origin, axes, lambda count: position)


@taking_arrays
@differing(ORDER)
def median_filter(
    input: Array,
    size: Any = None,
    footprint: Any = None,
    output: Any = None,
    mode: str = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Ready:
    """The median of a box or a footprint."""
    return _ranked(
        input, size, footprint, output, mode, cval, origin, axes, lambda count: count // 2
    )


@taking_arrays
@differing(ORDER)
def percentile_filter(
    input: Array,
    percentile: float,
    size: Any = None,
    footprint: Any = None,
    output: Any = None,
    mode: str = "reflect",
    cval: float = 0.0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Ready:
    """The sample at a percentile; a negative one counts from the top."""
    share = percentile + 100.0 if percentile < 0 else percentile
    if not 0 <= share <= 100:
        raise RuntimeError("invalid percentile")
    return _ranked(
        input,
        size,
        footprint,
        output,
        mode,
        cval,
        origin,
        axes,
        lambda count: min(count - 1, int(count * share / 100.0)),
    )


def _begin(
    input: Array, size: Any, footprint: Any, output: Any, axes: Any
) -> tuple[Request, np.ndarray | None]:
    if size is None and footprint is None:
        raise RuntimeError("no footprint or filter size provided")
    request = _real(Request(input, output, axes))
    if size is not None and footprint is not None:
        request.warnings.append("ignoring size because footprint is set")
    return request, None if footprint is None else containers.to_host(
        footprint, unmasks=True
    ).astype(bool)


def _real(request: Request) -> Request:
    if request.image.dtype.kind == "c":
        raise TypeError("Complex type not supported")
    return request


def _extreme_along(
    input: Array, size: int, axis: int, output: Any, mode: str, cval: float, origin: int, rank: int
) -> Ready:
    request = _real(Request.along(input, output, axis))
    if size < 1:
        raise RuntimeError("incorrect filter size")
    return _select(
        request,
        request.axes,
        placed([operator.index(size)], [origin]),
        [mode_name(mode)],
        cval,
        rank,
    )


def _extreme(
    input: Array,
    size: Any,
    footprint: Any,
    output: Any,
    mode: Any,
    cval: float,
    origin: Any,
    axes: Any,
    rank: int,
) -> Ready:
    request, mask = _begin(input, size, footprint, output, axes)
    if mask is not None and not mask.any():
        raise ValueError("All-zero footprint is not supported.")
    if mask is not None and not mask.all():
        return _select_under(request, mask, mode, cval, origin, rank)
    sizes = [max(int(k), 1) for k in request.each(size if mask is None else mask.shape)]
    origins = [shift if k > 1 else 0 for k, shift in zip(sizes, request.each(origin), strict=True)]
    return _select(request, request.axes, placed(sizes, origins), request.modes(mode), cval, rank)


def _ranked(
    input: Array,
    size: Any,
    footprint: Any,
    output: Any,
    mode: Any,
    cval: float,
    origin: Any,
    axes: Any,
    rank_for: Callable[[int], int],
) -> Ready:
    request, mask = _begin(input, size, footprint, output, axes)
    if mask is None:
        mask = np.ones(_checks.window_sizes(tuple(map(operator.index, request.each(size)))), bool)
    if not mask.size:
        raise RuntimeError("footprint array has incorrect shape")
    count = int(mask.sum())
    if not -count <= (rank := rank_for(count)) < count:
        raise RuntimeError("rank not within filter footprint size")
    if mask.all() and rank % count in (0, count - 1) and not isinstance(mode, str):
        return _select(
            request,
            request.axes,
            placed(mask.shape, request.each(origin)),
            request.modes(mode),
            cval,
            rank,
        )
    return _select_under(request, mask, mode, cval, origin, rank)


def _select_under(
    request: Request, mask: np.ndarray, mode: Any, cval: float, origin: Any, rank: int
) -> Ready:
    if mask.ndim != len(request.axes):
        raise RuntimeError(
            f"footprint.ndim ({mask.ndim}) must match len(axes) ({len(request.axes)})"
        )
    before = placed(mask.shape, request.in_kernel_order(request.each(origin))).before
    window = footprint_window(mask)._replace(before=before)
    return _select(request, request.kernel_axes, window, [mode_name(mode)] * mask.ndim, cval, rank)


def _select(
    request: Request,
    axes: tuple[int, ...],
    window: Window,
    modes: list[str],
    cval: float,
    rank: int,
) -> Ready:
    if not axes:
        return request.answer(unchanged)
    image, conversions = request.image, []
    if "constant" in modes and not holds(image.dtype, cval):
        if request.dtype.kind == "f":
            image, conversions = image._replace(dtype=np.dtype(float)), [casting(float)]
        elif math.isfinite(cval):
            cval = int(cval)  # one that is out of range is then refused, where SciPy wraps it
    _checks.window_sizes(window.sizes, most=math.inf)
    work = selecting(Selection("rank", rank % window.samples), window)
    routine = filtering(image, work, axes, modes, cval, image.dtype)
    return request.answer(in_turn(*conversions, routine))
