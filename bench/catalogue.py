"""The rest of the catalogue beside each filter's nearest function elsewhere, on a 1080p image."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import cv2
import diplib as dip
import numpy as np
from common import against, entrants, figure, name_the_machine, steady_times, table
from scipy import ndimage, signal
from skimage import filters
from skimage.filters import rank
from skimage.restoration import inpaint_biharmonic

import gpufilter as gf
from gpufilter._bench import measuring
from gpufilter._bench.cases import Case
from gpufilter._filters.catalogue import CATALOGUE

SHAPE, WINDOW = (1080, 1920), 5
SIGMA = (WINDOW - 1) / 8
BOX, SQUARE = dip.Kernel([WINDOW] * 2, "rectangular"), np.ones((WINDOW,) * 2, np.uint8)
IN_CPU_TARGETS = {"mean", "gaussian", "minimum", "median", "bilateral", "mmse"}
IN_PIPELINES = {"guided", "majority", "non_local_means"}


def power_mean(image: np.ndarray, power: float) -> np.ndarray:
    return ndimage.uniform_filter((image + np.float32(1)) ** power, WINDOW)


def is_impulse(image: np.ndarray) -> np.ndarray:
    return (image == 0) | (image == 255)


# Peers that `gpufilter bench` lacks. Most are only similar, so results are not compared here.
SIMILAR = {
    "variance": ("DIPlib VarianceFilter", lambda a: dip.VarianceFilter(a, BOX)),
    "geometric_mean": ("skimage rank.geometric_mean", lambda a: rank.geometric_mean(a, SQUARE)),
    "harmonic_mean": ("SciPy, 1/mean(1/v)", lambda a: 1 / power_mean(a, -1)),
    "contraharmonic_mean": ("SciPy, two means", lambda a: power_mean(a, 2.5) / power_mean(a, 1.5)),
    "conditional_range_mean": (
        "skimage rank.mean, masked",
        lambda a: rank.mean(a, SQUARE, mask=~is_impulse(a)),
    ),
    "conditional_difference_mean": (
        "skimage rank.mean_bilateral",
        lambda a: rank.mean_bilateral(a, SQUARE, s0=30, s1=30),
    ),
    "gradient_weighted_mean": (
        "DIPlib PeronaMalikDiffusion, once",
        lambda a: dip.PeronaMalikDiffusion(a, 1),
    ),
    "rotating_mask_mean": ("DIPlib Kuwahara", lambda a: dip.Kuwahara(a, BOX)),
    "midpoint": (
        "DIPlib MorphologicalRange",
        lambda a: dip.MorphologicalRange(a, dip.SE(WINDOW, "rectangular")),
    ),
    "alpha_trimmed_mean": (
        "skimage rank.mean_percentile",
        lambda a: rank.mean_percentile(a, SQUARE, p0=0.04, p1=0.96),
    ),
    "adaptive_median": ("SciPy median_filter", lambda a: ndimage.median_filter(a, WINDOW)),
    "directional_impulse": ("SciPy median_filter, 3", lambda a: ndimage.median_filter(a, 3)),
    "inpaint_impulses": (
        "skimage inpaint_biharmonic",
        lambda a: inpaint_biharmonic(a, is_impulse(a)),
    ),
    "opening": ("OpenCV", lambda a: cv2.morphologyEx(a, cv2.MORPH_OPEN, SQUARE)),
    "closing": ("OpenCV", lambda a: cv2.morphologyEx(a, cv2.MORPH_CLOSE, SQUARE)),
    "white_tophat": ("OpenCV", lambda a: cv2.morphologyEx(a, cv2.MORPH_TOPHAT, SQUARE)),
    "black_tophat": ("OpenCV", lambda a: cv2.morphologyEx(a, cv2.MORPH_BLACKHAT, SQUARE)),
    "morphological_gradient": ("OpenCV", lambda a: cv2.morphologyEx(a, cv2.MORPH_GRADIENT, SQUARE)),
    "remove_outliers": ("OpenCV medianBlur", lambda a: cv2.medianBlur(a, WINDOW)),
    "hampel": ("SciPy median_filter", lambda a: ndimage.median_filter(a, WINDOW)),
    "std": ("DIPlib VarianceFilter", lambda a: dip.VarianceFilter(a, BOX)),
    "lee": ("SciPy wiener", lambda a: signal.wiener(a.astype(float), WINDOW, 100)),
    "threshold_sauvola": ("skimage", lambda a: filters.threshold_sauvola(a, WINDOW)),
    "unsharp_mask": ("skimage", lambda a: filters.unsharp_mask(a, SIGMA)),
    "difference_of_gaussians": ("skimage", lambda a: filters.difference_of_gaussians(a, SIGMA)),
}


def rows() -> Iterator[list[str]]:
    field = entrants("gpufilter cpu", "OpenCV", "DIPlib", "SciPy")
    for name in sorted(set(CATALOGUE) - IN_CPU_TARGETS - IN_PIPELINES):
        case = Case(name, WINDOW, "uint8", SHAPE)
        if name in SIMILAR:
            image = gf.noise.salt_and_pepper(case.images()[0], 0.1, seed=0)
            peer, function = SIMILAR[name]
            calls = [functools.partial(f, image) for f in (case.function("cpu"), function)]
            calls[0]()
            ours, theirs = steady_times(calls)
        else:
            own, *others = measuring.measure(case, field)
            ours = own.seconds
            theirs, peer = min((r.seconds, r.contender) for r in others if r.seconds)
        yield [f"`{name}`", figure(1000 * ours), peer, against(theirs / ours, 1)]


def numpy_rows() -> Iterator[list[str]]:
    field = entrants("gpufilter numpy", "SciPy")
    for name in ("mean", "minimum"):
        for dtype in ("uint8", "float32"):
            pairs = (
                measuring.measure(Case(name, window, dtype, SHAPE), field)
                for window in (3, 15, 101)
            )
            yield [
                f"{name} {dtype}",
                *(against(a.seconds / b.seconds, 3, is_ceiling=True) for a, b in pairs),
            ]


if __name__ == "__main__":
    name_the_machine()
    table(["Filter", "Ours (ms)", "Fastest or nearest peer", "× peer"], rows())
    table(["NumPy backend's time, × SciPy's", "3", "15", "101"], numpy_rows())
