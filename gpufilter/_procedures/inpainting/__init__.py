"""Inpaints salt and pepper: finds which extreme pixels are noise, and fills them along edges.

The constants were tuned on the Boat and Peppers test images, at densities from 20% to 90%.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._work import Array
from ..engines import Engines
from . import filling, finding
from .stacks import new_stack

_HOST_SAMPLES = 2**21  # of a batch, at a time; more would need fresh memory for every step
REACH = finding.REACH + filling.REACH  # how far a pixel's influence can travel


def inpaint_impulses(
    engines: Engines, source: Array, result: Array, low: float, high: float
) -> None:
    # A constant border would pull the fill towards itself.
    engines, xp = (
        engines.with_modes(lambda mode: "reflect" if mode == "constant" else mode),
        engines.xp,
    )
    if source.shape[-1] > 1:  # channels become images of the batch, since relaxing takes only one
        apart = xp.ascontiguousarray(xp.moveaxis(source, -1, 1))
        restored = xp.empty(apart.shape, result.dtype)
        shape = (-1, *apart.shape[2:], 1)
        inpaint_impulses(engines, apart.reshape(shape), restored.reshape(shape), low, high)
        result[...] = xp.moveaxis(restored, 1, -1)
        return
    if xp is np and (count := max(_HOST_SAMPLES // source[0].size, 1)) < len(source):
        for first in range(0, len(source), count):
            images = slice(first, first + count)
            inpaint_impulses(engines, source[images], result[images], low, high)
        return
    level, real = (float(high) - float(low)) / 255, np.result_type(source.dtype, np.float32)

    decide, evidence = finding.find_noise(engines, source, low, high)

    def sort_out(samples: Any, *evidence: Any) -> tuple[Any, ...]:
        is_noise = decide(*evidence)
        levels = ((samples.astype(real) - float(low)) / level).astype(np.float32)
        is_known = ~is_noise & (abs(levels) < 1e9)  # NaN and the like must not spread
        known_mask = np.where(is_known, finding.FULL, 0)
        return is_noise, known_mask, np.where(is_known, levels, 0), is_known

    def finish(samples: Any, is_filled: Any, estimate: Any) -> Any:
        levels = estimate.clip(0, 255).astype(np.result_type(real, result.dtype))
        restored = (levels * level + float(low)).astype(result.dtype)
        return np.where(is_filled, restored, samples.astype(result.dtype))

    is_noise, known_mask = xp.empty(source.shape, bool), xp.empty(source.shape, np.uint8)
    known = new_stack(engines, 2, source, np.float32)
    engines.compute(sort_out, (source, *evidence), is_noise, known_mask, *known)
    del evidence
    estimate = filling.fill(engines, known, known_mask, is_noise)
    engines.compute(finish, (source, is_noise, estimate), result)
