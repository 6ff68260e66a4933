"""Finds which extreme pixels are noise. Those in a patch of their own colour are not."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ..._backends import formulas
from ..._work import Array, Reduction, Selection, Window
from ..engines import Engines
from .excerpts import Excerpt
from .stacks import filtered, new_stack

FULL = np.uint8(255)  # of a mask, so that its mean is a share
_RATE_WINDOW = Window.centred((61, 61))
_SMALLEST_PATCHES = (1, 11), (11, 1), (3, 3)  # each of the others is made of these
_PATCHES = *_SMALLEST_PATCHES, (5, 5), (9, 9), (19, 19)
# The log-odds by which a patch must beat plain noise, and a patch of the opposite colour.
_AGAINST_NOISE, _AGAINST_OPPOSITE = 19, 4
_NO_NOISE = 1e-6  # the least rate, which keeps its logarithm finite
_CROSS = Window((3, 3), (1, 1), bytes([0, 1, 0, 1, 0, 1, 0, 1, 0]))

# To the centre of a patch, and from there to the neighbours of the pixels that give its rate.
REACH = max(map(max, _PATCHES)) // 2 + _RATE_WINDOW.before[0] + 1


class Verdict(NamedTuple):
    """Noise is where is_noise(*evidence), which is left to the pass that needs it."""

    is_noise: Callable[..., Any]
    evidence: tuple[Array, ...]


def find_noise(engines: Engines, source: Array, low: float, high: float) -> Verdict:
    def mark(samples: Any) -> tuple[Any, ...]:
        is_low, is_high = samples == low, samples == high
        return tuple(np.where(flag, FULL, 0) for flag in (is_low, is_high, is_low | is_high))

    masks = new_stack(engines, 3, source, np.uint8)
    engines.compute(mark, [source], *masks)
    if engines.xp is not np:
        return _among_patches(engines, masks)
    patches = Excerpt(_may_lie_in_a_patch(engines, masks[2]), REACH)
    if not patches.is_small:
        return _among_patches(engines, masks)
    is_noise = _decided(engines, _without_patches(engines, masks[:2]))
    if not patches.is_empty:
        patches.paste(_decided(engines, _among_patches(engines, patches.of(masks))), is_noise)
    return Verdict(lambda decided: decided, (is_noise,))


def _decided(engines: Engines, verdict: Verdict) -> Array:
    is_noise = engines.empty(verdict.evidence[0].shape, bool)
    engines.compute(verdict.is_noise, verdict.evidence, is_noise)
    return is_noise


def _inside(engines: Engines) -> Engines:
    """A reflected patch would count its evidence twice."""
    return engines.with_modes(lambda mode: mode if mode == "wrap" else "constant")


def _may_lie_in_a_patch(engines: Engines, is_extreme: Array) -> Array:
    is_centre, found = np.zeros_like(is_extreme), np.empty_like(is_extreme)
    for sizes in _SMALLEST_PATCHES:
        patch = Window.centred(sizes)
        is_centre |= _inside(engines).run(Reduction(formulas.Minimum), patch, is_extreme, out=found)
    around = Window.centred((max(map(max, _SMALLEST_PATCHES)),) * 2)
    engines.run(Reduction(formulas.Maximum), around, is_centre, out=found)
    return np.not_equal(found, 0, out=is_centre.view(bool))


def _without_patches(engines: Engines, masks: Array) -> Verdict:
    """There it matters only whether a colour has any rate of noise."""

    def is_noise(low: Any, high: Any, has_low_hits: Any, has_high_hits: Any) -> Any:
        return (low & has_low_hits) | (high & has_high_hits) != 0

    hits = _hits_and_trials(engines, masks)[:2]
    has_hits = filtered(engines, Reduction(formulas.Maximum), _RATE_WINDOW, hits)
    return Verdict(is_noise, (*masks, *has_hits))


def _among_patches(engines: Engines, masks: Array) -> Verdict:
    """The masks are of pepper, of salt, and of either."""
    gains, is_noisy = _noise_rates(engines, masks[:2])
    inside = _inside(engines)
    windows = [Window.centred(sizes) for sizes in _PATCHES]
    shares = [filtered(inside, Reduction(formulas.Mean), window, masks) for window in windows]
    colours = [own[:2] for own in shares]
    engines.compute(_weigh_patches, (*gains, *chain(*shares)), *chain(*colours))
    del gains
    purities = [
        filtered(inside, Reduction(formulas.Maximum), window, own)
        for window, own in zip(windows, colours, strict=True)
    ]
    return Verdict(_is_noise, (*masks[:2], *is_noisy, *chain(*purities)))


def _hits_and_trials(engines: Engines, masks: Array) -> Array:
    """A trial is a pixel with no neighbour in the mask, so that regions do not inflate the rate."""

    def count(low: Any, high: Any, near_low: Any, near_high: Any) -> tuple[Any, ...]:
        return low & ~near_low, high & ~near_high, ~near_low, ~near_high

    near = filtered(engines, Selection("percentile", 100), _CROSS, masks)
    counts = new_stack(engines, 4, masks[0], np.uint8)
    engines.compute(count, (*masks, *near), *counts)
    return counts


def _noise_rates(engines: Engines, masks: Array) -> tuple[Array, Array]:
    """The log-odds that a pixel of a patch's own colour adds, and whether there is any noise."""

    def gains_of(*hits_and_trials: Any) -> tuple[Any, ...]:
        low, high = (
            (hits / (trials + 1e-6)).clip(_NO_NOISE, 0.46)
            for hits, trials in (hits_and_trials[::2], hits_and_trials[1::2])
        )
        odds = (1 - high) / low, (1 - low) / high
        return *(np.log2(x) * math.log(2) for x in odds), low > _NO_NOISE, high > _NO_NOISE

    counts = _hits_and_trials(engines, masks)
    means = filtered(engines, Reduction(formulas.Mean), _RATE_WINDOW, counts, dtype=np.float32)
    gains, is_noisy = (new_stack(engines, 2, masks[0], dtype) for dtype in (np.float32, bool))
    engines.compute(gains_of, list(means), *gains, *is_noisy)
    return gains, is_noisy


def _weigh_patches(low_gain: Any, high_gain: Any, *shares: Any) -> tuple[Any, ...]:
    """Keeps each colour's share of a patch only where the patch is too saturated for the noise.

    Each patch has the shares of pepper, of salt, and of either.
    """
    kept = []
    for patch, sizes in enumerate(_PATCHES):
        low, high, either = shares[3 * patch : 3 * patch + 3]
        unit = 255 / math.prod(sizes)  # one pixel's part of a share
        for share, gain in (low, low_gain), (high, high_gain):
            beats_noise = share * gain > _AGAINST_NOISE * unit
            lead = (share.astype(np.float32) - 127.5) * gain
            beats_opposite = lead > _AGAINST_OPPOSITE * unit / 2
            kept.append(np.where((either == FULL) & beats_noise & beats_opposite, share, 0))
    return tuple(kept)


def _is_noise(*evidence: Any) -> Any:
    """Spares an extreme pixel that lies in a patch of its own colour.

    The evidence is in pairs, for pepper and for salt.
    """
    masks, is_noisy, by_patch = evidence[:2], evidence[2:4], evidence[4:]
    purities = [functools.reduce(np.maximum, by_patch[colour::2]) for colour in (0, 1)]
    low, high = (
        (mask != 0) & noisy & ((own == 0) | (own < other))
        for mask, noisy, own, other in zip(masks, is_noisy, purities, purities[::-1], strict=True)
    )
    return low | high
