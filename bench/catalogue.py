"""The rest of the catalogue beside each filter's nearest function elsewhere, on a 1080p image."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import diplib as dip
import numpy as np
import skimage.filters.rank
import skimage.restoration
from common import against, figure, name_the_machine, table
from scipy import ndimage

import gpufilter as gf
from gpufilter._bench import contenders, measuring
from gpufilter._bench.cases import Case
from gpufilter._filters.catalogue import CATALOGUE

SHAPE, WINDOW = (1080, 1920), 5
BOX, SQUARE = dip.Kernel([WINDOW] * 2, "rectangular"), np.ones((WINDOW,) * 2, np.uint8)
RANK = skimage.filters.rank
# Where no library has the same filter: a similar one, whose result cannot be compared.
SIMILAR = {
    "geometric_mean": ("skimage rank.geometric_mean", lambda a: RANK.geometric_mean(a, SQUARE)),
    "harmonic_mean": ("SciPy, 1/mean(1/v)", lambda a: 1 / ndimage.uniform_filter(1 / (a + np.float32(1)), WINDOW)),
    "contraharmonic_mean": ("SciPy, two means", lambda a: np.divide(*(ndimage.uniform_filter((a + np.float32(1)) ** q, WINDOW) for q in (2.5, 1.5)))),
    "conditional_range_mean": ("skimage rank.mean, masked", lambda a: RANK.mean(a, SQUARE, mask=(a > 0) & (a < 255))),
    "conditional_difference_mean": ("skimage rank.mean_bilateral", lambda a: RANK.mean_bilateral(a, SQUARE, s0=30, s1=30)),
    "gradient_weighted_mean": ("DIPlib PeronaMalikDiffusion, once", lambda a: dip.PeronaMalikDiffusion(a, 1)),
    "rotating_mask_mean": ("DIPlib Kuwahara", lambda a: dip.Kuwahara(a, BOX)),
    "midpoint": ("DIPlib MorphologicalRange", lambda a: dip.MorphologicalRange(a, dip.SE(WINDOW, "rectangular"))),
    "alpha_trimmed_mean": ("skimage rank.mean_percentile", lambda a: RANK.mean_percentile(a, SQUARE, p0=0.04, p1=0.96)),
    "adaptive_median": ("SciPy median_filter", lambda a: ndimage.median_filter(a, WINDOW)),
    "directional_impulse": ("SciPy median_filter, 3", lambda a: ndimage.median_filter(a, 3)),
    "inpaint_impulses": ("skimage inpaint_biharmonic", lambda a: skimage.restoration.inpaint_biharmonic(a, (a == 0) | (a == 255))),
}  # fmt: skip


def rows() -> Iterator[list[str]]:
    field = [
        c
        for c in contenders.installed()
        if c.name in ("gpufilter cpu", "OpenCV", "DIPlib", "SciPy")
    ]
    for name in sorted(
        set(CATALOGUE) - {"mean", "gaussian", "minimum", "median", "bilateral", "mmse"}
    ):
        case = Case(name, WINDOW, "uint8", SHAPE)
        if name in SIMILAR:
            image, (peer, function) = (
                gf.noise.salt_and_pepper(case.images()[0], 0.1, seed=0),
                SIMILAR[name],
            )
            case.function("cpu")(image)
            ours, theirs = measuring.best_times(
                [functools.partial(f, image) for f in (case.function("cpu"), function)]
            )
        else:
            own, *others = measuring.measure(case, field)
            ours, (theirs, peer) = (
                own.seconds,
                min((r.seconds, r.contender) for r in others if r.seconds),
            )
        yield [f"`{name}`", figure(1000 * ours), peer, against(theirs / ours, 1)]


def numpy_rows() -> Iterator[list[str]]:
    field = [c for c in contenders.installed() if c.name in ("gpufilter numpy", "SciPy")]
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
