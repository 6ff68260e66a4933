"""Brute-force definitions of the filters. They share no code with the package.

Each takes an image whose axes are all filtered, and gives real values in float64, or exact
Fractions or samples where the filter promises them.
"""

import collections
import math
from fractions import Fraction

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

PAD_MODES = {"reflect": "symmetric", "mirror": "reflect", "nearest": "edge", "wrap": "wrap"}


def extend(image, widths, mode="reflect", cval=0):
    widths = np.broadcast_to(widths, (image.ndim, 2))
    for axis, own in enumerate(np.broadcast_to(mode, image.ndim)):
        pad = [widths[a] if a == axis else (0, 0) for a in range(image.ndim)]
        if own == "constant":
            image = np.pad(image, pad, constant_values=image.dtype.type(cval))
        else:
            image = np.pad(image, pad, PAD_MODES[own])
    return image


def windows(image, size=3, footprint=None, **border):
    """Every pixel's samples, along a new last axis."""
    if footprint is None:
        footprint = np.ones(np.broadcast_to(size, image.ndim), bool)
    widths = [(k // 2, (k - 1) // 2) for k in footprint.shape]
    return sliding_window_view(extend(image, widths, **border), footprint.shape)[..., footprint]


def is_missing(values, nodata):
    if nodata is None:
        return np.zeros(np.shape(values), bool)
    return np.isnan(values) if nodata != nodata else values == nodata


def presences(image, size=3, footprint=None, *, nodata=None, valid=True, mode="reflect", cval=0):
    """Every pixel's samples, which of those are present, and which pixels are."""
    modes = np.broadcast_to(mode, image.ndim)
    window = {"footprint": footprint, "mode": np.where(modes == "shrink", "constant", modes)}
    samples, valid = windows(image, size, cval=cval, **window), np.broadcast_to(valid, image.shape)
    present = windows(valid, size, cval="shrink" not in modes, **window)
    return samples, present & ~is_missing(samples, nodata), valid & ~is_missing(image, nodata)


def per_pixel(formula, image, size=3, *, nodata=None, holes="keep", **window):
    """formula(samples present, centre, which are present) for each pixel."""
    result = np.empty(image.shape, object)
    all_samples, all_present, pixels = presences(image, size, nodata=nodata, **window)
    for at in np.ndindex(image.shape):
        present = all_present[at]
        samples = all_samples[at][present]
        if holes == ("only" if pixels[at] else "keep"):
            result[at] = image[at].item()
        elif not len(samples):
            result[at] = nodata if pixels[at] and nodata is not None else image[at].item()
        elif image.dtype.kind == "f" and np.isnan(samples).any():
            result[at] = math.nan
        else:
            with np.errstate(all="ignore"):
                result[at] = formula(samples, image[at].item(), present)
    return result


def average(samples):
    if samples.dtype.kind == "f":
        return samples.mean(dtype=float)
    return Fraction(sum(samples.tolist()), len(samples))


def mean(image, size=3, **common):
    return per_pixel(lambda w, c, _: average(w), image, size, **common)


def variance(image, size=3, **common):
    return per_pixel(lambda w, c, _: w.astype(float).var(), image, size, **common)


def _of_magnitudes(formula):
    return lambda w, c, _: math.nan if (w < 0).any() else formula(w.astype(np.longdouble))


def geometric_mean(image, size=3, **common):
    formula = _of_magnitudes(lambda w: np.exp(np.log(w).mean()) if w.all() else 0)
    return per_pixel(formula, image, size, **common)


def harmonic_mean(image, size=3, **common):
    return per_pixel(
        _of_magnitudes(lambda w: len(w) / (1 / w).sum() if w.all() else 0), image, size, **common
    )


def contraharmonic_mean(image, size=3, order=1.5, **common):
    def formula(w):
        if not w.any() or (order < 0 and not w.all()):
            return 0
        return (w ** (order + 1)).sum() / (w**order).sum()

    return per_pixel(_of_magnitudes(formula), image, size, **common)


def mmse(image, size=5, noise_variance=None, **common):
    if noise_variance is None:
        spread = variance(image, size, **common).astype(float)
        noise_variance = np.nanmean(spread[presences(image, 1, **common)[2]])

    def formula(w, c, _):
        mu, spread = w.mean(dtype=float), w.astype(float).var()
        return mu + max(0, 1 - noise_variance / spread) * (c - mu) if spread else mu

    return per_pixel(formula, image, size, **common)


def conditional_range_mean(image, size=3, *, low, high, replace="outliers", **common):
    def formula(w, c, _):
        trusted = w[[low <= v <= high for v in w.tolist()]]
        return (
            c
            if not len(trusted) or (replace == "outliers" and low <= c <= high)
            else average(trusted)
        )

    return per_pixel(formula, image, size, **common)


def integral_image(image):
    sums = np.empty(image.shape, object)
    for at in np.ndindex(image.shape):
        corner = image[tuple(slice(i + 1) for i in at)]
        sums[at] = corner.sum(dtype=float if image.dtype.kind == "f" else np.int64).item()
    return sums


def _weighted_mean(image, lines, **common):
    weights = np.array(1, object)
    for line in lines:
        weights = np.multiply.outer(weights, np.array(line, object))
    is_exact = image.dtype.kind != "f" and all(isinstance(line[0], int) for line in lines)
    flat = weights.ravel() if is_exact else (weights.ravel() / weights.max()).astype(float)

    def formula(w, c, present):
        if is_exact:
            return Fraction(w.astype(object) @ flat[present], flat[present].sum())
        return w.astype(float) @ (flat[present] / flat[present].sum())

    return per_pixel(formula, image, weights.shape, **common)


def binomial(image, size=3, **common):
    lines = [[math.comb(k - 1, i) for i in range(k)] for k in np.broadcast_to(size, image.ndim)]
    return _weighted_mean(image, lines, **common)


def gaussian(image, sigma=1.0, size=None, **common):
    lines = []
    for s in np.broadcast_to(sigma, image.ndim):
        radius = int(4 * s + 0.5) if size is None else size // 2
        lines.append(
            [math.exp(-x * x / (2 * s * s)) for x in range(-radius, radius + 1)] if s else [1.0]
        )
    return _weighted_mean(image, lines, **common)


def correlate(image, weights, **common):
    weights = np.asarray(weights, float)

    def formula(w, c, present):
        kept = weights.ravel()[present]
        if present.all():
            return w @ kept
        return w @ kept * weights.sum() / kept.sum() if kept.any() else common.get("nodata", c)

    return per_pixel(formula, image, weights.shape, **common)


def convolve(image, weights, **common):
    weights = np.asarray(weights, float)
    reach = np.array(weights.shape)
    extended, total = extend(image, reach[:, None], **common).astype(float), 0
    for at in np.ndindex(weights.shape):
        start = reach + reach // 2 - at
        total = total + weights[at] * extended[tuple(map(slice, start, start + image.shape))]
    return total


def _ranked(position, image, size, **common):
    """position(samples present, samples in a full window) is the rank to take."""
    return per_pixel(
        lambda w, c, present: np.sort(w)[position(len(w), len(present))].item(),
        image,
        size,
        **common,
    )


def minimum(image, size=3, **common):
    return _ranked(lambda m, n: 0, image, size, **common)


def maximum(image, size=3, **common):
    return _ranked(lambda m, n: -1, image, size, **common)


def median(image, size=3, even="upper", **common):
    def middle(w, c, _):
        return average(np.sort(w)[(len(w) - 1) // 2 : len(w) // 2 + 1])

    if even == "mean":
        return per_pixel(middle, image, size, **common)
    return _ranked(lambda m, n: m // 2, image, size, **common)


def rank(image, size=3, *, rank, **common):
    def scaled(m, n):
        return math.floor(Fraction(rank % n * (m - 1), max(n - 1, 1)) + Fraction(1, 2))

    return _ranked(scaled, image, size, **common)


def percentile(image, size=3, *, q, **common):
    return _ranked(lambda m, n: min(m - 1, int(m * q / 100)), image, size, **common)


def midpoint(image, size=3, **common):
    return per_pixel(lambda w, c, _: average(np.array([w.min(), w.max()])), image, size, **common)


def alpha_trimmed_mean(image, size=3, trim=2, **common):
    def formula(w, c, present):
        dropped = trim // 2 * len(w) // len(present)
        return average(np.sort(w)[dropped : len(w) - dropped])

    return per_pixel(formula, image, size, **common)


def conditional_difference_mean(image, size=3, *, threshold, **common):
    return per_pixel(
        lambda w, c, _: average(w[abs(w.astype(float) - c) < threshold]), image, size, **common
    )


def gradient_weighted_mean(
    image, size=3, weights="difference", impulse_threshold=None, level=1, **border
):
    if impulse_threshold is not None:
        medians = median(image, size, **border).astype(image.dtype)
        image = np.where(abs(image.astype(float) - medians) <= impulse_threshold, image, medians)
    if weights == "difference":
        rows, columns = np.broadcast_to(size, 2)

        def formula(w, c, _):
            others = np.delete(w.astype(float), rows // 2 * columns + columns // 2)
            delta = np.minimum(2, level / abs(others - c))
            return c / 2 + delta @ others / delta.sum() / 2

        return per_pixel(formula, image, size, **border)
    extended = extend(image, (size // 2 + 1, (size - 1) // 2 + 1), **border).astype(float)
    weight = 1 / (np.hypot(*np.gradient(extended)) + level)
    totals = [
        sliding_window_view(a[1:-1, 1:-1], (size, size)).sum((2, 3))
        for a in (weight * extended, weight)
    ]
    return totals[0] / totals[1]


def _named_masks(size, kind):
    r = size // 2
    if kind == "lines":
        row = np.zeros((size, size), bool)
        row[r] = True
        return np.array([row, row.T, np.eye(size), np.fliplr(np.eye(size))], bool)
    side, total, starts = (
        (size, 4 * r + 1, (0, r, 2 * r)) if kind == "blocks" else (r + 1, size, (0, r))
    )
    corners = [(y, x) for y in starts for x in starts]
    masks = np.zeros((len(corners), total, total), bool)
    for mask, (y, x) in zip(masks, corners, strict=True):
        mask[y : y + side, x : x + side] = True
    return masks


def rotating_mask_mean(image, size=3, masks="lines", **border):
    masks = _named_masks(size, masks) if isinstance(masks, str) else masks
    covered = masks.any(axis=0)

    def spread(samples):
        exact = [Fraction(v) if isinstance(v, float) else v for v in samples.tolist()]
        return Fraction(len(exact) * sum(v * v for v in exact) - sum(exact) ** 2, len(exact) ** 2)

    def formula(w, c, _):
        return average(min((w[mask[covered]] for mask in masks), key=spread))

    return per_pixel(formula, image, footprint=covered, **border)


def bilateral(image, size=None, *, sigma_spatial, sigma_range, nodata=None, **border):
    """A third axis holds channels."""
    radius = max(1, round(1.5 * sigma_spatial)) if size is None else size // 2
    squared = (np.mgrid[-radius : radius + 1, -radius : radius + 1] ** 2).sum(axis=0)
    disc, centres = squared <= radius**2, np.moveaxis(np.atleast_3d(image), 2, 0)
    samples = np.array([windows(plane, footprint=disc, **border) for plane in centres], float)
    gap = abs(samples - centres[..., None]).sum(axis=0)
    weight = np.exp(-squared[disc] / (2 * sigma_spatial**2) - gap**2 / (2 * sigma_range**2))
    weight[is_missing(samples, nodata).any(axis=0)] = 0
    with np.errstate(invalid="ignore"):
        means = (weight * samples).sum(axis=-1) / weight.sum(axis=-1)
    means = np.where(is_missing(centres, nodata).any(axis=0), centres, means)
    return np.moveaxis(means, 0, 2).reshape(image.shape)


def adaptive_median(image, max_size=7, **border):
    def formula(w, c, _):
        square, r = w.reshape(max_size, max_size), max_size // 2
        for grown in range(1, r + 1):
            ordered = np.sort(
                square[r - grown : r + grown + 1, r - grown : r + grown + 1], None
            ).tolist()
            low, middle, high = ordered[0], ordered[len(ordered) // 2], ordered[-1]
            if low < middle < high:
                return c if low < c < high else middle
        return middle

    return per_pixel(formula, image, max_size, **border)


def _is_impulse(window, threshold, level):
    values = [Fraction(v) for v in window.ravel().tolist()]
    low, high, c = min(values), max(values), values[4]
    if low < c < high:
        return False
    scores = []
    for end in range(4):
        gaps = [c - v for v in (values[end], values[8 - end]) if low < v < high]
        weights = [1 / (1 + (d / Fraction(level)) ** 2) for d in gaps]
        total = sum(w * d for w, d in zip(weights, gaps, strict=True))
        scores.append(abs(total / sum(weights)) if gaps else high - low)
    return min(scores) >= threshold


def directional_impulse(image, threshold=5, level=1, mode="mirror", cval=0):
    extended = extend(image, 2, mode, cval)
    around = sliding_window_view(extended, (3, 3))
    noisy = np.array([[_is_impulse(window, threshold, level) for window in row] for row in around])
    values = extended[1:-1, 1:-1].astype(object)
    for y, x in np.argwhere(noisy[1:-1, 1:-1]):
        x1, x2, x3, x4, _, x5, x6, x7, x8 = values[y : y + 3, x : x + 3].ravel()
        n5, n6, n7, n8 = noisy[y : y + 3, x : x + 3].ravel()[5:]
        options = [
            (not (n5 or n8), abs(x4 - x8) + abs(x1 - x5), (x1, x4, x5, x8)),
            (not (n7 or n8), abs(x1 - x7) + abs(x2 - x8), (x1, x2, x7, x8)),
            (not n7, 2 * abs(x2 - x7), (x2, x7)),
            (not (n6 or n7), abs(x2 - x6) + abs(x3 - x7), (x2, x3, x6, x7)),
            (not (n5 or n6), abs(x3 - x4) + abs(x5 - x6), (x3, x4, x5, x6)),
            (not n5, 2 * abs(x4 - x5), (x4, x5)),
        ]
        options.append(
            (not n8 and not (options[0][0] and options[1][0]), 2 * abs(x1 - x8), (x1, x8))
        )
        options.append(
            (not n6 and not (options[3][0] and options[4][0]), 2 * abs(x3 - x6), (x3, x6))
        )
        usable = [option for option in options if option[0]]
        chosen = min(usable, key=lambda option: option[1])[2] if usable else (x3, x4)
        value = average(np.array(chosen))
        values[y + 1, x + 1] = value if image.dtype.kind == "f" else round(value)
    return values[1:-1, 1:-1]


def _stepwise(function, image, *steps, nodata=None):
    """function(pixel, each step's value there), where the pixel is not missing."""
    result = np.empty(image.shape, object)
    for at in np.ndindex(image.shape):
        values = [image[at].item(), *(step[at] for step in steps)]
        result[at] = nodata if is_missing(image[at], nodata) else function(*values)
    return result


def _erosion(image, size, **common):
    return minimum(image, size, **common).astype(image.dtype)


def _dilation(image, size, **common):
    """Mirroring the image mirrors the window."""
    return np.flip(maximum(np.flip(image), size, **common)).astype(image.dtype)


def opening(image, size=3, **common):
    return _dilation(_erosion(image, size, **common), size, **common).astype(object)


def closing(image, size=3, **common):
    return _erosion(_dilation(image, size, **common), size, **common).astype(object)


def white_tophat(image, size=3, **common):
    opened = opening(image, size, **common)
    return _stepwise(lambda c, low: c - low, image, opened, nodata=common.get("nodata"))


def black_tophat(image, size=3, **common):
    closed = closing(image, size, **common)
    return _stepwise(lambda c, high: high - c, image, closed, nodata=common.get("nodata"))


def morphological_gradient(image, size=3, **common):
    ends = (step(image, size, **common).astype(object) for step in (_dilation, _erosion))
    return _stepwise(lambda c, high, low: high - low, image, *ends, nodata=common.get("nodata"))


def remove_outliers(image, size=3, *, threshold, which="both", **common):
    def formula(w, c, _):
        middle = np.sort(w)[len(w) // 2].item()
        distance = {"both": abs(c - middle), "bright": c - middle, "dark": middle - c}[which]
        return middle if distance > threshold else c

    return per_pixel(formula, image, size, **common)


def hampel(image, size=3, *, k=3, **common):
    def formula(w, c, _):
        middle = np.sort(w)[len(w) // 2].item()
        deviation = sorted(abs(v - middle) for v in w.tolist())[len(w) // 2]
        return middle if abs(c - middle) > k * 1.4826 * deviation else c

    return per_pixel(formula, image, size, **common)


def std(image, size=3, **common):
    return per_pixel(lambda w, c, _: w.astype(float).std(), image, size, **common)


def threshold_sauvola(image, size=15, *, k=0.2, r=None, **common):
    r = r or (0.5 if image.dtype.kind == "f" else (256**image.itemsize - 1) / 2)

    def formula(w, c, _):
        return w.mean(dtype=float) * (1 + k * (w.astype(float).std() / r - 1))

    return per_pixel(formula, image, size, **common)


def lee(image, size=7, *, looks=1, variant="lee", **common):
    def formula(w, c, _):
        mu, spread = w.mean(dtype=float), w.astype(float).var()
        weight = max(0, 1 - mu**2 / (looks * spread)) if spread else 0
        return mu + weight / (1 + 1 / looks if variant == "kuan" else 1) * (c - mu)

    return per_pixel(formula, image, size, **common)


def unsharp_mask(image, sigma=1, *, amount=1, **common):
    blurred = gaussian(image, sigma, **common)
    return _stepwise(lambda c, g: c + amount * (c - g), image, blurred, nodata=common.get("nodata"))


def difference_of_gaussians(image, sigma=1, *, high_sigma=None, **common):
    sigmas = sigma, high_sigma or 1.6 * np.array(sigma)
    blurred = (gaussian(image, own, **common) for own in sigmas)
    return _stepwise(lambda c, a, b: a - b, image, *blurred, nodata=common.get("nodata"))


def majority(image, size=3, **common):
    def formula(w, c, _):
        counts = collections.Counter(w.tolist())
        return min(counts, key=lambda value: (-counts[value], value))

    return per_pixel(formula, image, size, **common)


def guided(image, size=5, *, eps, guide=None, cval=0, nodata=None, valid=True, **border):
    """A guide's further last axis holds its channels."""
    guide = np.asarray(image if guide is None else guide, float).reshape(*image.shape, -1)
    samples, present, pixels = presences(
        image, size, nodata=nodata, valid=valid, cval=cval, **border
    )

    def around(planes, cval):
        listed = [
            presences(own, size, cval=cval, **border)[0] for own in np.moveaxis(planes, -1, 0)
        ]
        return np.stack(listed, -1)

    guides, slopes, offsets = around(guide, cval), np.zeros(guide.shape), np.zeros(image.shape)
    for at in zip(*np.nonzero(pixels), strict=True):
        x, y = guides[at][present[at]], samples[at][present[at]].astype(float)
        centred = x - x.mean(0)
        matrix = centred.T @ centred / len(y) + eps * np.eye(x.shape[1])
        slopes[at] = np.linalg.inv(matrix) @ (centred.T @ (y - y.mean())) / len(y)
        offsets[at] = y.mean() - slopes[at] @ x.mean(0)
    lines = (around(slopes, 0) * guide[..., None, :]).sum(-1) + around(offsets[..., None], cval)[
        ..., 0
    ]
    means = np.where(present, lines, 0).sum(-1) / np.maximum(present.sum(-1), 1)
    return np.where(pixels, means, image)


def non_local_means(
    image, size=21, *, patch=7, h, sigma=0, has_channels=False, nodata=None, valid=True, **border
):
    pixels = image if has_channels else image[..., None]
    size, patch = (np.broadcast_to(own, pixels.ndim - 1) for own in (size, patch))
    planes = [
        presences(plane, size + patch - 1, nodata=nodata, valid=valid, **border)
        for plane in np.moveaxis(pixels, -1, 0)
    ]
    samples = np.stack([own[0] for own in planes], -1).astype(float)
    present, is_whole = (np.all([own[i] for own in planes], 0) for i in (1, 2))
    result, shifts = pixels.astype(float), math.prod(size)
    places = np.arange(samples.shape[-2]).reshape(size + patch - 1)
    patches = sliding_window_view(places, tuple(patch)).reshape(shifts, -1)
    own, middles = patches[shifts // 2], patches[:, patches.shape[1] // 2]
    for at in zip(*np.nonzero(is_whole), strict=True):
        is_kept = present[at][middles]
        others = patches[is_kept]
        pairs = present[at][others] & present[at][own]
        squares = ((samples[at][others] - samples[at][own]) ** 2).mean(-1)
        distances = np.where(pairs, squares, 0).sum(-1) / pairs.sum(-1)
        weights = np.exp(-np.maximum(distances - 2 * sigma**2, 0) / h**2)
        result[at] = weights @ samples[at][middles[is_kept]] / weights.sum()
    return result.reshape(image.shape)
