"""The recursion of `directional_impulse`: each image in reading order, on a thread of its own."""

from __future__ import annotations

import numpy as np

from ... import samples
from ...directions import FIRST_UNRESTORED, NEEDS_CLEAN, NEEDS_NOISY, NEIGHBOURS, PAIRS
from ..emitting.code import Code
from ..emitting.vector import where
from ..launch import Launch

_COST = 50


def restore_impulses(values: np.ndarray, noisy: np.ndarray) -> None:
    images, height, width, channels = values.shape
    sizes = {"height": height, "width": width, "channels": channels}
    work = _COST * values.size
    Launch(_emit, values.dtype, sizes, tasks=images * channels, work=work)(noisy, values)


def _emit(code: Code, dtype: np.dtype) -> None:
    height, width, channels = (code.arguments[name] for name in ("height", "width", "channels"))
    noisy = code.array("source", np.uint8)
    values = code.array("result", dtype)
    real = samples.float_type(dtype)
    offsets = [(down * width + right) * channels for down, right in NEIGHBOURS]
    for task in code.range(code.arguments["first_task"], code.arguments["stop_task"]):
        for row in code.range(1, height - 1):
            code.stop_if_asked()
            start = (task // channels * height + row) * width * channels + task % channels
            for at in code.range(start + channels, start + (width - 1) * channels, channels):
                with code.when(noisy[at] != 0):
                    near = [values[at + offset].astype(real) for offset in offsets]
                    bits = sum(
                        noisy[at + offsets[i]] << i for i in range(FIRST_UNRESTORED, len(offsets))
                    )
                    least, mean = code.value(np.inf, real), (near[2] + near[3]) * 0.5
                    for pair, clean, some_noisy in zip(
                        PAIRS, NEEDS_CLEAN, NEEDS_NOISY, strict=True
                    ):
                        a, b, c, d = (near[i] for i in pair)
                        error = abs(a - b) + abs(c - d)
                        is_best = (
                            (error < least)
                            & (bits & clean == 0)
                            & (not some_noisy or bits & some_noisy != 0)
                        )
                        least = where(is_best, error, least)
                        mean = where(is_best, ((a + b) + (c + d)) * 0.25, mean)
                    values[at] = samples.convert(mean, dtype)
