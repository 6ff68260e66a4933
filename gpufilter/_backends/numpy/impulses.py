"""The recursion of `directional_impulse`, a wavefront at a time.

Pixels with equal column + 2·row do not depend on one another.
"""

from __future__ import annotations

import numpy as np

from .. import samples
from ..directions import NEEDS_CLEAN, NEEDS_NOISY, NEIGHBOURS, PAIRS


@np.errstate(all="ignore")
def restore_impulses(values: np.ndarray, noisy: np.ndarray) -> None:
    _, _, width, channels = values.shape
    image, row, column, channel = np.nonzero(noisy[:, 1:-1, 1:-1])
    wave = column + 2 * row
    order = np.argsort(wave, kind="stable")
    pixels = np.ravel_multi_index((image, row + 1, column + 1, channel), values.shape)[order]
    offsets = np.array(NEIGHBOURS) @ [width * channels, channels]
    flat, flags, pairs = values.reshape(-1), noisy.reshape(-1), np.array(PAIRS).T
    needs_clean, needs_noisy = np.array(NEEDS_CLEAN), np.array(NEEDS_NOISY)
    for front in np.split(pixels, np.flatnonzero(np.diff(wave[order])) + 1):
        near = flat[front[:, None] + offsets].astype(samples.float_type(values.dtype))
        bits = np.packbits(flags[front[:, None] + offsets], axis=1, bitorder="little")
        a, b, c, d = (near[:, which] for which in pairs)
        errors = abs(a - b) + abs(c - d)
        is_usable = (bits & needs_clean == 0) & ((bits & needs_noisy != 0) | (needs_noisy == 0))
        errors = np.where(is_usable & (errors < np.inf), errors, np.inf)
        best = np.arange(len(front)), errors.argmin(axis=1)
        means = ((a + b) + (c + d))[best] * 0.25
        fallback = (near[:, 2] + near[:, 3]) * 0.5
        flat[front] = samples.convert(
            np.where(errors[best] < np.inf, means, fallback), values.dtype
        )
