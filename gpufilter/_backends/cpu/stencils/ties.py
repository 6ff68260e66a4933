"""Rounds the float32 sums of a transform of bytes. Those near a tie are summed again, so that no
result depends on its tile: in fixed point, and where even that leaves a doubt, in float64."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._integers import round_up
from ...._work import Job, Stencil
from ... import samples
from ...dense import kernel_of
from ..emitting.code import Code, Pointer
from ..emitting.vector import INDEX, Value, minimum, multiply_add
from ..launch import Launch, address_of
from . import fixed_point, scattering
from .fixed_point import LANES
from .memory import aligned_copy
from .noise import gain_of
from .spectra import Transform

# Times the kernel's gain; a sum in 500 is that near. The greatest errors that we saw, of a single
# tap or column of taps on an image with hard edges, were about a quarter of it.
_DOUBT = 1e-3
_MOST_GAIN = 8
_MOST_TAPS = 2**15  # timed: with more, the second sums cost more than a transform in float64
_TAP_COST = 8  # timed: of a sum that is formed in both ways, in direct taps
_REAL, _WIDE = np.dtype(np.float32), np.dtype(np.float64)


class _Types(NamedTuple):
    source: np.dtype
    result: np.dtype


def suits(job: Job[Stencil]) -> bool:
    are_integers = job.source.itemsize == 1 and job.result.kind != "f"
    *others, columns = job.window.sizes
    is_small_plane = len(others) == 1 and others[0] * round_up(columns, LANES) <= _MOST_TAPS
    is_rounded = job.operation.formula.is_linear
    return are_integers and is_small_plane and is_rounded and gain_of(job) <= _MOST_GAIN


class Rounding:
    """For the transform's tiles."""

    def __init__(self, job: Job[Stencil], transform: Transform) -> None:
        rows, columns = job.window.sizes
        length = round_up(columns, LANES)
        weights = np.pad(kernel_of(job), [(0, 0), (0, length - columns)])
        arguments = {
            "weights": aligned_copy(weights, _WIDE),
            "rows": rows,
            "columns": length,
            "pitch": transform.lengths[-1],
            "doubt": np.array([0.5 - _DOUBT * gain_of(job)], _REAL),
            **fixed_point.arguments_for(weights),
        }
        self._launch = Launch(_emit, _Types(job.source, job.result), arguments, tasks=1, work=1)
        # Twice as many as usual, and beyond those, about as many as take the transform's time.
        self._most_doubtful = 4 * _DOUBT * gain_of(job) + transform.cost / (
            _TAP_COST * weights.size
        )

    def __call__(self, sums: np.ndarray, block: np.ndarray, target: np.ndarray) -> bool:
        """False if it gave up, since too many sums lie near a tie."""
        tables = scattering.layout_of(sums, target), block
        allowance = int(self._most_doubtful * target.size)
        extra = np.array([*map(address_of, tables), allowance], INDEX)
        self._launch(sums, target, extra=extra)
        return bool(extra[-1] >= 0)


def _emit(code: Code, types: _Types) -> None:
    extra, lanes = code.array("extra", INDEX), code.lanes(_REAL)
    doubt = code.array("doubt", _REAL)[0]
    layout, block = code.pointer(extra[0], INDEX), code.pointer(extra[1], types.source)
    for start, width, results in scattering.rows(code, layout, types.result):
        sums = code.array("source", _REAL) + start
        for x in code.range(0, width, lanes):
            values = sums.load(x, lanes)
            results[x] = samples.convert(values, types.result)
            with code.when((abs(values - np.rint(values)) > doubt).any() & (extra[2] >= 0)):
                for at in code.range(x, minimum(x + lanes, width)):
                    with code.when(abs(sums[at] - np.rint(sums[at])) > doubt):
                        again = _summed_again(code, block + (start + at))
                        results[at] = samples.convert(again, types.result)
                        extra[2] = extra[2] - 1


def _summed_again(code: Code, corner: Pointer) -> Value:
    total = code.variable(fixed_point.window_sum(code, corner))
    from_tie = 0.5 - abs(total.value - np.rint(total.value))
    with code.when(from_tie <= fixed_point.error_of_sums(code) + 2.0**-scattering.SNAPPED_PLACES):
        total.value = scattering.snapped(_window_sum(code, corner))
    return total.value


def _window_sum(code: Code, corner: Pointer) -> Value:
    total, columns = code.variable(code.value(0, _WIDE, LANES)), code.arguments["columns"]
    for row in code.range(0, code.arguments["rows"]):
        for x in code.range(0, columns, LANES):
            values = corner.load(row * code.arguments["pitch"] + x, LANES).astype(np.int32)
            weights = code.array("weights", _WIDE).load(row * columns + x, LANES)
            total.value = multiply_add(values.astype(_WIDE), weights, total.value)
    return total.value.sum()
