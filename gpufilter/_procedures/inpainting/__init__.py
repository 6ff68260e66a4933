"""Inpaints salt and pepper: finds which extreme pixels are noise, and fills them along edges.

The constants were tuned on the Boat and Peppers test images, at densities from 20% to 90%.
"""

from __future__ import annotations

import functools
import math
from itertools import chain
from typing import Any

import numpy as np

from ..._backends import formulas
from ..._work import Array, Reduction, Selection, Window, gaussian_window
from ..engines import Engines

_FULL = np.uint8(255)  # of a mask, so that its mean is a share
_RATE_WINDOW = 61
_PATCHES = ((1, 11), (11, 1), (3, 3), (5, 5), (9, 9), (19, 19))
# The log-odds by which a patch must beat plain noise, and a patch of the opposite colour.
_AGAINST_NOISE, _AGAINST_OPPOSITE = 19, 4
_NO_NOISE = 1e-6  # the least rate, which keeps its logarithm finite
_FILL_SCALES = ((0.7, 1.0), (2.0, 2e-2), (5.0, 1e-4))  # sigma, weight
_ROUNDS, _STEPS = 5, 14
# Pixels among few others to be filled take only the last rounds. On seven photographs with up to
# 15% noise, two rounds lose at most 0.05 dB beside five, and one loses up to 0.4.
_LAST_ROUNDS = 2
_CROWD_WINDOW, _CROWD_SHARE = 15, 0.15  # nearly all of 20% noise is crowded, and a hole of 6×6
_TENSOR_SIGMA = 2.0
_FLATNESS = 3.0  # squared grey levels; weaker gradients give no direction
_ISOTROPY = 0.04  # the smoothing across an edge, relative to that along it
_TENSION, _STEP, _MOMENTUM = 0.7, 0.85, 0.68
_HOST_SAMPLES = 2**21  # of a batch, at a time; more would need fresh memory for every step
_CROSS = Window((3, 3), (1, 1), bytes([0, 1, 0, 1, 0, 1, 0, 1, 0]))
_SCHARR = (3 / 16, 10 / 16, 3 / 16), (-0.5, 0.0, 0.5)

