"""Prefix sums: the last two axes in one pass, and any others in a pass each."""

from __future__ import annotations

import math

import numpy as np

from ..emitting.code import Code
from ..launch import run_plain

_PIXELS_A_STEP = 8  # a cache line of sums
_PREFETCHED = 256  # elements ahead


def integrate(source: np.ndarray, result: np.ndarray) -> None:
    *leading, height, width, channels = source.shape
    sizes = {"height": height, "stride": width * channels}
    run_plain(
        _emit_planes,
        (source.dtype, result.dtype, channels),
        sizes,
        source,
        result,
        math.prod(leading),
    )
    for axis in range(1, source.ndim - 3):
        sizes = {"length": source.shape[axis], "inner": math.prod(source.shape[axis + 1 :])}
        run_plain(_emit_axis, result.dtype, sizes, result, result, math.prod(source.shape[:axis]))


def _emit_planes(code: Code, specification: tuple[np.dtype, np.dtype, int]) -> None:
    source_type, dtype, channels = specification
    height, stride = code.arguments["height"], code.arguments["stride"]
    source = code.array("source", source_type)
    result = code.array("result", dtype)
    zeros = code.scratch(stride, dtype)
    for plane in code.range(code.arguments["first_task"], code.arguments["stop_task"]):
        for row in code.range(0, height):
            start = (plane * height + row) * stride
            above = (result + (start - stride)).otherwise(row > 0, zeros)
            totals = [code.variable(code.value(0, dtype)) for _ in range(channels)]
            whole = stride - stride % (_PIXELS_A_STEP * channels)
            for first, stop, pixels in ((0, whole, _PIXELS_A_STEP), (whole, stride, 1)):
                for x in code.range(first, stop, pixels * channels):
                    result.prefetch(start + x + _PREFETCHED)
                    for i, total in enumerate(totals * pixels):
                        total.value += source[start + x + i].astype(dtype)
                        result[start + x + i] = above[x + i] + total.value


def _emit_axis(code: Code, dtype: np.dtype) -> None:
    length = code.arguments["length"]
    inner = code.arguments["inner"]
    sums = code.array("result", dtype)
    for outer in code.range(code.arguments["first_task"], code.arguments["stop_task"]):
        for at in code.range((outer * length + 1) * inner, (outer + 1) * length * inner):
            sums[at] += sums[at - inner]
