"""Prefix sums: the last two axes in one pass, and any others in a pass each."""

from __future__ import annotations

import math

import numpy as np

from .... import _threads
from ..emitting.code import Code, Pointer
from ..emitting.vector import Value, minimum
from ..launch import Launch
from .scanning import Scan

_PIXELS_A_STEP = 8  # a cache line of sums
_ROWS_A_STEP = 8  # of a sum down the columns; the processor prefetches about as many streams
_COST = 4
_LEAST_SAMPLES_A_BAND = 2**18  # timed: fewer do not repay waking a thread
_PREFETCHED = 256  # elements ahead


def integrate(source: np.ndarray, result: np.ndarray) -> None:
    *leading, height, width, channels = source.shape
    planes, work = math.prod(leading), _COST * source.size
    threads = min(_threads.thread_count(), source.size // _LEAST_SAMPLES_A_BAND)
    bands = max(threads // planes, 1) if _takes_bands(source.dtype, result.dtype) else 1
    sizes = {"height": height, "stride": width * channels, "bands": bands}
    types = source.dtype, result.dtype, channels
    Launch(_emit_planes, types, sizes, tasks=planes * bands, work=work)(source, result)
    for axis in range(1, source.ndim - 3):
        sizes = {"length": source.shape[axis], "inner": math.prod(source.shape[axis + 1 :])}
        tasks = math.prod(source.shape[:axis])
        Launch(_emit_axis, result.dtype, sizes, tasks=tasks, work=work)(result, result)


def _takes_bands(source: np.dtype, result: np.dtype) -> bool:
    """Each band first sums all the rows above it. Floats would then round otherwise, and wide
    samples take too long to read."""
    return result.kind != "f" and source.itemsize <= 2


def _type_for_a_few(source: np.dtype, result: np.dtype) -> np.dtype:
    """It holds the sum of up to 256 integers."""
    return np.dtype(f"{source.kind}{2 * source.itemsize}") if source.itemsize <= 2 else result


def _emit_planes(code: Code, specification: tuple[np.dtype, np.dtype, int]) -> None:
    source_type, dtype, channels = specification
    height, stride = code.arguments["height"], code.arguments["stride"]
    source = code.array("source", source_type)
    result = code.array("result", dtype)
    zeros, columns, top_sums = (code.scratch(stride, dtype) for _ in range(3))
    bands = code.arguments["bands"]
    for task in code.range(code.arguments["first_task"], code.arguments["stop_task"]):
        plane, band = task // bands, task % bands
        top, bottom = height * band // bands, height * (band + 1) // bands
        if _takes_bands(source_type, dtype):
            _sum_columns(code, source + plane * height * stride, top, columns)
            _integrate_row(code, columns, zeros, top_sums, channels)
        for row in code.range(top, bottom):
            code.stop_if_asked()
            start = (plane * height + row) * stride
            above = (result + (start - stride)).otherwise(row > top, top_sums)
            _integrate_row(code, source + start, above, result + start, channels)


def _sum_columns(code: Code, source: Pointer, rows: Value, sums: Pointer) -> None:
    stride = code.arguments["stride"]
    narrow = _type_for_a_few(source.dtype, sums.dtype)
    lanes = code.lanes(narrow)
    whole = stride - stride % lanes
    sums.clear(stride)
    for first in code.range(0, rows, _ROWS_A_STEP):
        code.stop_if_asked()
        for start, stop, step in (0, whole, lanes), (whole, stride, 1):
            for x in code.range(start, stop, step):
                total = code.variable(code.value(0, narrow, step))
                for row in code.range(first, minimum(first + _ROWS_A_STEP, rows)):
                    total.value += source.load(row * stride + x, step).astype(narrow)
                sums[x] = sums.load(x, step) + total.value.astype(sums.dtype)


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
        scan, narrow = Scan(code, dtype, channels), _type_for_a_few(source.dtype, dtype)
        for x in code.range(0, whole, scan.lanes):
            result.prefetch(x + _PREFETCHED)
            sums = scan.sums_of(source.load(x, scan.lanes).astype(narrow))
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
