"""Fills the unknown pixels by Gaussians, and then relaxes them along the edges."""

from __future__ import annotations

from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ..._backends import formulas
from ..._work import Array, Reduction, Window, gaussian_window
from ..engines import Engines
from . import edges
from .excerpts import Excerpt
from .finding import FULL
from .stacks import blurred

# Each has a sigma and a weight. Only crowded pixels can lie beyond the reach of the first.
_FILL_SCALES = ((0.7, 1.0), (2.0, 2e-2), (5.0, 1e-4))
_ROUNDS, _STEPS = 5, 14
# Pixels among few others to be filled take only the last rounds. On seven photographs with up to
# 15% noise, two rounds lose at most 0.05 dB beside five, and one loses up to 0.4.
_LAST_ROUNDS = 2
_CROWD_WINDOW, _CROWD_SHARE = 15, 0.15  # nearly all of 20% noise is crowded, and a hole of 6×6
_TENSION, _STEP, _MOMENTUM = 0.7, 0.85, 0.68
_FILL_REACH = gaussian_window((_FILL_SCALES[-1][0],)).before[0]
REACH = _FILL_REACH + _ROUNDS * (2 * _STEPS + edges.REACH)


class Fill(NamedTuple):
    estimate: Array
    is_free: Array  # 1 where a pixel is unknown, and otherwise 0
    tensor: Array  # a stack, as `find_edges` writes it


def fill(engines: Engines, known: Array, known_mask: Array, is_noise: Array) -> Array:
    """`known` holds the known levels and their weights, and `known_mask` those weights as a mask.

    `known` is overwritten, and noise that no known pixel reaches is unmarked.
    """
    around = Window.centred((_CROWD_WINDOW,) * 2)
    known_share = engines.run(Reduction(formulas.Mean), around, known_mask)
    start = _start(engines, known, known_share, is_noise)
    return _relax(engines, range(_ROUNDS - _LAST_ROUNDS, _ROUNDS), start)


def _is_crowded(known_share: Any) -> Any:
    return known_share < round(int(FULL) * (1 - _CROWD_SHARE))


def _start(engines: Engines, known: Array, known_share: Array, is_noise: Array) -> Fill:
    """All that comes before the last rounds."""
    if engines.xp is not np:
        return _start_among_crowds(engines, known, known_share, is_noise)
    # The first rounds move only crowded pixels, which read less far than their fill does.
    crowds = Excerpt(_is_crowded(known_share), _FILL_REACH)
    if not crowds.is_small:
        return _start_among_crowds(engines, known, known_share, is_noise)
    if crowds.is_empty:
        return _start_without_crowds(engines, known)
    crowded_noise = crowds.of(is_noise)
    part = _start_among_crowds(engines, crowds.of(known), crowds.of(known_share), crowded_noise)
    start = _start_without_crowds(engines, known)
    crowds.paste(part.estimate, start.estimate)
    crowds.paste(crowded_noise, is_noise)
    return start


def _estimate(levels: Any, is_known: Any, total: Any, weight: Any) -> Any:
    return np.where(is_known != 0, levels, total / (weight + 1e-30))


def _start_without_crowds(engines: Engines, known: Array) -> Fill:
    def normalise(levels: Any, is_known: Any, total: Any, weight: Any) -> tuple[Any, Any]:
        return _estimate(levels, is_known, total, weight), 1 - is_known

    blurs = blurred(engines, known, _FILL_SCALES[0][0])
    engines.compute(normalise, (*known, *blurs), *known)
    return Fill(known[0], known[1], tensor=blurs)


def _start_among_crowds(
    engines: Engines, known: Array, known_share: Array, is_noise: Array
) -> Fill:
    def normalise(
        is_noise: Any, levels: Any, is_known: Any, known_share: Any, *blurs: Any
    ) -> tuple[Any, ...]:
        is_crowded, (total, weight) = _is_crowded(known_share), blurs[:2]
        for (_, share), wider_total, wider_weight in zip(
            _FILL_SCALES[1:], blurs[2::2], blurs[3::2], strict=True
        ):
            total = np.where(is_crowded, total + share * wider_total, total)
            weight = np.where(is_crowded, weight + share * wider_weight, weight)
        estimate, is_free = _estimate(levels, is_known, total, weight), 1 - is_known
        return is_noise & (weight > 0), estimate, is_free, np.where(is_crowded, is_free, 0), 1, 0

    blurs = [blurred(engines, known, sigma) for sigma, _ in _FILL_SCALES]
    (estimate, is_free), tensor = known, blurs[0]
    is_free_in_crowd = engines.xp.empty_like(estimate)
    results = is_noise, estimate, is_free, is_free_in_crowd, *tensor
    engines.compute(normalise, (is_noise, *known, known_share, *chain(*blurs)), *results)
    del blurs
    in_crowds = Fill(estimate, is_free_in_crowd, tensor)
    return Fill(_relax(engines, range(_ROUNDS - _LAST_ROUNDS), in_crowds), is_free, tensor)


def _relax(engines: Engines, rounds: range, start: Fill) -> Array:
    estimate, is_free, tensor = start
    for number in rounds:  # each finds the edges anew; the first assumes none
        if number:
            edges.find_edges(engines, estimate, *tensor)
        estimate = engines.relax(_STEPS, (_TENSION, _STEP, _MOMENTUM), estimate, tensor, is_free)
    return estimate
