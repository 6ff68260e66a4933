"""Inpaints salt and pepper: finds which extreme pixels are noise, and fills them along edges.

The constants were tuned on the Boat and Peppers test images, at densities from 20% to 90%.
"""

from __future__ import annotations

import numpy as np

from .._work import Array, Reduction, Selection, Window, gaussian_window
from .steps import Steps

_RATE_WINDOW = 61
_PATCHES = ((1, 11), (11, 1), (3, 3), (5, 5), (9, 9), (19, 19))
# The log-odds by which a patch must beat plain noise, and a patch of the opposite colour.
_AGAINST_NOISE, _AGAINST_OPPOSITE = 19, 4
_NO_NOISE = 1e-6  # the least rate, which keeps its logarithm finite
_FILL_SCALES = ((0.7, 1.0), (2.0, 2e-2), (5.0, 1e-4))  # sigma, weight
_ROUNDS, _STEPS = 5, 14
_TENSOR_SIGMA = 2.0
_FLATNESS = 3.0  # squared grey levels; weaker gradients give no direction
_ISOTROPY = 0.04  # the smoothing across an edge, relative to that along it
_TENSION, _STEP, _MOMENTUM = 0.7, 0.85, 0.68
_CROSS = Window((3, 3), (1, 1), bytes([0, 1, 0, 1, 0, 1, 0, 1, 0]))
_SCHARR = (3 / 16, 10 / 16, 3 / 16), (-0.5, 0.0, 0.5)