_TENSOR_REACH = 1 + gaussian_window((_TENSOR_SIGMA,)).before[0]
# How far a pixel's influence can travel through all the steps.
REACH = (
    (1 + _RATE_WINDOW // 2 + max(map(max, _PATCHES)) // 2 * 2)
    + gaussian_window((_FILL_SCALES[-1][0],)).before[0]
    + _ROUNDS * (2 * _STEPS + _TENSOR_REACH)
)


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

    def sort_out(samples: Any, *evidence: Any) -> tuple[Any, ...]:
        is_noise = _is_noise(*evidence)
        levels = ((samples.astype(real) - float(low)) / level).astype(np.float32)
        is_known = ~is_noise & (abs(levels) < 1e9)  # NaN and the like must not spread
        return is_noise, np.where(is_known, levels, 0), is_known

    def finish(samples: Any, is_filled: Any, estimate: Any) -> Any:
        levels = estimate.clip(0, 255).astype(np.result_type(real, result.dtype))
        restored = (levels * level + float(low)).astype(result.dtype)
        return np.where(is_filled, restored, samples.astype(result.dtype))

    evidence = _evidence(engines, source, low, high)
    is_noise, known = xp.empty(source.shape, bool), _stack(engines, 2, source, np.float32)
    engines.compute(sort_out, (source, *evidence), is_noise, *known)
    del evidence
    estimate, is_free, is_crowded, *tensor = _first_fill(engines, known, is_noise)
    del known
    estimate = _relax_crowds(engines, estimate, is_crowded, tensor)
    estimate = _relax(engines, range(_ROUNDS - _LAST_ROUNDS, _ROUNDS), estimate, is_free, tensor)
    engines.compute(finish, (source, is_noise, estimate), result)


def _stack(engines: Engines, count: int, model: Array, dtype: Any) -> Array:
    return engines.xp.empty((count, *model.shape), dtype)


def _filtered(
    engines: Engines, operation: Any, window: Window, stack: Array, **target: Any
) -> Array:
    """Several arrays in one launch."""
    as_batch = stack.reshape(-1, *stack.shape[2:])
    return engines.run(operation, window, as_batch, **target).reshape(stack.shape)


def _blurred(engines: Engines, stack: Array, sigma: float) -> Array:
    return _filtered(engines, Reduction(formulas.Mean), gaussian_window((sigma, sigma)), stack)


def _evidence(engines: Engines, source: Array, low: float, high: float) -> tuple[Array, ...]:
    """The arguments of `_is_noise`, in pairs for pepper and for salt."""

    def mark(samples: Any) -> tuple[Any, ...]:
        is_low, is_high = samples == low, samples == high
        return tuple(np.where(flag, _FULL, 0) for flag in (is_low, is_high, is_low | is_high))

    masks = _stack(engines, 3, source, np.uint8)
    engines.compute(mark, [source], *masks)
    gains, is_noisy = _noise_rates(engines, masks[:2])
    # A reflected patch would count its evidence twice.
    inside = engines.with_modes(lambda mode: mode if mode == "wrap" else "constant")
    windows = [Window.centred(sizes) for sizes in _PATCHES]
    shares = [_filtered(inside, Reduction(formulas.Mean), window, masks) for window in windows]
    colours = [own[:2] for own in shares]
    engines.compute(_weigh_patches, (*gains, *chain(*shares)), *chain(*colours))
    del gains
    purities = [
        _filtered(inside, Reduction(formulas.Maximum), window, own)
        for window, own in zip(windows, colours, strict=True)
    ]
    return *masks[:2], *is_noisy, *chain(*purities)


def _noise_rates(engines: Engines, masks: Array) -> tuple[Array, Array]:
    """From each mask's density among pixels with no neighbour in it, which regions do not inflate.

    Gives the log-odds that a pixel of a patch's own colour adds, and whether there is any noise.
    """

    def count(low: Any, high: Any, near_low: Any, near_high: Any) -> tuple[Any, ...]:
        return low & ~near_low, high & ~near_high, ~near_low, ~near_high

    def gains_of(*hits_and_trials: Any) -> tuple[Any, ...]:
        low, high = (
            (hits / (trials + 1e-6)).clip(_NO_NOISE, 0.46)
            for hits, trials in (hits_and_trials[::2], hits_and_trials[1::2])
        )
        odds = (1 - high) / low, (1 - low) / high
        return *(np.log2(x) * math.log(2) for x in odds), low > _NO_NOISE, high > _NO_NOISE

    near = _filtered(engines, Selection("percentile", 100), _CROSS, masks)
    counts = _stack(engines, 4, masks[0], np.uint8)
    engines.compute(count, (*masks, *near), *counts)
    window = Window.centred((_RATE_WINDOW,) * 2)
    means = _filtered(engines, Reduction(formulas.Mean), window, counts, dtype=np.float32)
    gains, is_noisy = (_stack(engines, 2, masks[0], dtype) for dtype in (np.float32, bool))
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
            kept.append(np.where((either == _FULL) & beats_noise & beats_opposite, share, 0))
    return tuple(kept)


def _is_noise(*evidence: Any) -> Any:
    """Spares an extreme pixel that lies in a patch of its own colour."""
    masks, is_noisy, by_patch = evidence[:2], evidence[2:4], evidence[4:]
    purities = [functools.reduce(np.maximum, by_patch[colour::2]) for colour in (0, 1)]
    low, high = (
        (mask != 0) & noisy & ((own == 0) | (own < other))
        for mask, noisy, own, other in zip(masks, is_noisy, purities, purities[::-1], strict=True)
    )
    return low | high


def _first_fill(engines: Engines, known: Array, is_noise: Array) -> Array:
    """A normalised Gaussian fill at several scales.

    Gives it, where it is free, where it is crowded too, and a tensor without edges.
    `known` holds the known levels and their mask. Noise that no known pixel reaches is unmarked.
    """

    def fill(
        is_noise: Any, levels: Any, is_known: Any, known_share: Any, *blurs: Any
    ) -> tuple[Any, ...]:
        total, weight = (
            sum(share * blur for (_, share), blur in zip(_FILL_SCALES, blurs[i::2], strict=True))
            for i in (0, 1)
        )
        estimate = np.where(is_known != 0, levels, total / (weight + 1e-30))
        is_crowded = np.where(known_share < 1 - _CROWD_SHARE, 1 - is_known, 0)
        return is_noise & (weight > 0), estimate, 1 - is_known, is_crowded, 1, 0

    blurs = [blur for sigma, _ in _FILL_SCALES for blur in _blurred(engines, known, sigma)]
    known_share = engines.run(
        Reduction(formulas.Mean), Window.centred((_CROWD_WINDOW,) * 2), known[1]
    )
    results = [known_share, *blurs[:4]]
    engines.compute(fill, (is_noise, *known, known_share, *blurs), is_noise, *results)
    return results


def _relax(
    engines: Engines, rounds: range, estimate: Array, is_free: Array, tensor: list[Array]
) -> Array:
    for number in rounds:  # each finds the edges anew; the first assumes none
        if number:
            _find_edges(engines, estimate, *tensor)
        estimate = engines.relax(_STEPS, (_TENSION, _STEP, _MOMENTUM), estimate, tensor, is_free)
    return estimate


def _relax_crowds(
    engines: Engines, estimate: Array, is_crowded: Array, tensor: list[Array]
) -> Array:
    """The first rounds. They leave out the rows and columns that no crowded pixel reads."""
    rounds = range(_ROUNDS - _LAST_ROUNDS)
    if engines.xp is np:  # to look at a GPU's array, the host would have to wait for it
        rows, columns = (_read_along(axis, is_crowded) for axis in (1, 2))
        if not rows.size:
            return estimate
        if 2 * rows.size * columns.size < estimate[0].size:  # or the copies would not be repaid
            near = np.ix_(np.arange(len(estimate)), rows, columns)
            parts = [own[near] for own in tensor]
            estimate[near] = _relax(engines, rounds, estimate[near], is_crowded[near], parts)
            return estimate
    return _relax(engines, rounds, estimate, is_crowded, tensor)


def _read_along(axis: int, is_free: np.ndarray) -> np.ndarray:
    """The indices that the free pixels read, through the tensors of their neighbours."""
    has_free = is_free.max(axis=tuple({0, 1, 2, 3} - {axis})) > 0
    offsets = np.arange(-_TENSOR_REACH - 1, _TENSOR_REACH + 2)
    return np.unique(np.add.outer(np.flatnonzero(has_free), offsets) % len(has_free))


def _find_edges(engines: Engines, estimate: Array, a: Array, c: Array) -> None:
    """Writes a and c of [[a, c], [c, 2 − a]]: the structure tensor, turned to lie along the edges.

    Its diagonal is raised by _FLATNESS + _ISOTROPY·strength, and then its trace is scaled to 2.
    """

    def turn(xx: Any, yy: Any, xy: Any) -> tuple[Any, Any]:
        strength = xx + yy
        half_trace = (0.5 + _ISOTROPY) * strength + _FLATNESS
        return (yy + _ISOTROPY * strength + _FLATNESS) / half_trace, -xy / half_trace

    for weights, gradient in (_SCHARR, a), (_SCHARR[::-1], c):
        window = Window((3, 3), (1, 1), None, weights)
        engines.run(Reduction(formulas.WeightedSum), window, estimate, out=gradient)
    products = _stack(engines, 3, estimate, np.float32)
    engines.compute(lambda x, y: (x * x, y * y, x * y), (a, c), *products)
    engines.compute(turn, list(_blurred(engines, products, _TENSOR_SIGMA)), a, c)
