"""Finds the edges that a fill follows."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._backends import formulas
from ..._work import Array, Reduction, Window, gaussian_window
from .. import bands
from ..engines import Engines
from .stacks import blurred, new_stack

_TENSOR_SIGMA = 2.0
_FLATNESS = 3.0  # squared grey levels; weaker gradients give no direction
_ISOTROPY = 0.04  # the smoothing across an edge, relative to that along it
_SCHARR = (3 / 16, 10 / 16, 3 / 16), (-0.5, 0.0, 0.5)

_SAMPLE_BYTES = 32  # two gradients, their three products, and the blurs of those
REACH = 1 + gaussian_window((_TENSOR_SIGMA,)).before[0]


def find_edges(engines: Engines, estimate: Array, a: Array, c: Array) -> None:
    """Writes a and c of [[a, c], [c, 2 − a]]: the structure tensor, turned to lie along the edges.

    Its diagonal is raised by _FLATNESS + _ISOTROPY·strength, and then its trace is scaled to 2.
    """

    halo = estimate.shape[1] if engines.job.modes[0] == "wrap" else REACH
    cuts = engines.backend.gains_by_bands and bands.cut(estimate.shape, _SAMPLE_BYTES, halo, 1)
    if not cuts:
        _find_at_once(engines, estimate, a, c)
        return

    def find_in(band: bands.Band, tensor: list[Array]) -> None:
        _find_at_once(engines, estimate[band.images, band.read], *tensor)
        for whole, own in zip((a, c), tensor, strict=True):
            whole[band.images, band.rows] = band.without_halo(own)

    bands.share_out(find_in, cuts, estimate.shape, [a.dtype, c.dtype])


def _find_at_once(engines: Engines, estimate: Array, a: Array, c: Array) -> None:
    def turn(xx: Any, yy: Any, xy: Any) -> tuple[Any, Any]:
        strength = xx + yy
        half_trace = (0.5 + _ISOTROPY) * strength + _FLATNESS
        return (yy + _ISOTROPY * strength + _FLATNESS) / half_trace, -xy / half_trace

    for weights, gradient in (_SCHARR, a), (_SCHARR[::-1], c):
        window = Window((3, 3), (1, 1), None, weights)
        engines.run(Reduction(formulas.WeightedSum), window, estimate, out=gradient)
    products = new_stack(engines, 3, estimate, np.float32)
    engines.compute(lambda x, y: (x * x, y * y, x * y), (a, c), *products)
    engines.compute(turn, list(blurred(engines, products, _TENSOR_SIGMA)), a, c)
