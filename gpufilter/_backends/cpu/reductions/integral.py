"""Prefix sums: the last two axes in one pass, and any others in a pass each."""

from __future__ import annotations

import math

import numpy as np

from ..emitting.code import Code
from ..launch import Launch

_PIXELS_A_STEP = 8  # a cache line of sums
_COST = 4
_PREFETCHED = 256  # elements ahead


def integrate(source: np.ndarray, result: np.ndarray) -> None:
    *leading, height, width, channels = source.shape
    sizes = {"height": height, "stride": width * channels}
    types, work = (source.dtype, result.dtype, channels), _COST * source.size
    Launch(_emit_planes, types, sizes, tasks=math.prod(leading), work=work)(source, result)
    for axis in range(1, source.ndim - 3):
        sizes = {"length": source.shape[axis], "inner": math.prod(source.shape[axis + 1 :])}
        tasks = math.prod(source.shape[:axis])
        Launch(_emit_axis, result.dtype, sizes, tasks=tasks, work=work)(result, result)


def _emit_planes(code: Code, specification: tuple[np.dtype, np.dtype, int]) -> None:
    source_type, dtype, channels = specification
    height, stride = code.arguments["height"], code.arguments["stride"]
    source = code.array("source", source_type)
    result = code.array("result", dtype)
    zeros = code.scratch(stride, dtype)
    for plane in code.range(code.arguments["first_task"], code.arguments["stop_task"]):
        for row in code.range(0, height):
            code.stop_if_asked()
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
        for start in code.range((outer * length + 1) * inner, (outer + 1) * length * inner, inner):
            code.stop_if_asked()
            for at in code.range(start, start + inner):
                sums[at] += sums[at - inner]
