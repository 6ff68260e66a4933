"""Prefix sums: the last two axes in one pass, and any others in a pass each."""

from __future__ import annotations

import math

import numpy as np

from ..emitting.code import Code, Pointer
from ..emitting.vector import Value
from ..launch import Launch
from .scanning import Scan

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
            _integrate_row(code, source + start, above, result + start, channels)


def _integrate_row(
    code: Code, source: Pointer, above: Pointer, result: Pointer, channels: int
) -> None:
    stride, dtype = code.arguments["stride"], result.dtype
    whole = stride - stride % (_PIXELS_A_STEP * channels)
    totals = [code.variable(code.value(0, dtype)) for _ in range(channels)]

    def add_in_turn(first: Value | int, stop: Value, pixels: int) -> None:
        for x in code.range(first, stop, pixels * channels):
            result.prefetch(x + _PREFETCHED)
            for i, total in enumerate(totals * pixels):
                total.value += source[x + i].astype(dtype)
                result[x + i] = above[x + i] + total.value

    if dtype.kind == "f":  # a scan would add in an order that depends on the vectors' width
        add_in_turn(0, whole, _PIXELS_A_STEP)
    else:
        scan = Scan(code, dtype, channels)
        for x in code.range(0, whole, scan.lanes):
            result.prefetch(x + _PREFETCHED)
            sums = scan.sums_of(source.load(x, scan.lanes).astype(dtype))
            result[x] = above.load(x, scan.lanes) + sums
        for channel, total in enumerate(totals):
            total.value = scan.carry.value.lane(channel)
    add_in_turn(whole, stride, 1)


def _emit_axis(code: Code, dtype: np.dtype) -> None:
    length = code.arguments["length"]
    inner = code.arguments["inner"]
    sums = code.array("result", dtype)
    for outer in code.range(code.arguments["first_task"], code.arguments["stop_task"]):
        for start in code.range((outer * length + 1) * inner, (outer + 1) * length * inner, inner):
            code.stop_if_asked()
            for at in code.range(start, start + inner):
                sums[at] += sums[at - inner]