# How far a pixel's influence can travel through all the steps.
REACH = (
    (1 + _RATE_WINDOW // 2 + max(map(max, _PATCHES)) // 2 * 2)
    + gaussian_window((_FILL_SCALES[-1][0],)).before[0]
    + _ROUNDS * (2 * _STEPS + 1 + gaussian_window((_TENSOR_SIGMA,)).before[0])
)


@np.errstate(all="ignore")
def inpaint_impulses(steps: Steps, source: Array, result: Array, low: float, high: float) -> None:
    # A constant border would pull the fill towards itself.
    steps, xp = steps.with_modes(lambda mode: "reflect" if mode == "constant" else mode), steps.xp
    # Channels become images of the batch, since the relax engine takes one channel.
    source, result = (xp.moveaxis(array, -1, 1)[..., None] for array in (source, result))
    source = xp.ascontiguousarray(source).reshape(-1, *source.shape[2:])
    is_noise = _find_noise(steps, source == low, source == high)
    level = (float(high) - float(low)) / 255
    levels = (
        (source.astype(np.result_type(source.dtype, np.float32)) - float(low)) / level
    ).astype(np.float32)
    is_unknown = is_noise | ~(abs(levels) < 1e9)  # NaN and the like must not spread
    estimate, is_reached = _first_fill(steps, levels, is_unknown)
    estimate = _relaxed(steps, estimate, is_unknown.astype(np.float32))
    restored, kept = (xp.empty(source.shape, result.dtype) for _ in range(2))
    real = np.result_type(source.dtype, result.dtype, np.float32)
    steps.convert(estimate.clip(0, 255).astype(real) * level + float(low), restored)
    steps.convert(source, kept)
    result[...] = xp.where(is_noise & is_reached, restored, kept).reshape(result.shape)


def _find_noise(steps: Steps, is_low: Array, is_high: Array) -> Array:
    """Spares an extreme pixel that lies in a patch too saturated for the noise around it."""
    xp = steps.xp
    masks = [mask.view(np.uint8) * np.uint8(255) for mask in (is_low, is_high)]
    rates = [_noise_rate(steps, mask) for mask in masks]
    # Each pixel of a patch's own colour adds this much to both log-odds.
    gains = [xp.log((1 - other) / own) for own, other in (rates, rates[::-1])]
    even_evidence = [gain * 127.5 for gain in gains]  # of a patch with both colours alike
    purities = [xp.zeros_like(mask) for mask in masks]
    is_extreme, evidence = masks[0] | masks[1], xp.empty_like(gains[0])
    # A reflected patch would count its evidence twice.
    inside = steps.with_modes(lambda mode: mode if mode == "wrap" else "constant")
    for sizes in _PATCHES:
        all_extreme = inside.box("Mean", sizes, is_extreme) == 255
        unit = 255 / (sizes[0] * sizes[1])  # one pixel's part of a share
        for mask, gain, even, purity in zip(masks, gains, even_evidence, purities, strict=True):
            share = inside.box("Mean", sizes, mask)
            xp.multiply(share, gain, out=evidence)
            is_patch = all_extreme & (evidence > _AGAINST_NOISE * unit)
            evidence -= even
            share *= is_patch & (evidence > _AGAINST_OPPOSITE * unit / 2)
            xp.maximum(purity, inside.box("Maximum", sizes, share), out=purity)
    noisy_low, noisy_high = (
        (rate > _NO_NOISE) & ((own == 0) | (own < other))
        for rate, (own, other) in zip(rates, (purities, purities[::-1]), strict=True)
    )
    return (is_low & noisy_low) | (is_high & noisy_high)


def _noise_rate(steps: Steps, mask: Array) -> Array:
    """The mask's density among pixels with no neighbour in it, which regions do not inflate."""
    is_apart = ~steps.run(Selection("percentile", 100), _CROSS, mask)
    hits, trials = (
        steps.box("Mean", (_RATE_WINDOW,) * 2, m, dtype=np.float32)
        for m in (mask & is_apart, is_apart)
    )
    return (hits / (trials + 1e-6)).clip(_NO_NOISE, 0.46)


def _blurred(steps: Steps, values: Array, sigma: float) -> Array:
    return steps.run(Reduction("Mean"), gaussian_window((sigma, sigma)), values)


def _first_fill(steps: Steps, levels: Array, is_unknown: Array) -> tuple[Array, Array]:
    """A normalised Gaussian fill at several scales, and where it found any known pixel."""
    known = (~is_unknown).astype(np.float32)
    values = steps.xp.where(is_unknown, np.float32(0), levels)
    total, weight = (
        sum(w * _blurred(steps, a, sigma) for sigma, w in _FILL_SCALES) for a in (values, known)
    )
    return steps.xp.where(is_unknown, total / (weight + 1e-30), values), weight > 0


def _relaxed(steps: Steps, estimate: Array, is_free: Array) -> Array:
    """Minimises the curvature along edges. Each round finds them anew; the first assumes none."""
    xp = steps.xp
    tensor = xp.ones_like(estimate), xp.zeros_like(estimate)
    for round_number in range(_ROUNDS):
        if round_number:
            tensor = _edge_tensor(steps, estimate)
        estimate = steps.relax(_STEPS, (_TENSION, _STEP, _MOMENTUM), estimate, tensor, is_free)
    return estimate


def _edge_tensor(steps: Steps, estimate: Array) -> tuple[Array, Array]:
    """a and c of [[a, c], [c, 2 − a]]: the structure tensor, turned to lie along the edges.

    Its diagonal is raised by _FLATNESS + _ISOTROPY·strength, and then its trace is scaled to 2.
    """
    xp = steps.xp
    across, down = (
        steps.run(Reduction("WeightedSum"), Window((3, 3), (1, 1), None, weights), estimate)
        for weights in (_SCHARR, _SCHARR[::-1])
    )
    # In place, since on the CPU a new array costs more than the arithmetic that fills it.
    xy = _blurred(steps, across * down, _TENSOR_SIGMA)
    xx, yy = (_blurred(steps, xp.square(a, out=a), _TENSOR_SIGMA) for a in (across, down))
    strength = xp.add(xx, yy, out=xx)
    yy += xp.multiply(strength, _ISOTROPY, out=across)
    yy += _FLATNESS
    strength *= 0.5 + _ISOTROPY
    half_trace = xp.add(strength, _FLATNESS, out=strength)
    yy /= half_trace
    xy /= half_trace
    return yy, xp.negative(xy, out=xy)
