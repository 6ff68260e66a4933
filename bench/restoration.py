"""PSNR after salt and pepper, and after Gaussian noise. Draws the pictures of the docs.

    python bench/restoration.py [GREY_IMAGE...]

Besides the given images, it scores photographs that scikit-image ships, on which nothing was tuned.
"""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import cv2
import numpy as np
import skimage.data
from common import ROOT, table
from matplotlib.figure import Figure
from PIL import Image

import gpufilter as gf
from gpufilter import _sample

DENSITIES = (0.2, 0.3, 0.5, 0.7, 0.8, 0.9)
SIGMAS = (10, 20, 40)
# Each takes the image and the noise's σ. The settings are rules of thumb, alike for all images.
FOR_GRAIN: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    "None": lambda a, s: a,
    "`gaussian(sigma=(s / 25) ** 0.6)`": lambda a, s: gf.gaussian(a, (s / 25) ** 0.6),
    "`median(size=3)`": lambda a, s: gf.median(a),
    "`mmse(size=5, noise_variance=s**2)`": lambda a, s: gf.mmse(a, noise_variance=s**2),
    "`guided(size=3, eps=(3 * s) ** 2)`": lambda a, s: gf.guided(a, 3, eps=(3 * s) ** 2),
    "`bilateral(sigma_spatial=2, sigma_range=2 * s)`": lambda a, s: gf.bilateral(
        a, sigma_spatial=2, sigma_range=2 * s
    ),
    "`non_local_means(h=0.6 * s, sigma=s)`": lambda a, s: gf.non_local_means(a, h=0.6 * s, sigma=s),
    "`non_local_means(h=s)`": lambda a, s: gf.non_local_means(a, h=s, mode="mirror"),
    "OpenCV's `fastNlMeansDenoising(h=s)`": lambda a, s: cv2.fastNlMeansDenoising(a, None, s),
}


def biharmonic(noisy: np.ndarray) -> np.ndarray:
    """The baseline: a normalised Gaussian fill, then 30 steps down |Δu|² + 0.3·|∇u|²."""
    is_noise = (noisy == 0) | (noisy == 255)
    laplacian = np.array([[0, 1, 0], [1, -4, 1], [0, 1, 0]])
    known = (~is_noise).astype(float)
    total, weight = (
        gf.gaussian(a, 0.7) + 0.02 * gf.gaussian(a, 2) + 1e-4 * gf.gaussian(a, 5)
        for a in (known * noisy, known)
    )
    estimate = previous = np.where(is_noise, total / (weight + 1e-30), noisy)
    for _ in range(30):
        slope = gf.correlate(gf.correlate(estimate, laplacian) - 0.3 * estimate, laplacian)
        previous, estimate = (
            estimate,
            estimate + is_noise * (0.7 * (estimate - previous) - 0.035 * slope),
        )
    return estimate.clip(0, 255).round()


def rows(images: dict[str, np.ndarray]) -> Iterator[list[str]]:
    for name, clean in images.items():
        noisy = [gf.noise.salt_and_pepper(clean, density, seed=0) for density in DENSITIES]
        for function in (
            gf.median,
            gf.adaptive_median,
            gf.directional_impulse,
            biharmonic,
            gf.inpaint_impulses,
        ):
            label = "biharmonic baseline" if function is biharmonic else f"`{function.__name__}`"
            yield [
                name * (function is gf.median),
                label,
                *(f"{gf.metrics.psnr(clean, function(a)):.1f}" for a in noisy),
            ]


def grain_rows(images: dict[str, np.ndarray]) -> Iterator[list[str]]:
    for label, function in FOR_GRAIN.items():
        scores = [
            np.mean(
                [
                    gf.metrics.psnr(clean, function(gf.noise.gaussian(clean, sigma, seed=0), sigma))
                    for clean in images.values()
                ]
            )
            for sigma in SIGMAS
        ]
        yield [label, *(f"{score:.2f}" for score in scores)]


def draw(name: str, rows: list[dict[str, np.ndarray]], clean: np.ndarray) -> None:
    plot = Figure(figsize=(9, 9.9 * len(rows) / len(rows[0])), layout="constrained")
    for panels, row in zip(
        plot.subplots(len(rows), len(rows[0]), squeeze=False), rows, strict=True
    ):
        for axes, (title, pixels) in zip(panels, row.items(), strict=True):
            axes.imshow(pixels, cmap="gray", vmin=0, vmax=255)
            axes.set_title(
                f"{title}, {gf.metrics.psnr(clean, pixels):.1f} dB", fontsize=33 / len(row)
            )
            axes.set_axis_off()
    plot.savefig(ROOT / "docs/images" / name, dpi=100)


def draw_pictures() -> None:
    clean = _sample.photograph(colour=False)[50:450, 60:460]
    heavy, light, grainy = (
        *(gf.noise.salt_and_pepper(clean, d, seed=0) for d in (0.7, 0.2)),
        gf.noise.gaussian(clean, 20, seed=0),
    )
    after = {"median 7×7": gf.median(heavy, 7), "inpaint_impulses": gf.inpaint_impulses(heavy)}
    draw("before_after.png", [{"70% salt and pepper": heavy} | after], clean)
    bilateral = functools.partial(gf.bilateral, sigma_spatial=2, sigma_range=45)
    impulses = {"20% salt and pepper": light} | {
        f.__name__: f(light) for f in (gf.median, gf.directional_impulse, gf.inpaint_impulses)
    }
    grain = {
        "Gaussian noise, σ = 20": grainy,
        "gaussian": gf.gaussian(grainy),
        "bilateral": bilateral(grainy),
        "non_local_means": gf.non_local_means(grainy, h=12, sigma=20),
    }
    draw("choosing.png", [impulses, grain], clean)


if __name__ == "__main__":
    given = {
        Path(path).stem.title(): np.asarray(Image.open(path).convert("L")) for path in sys.argv[1:]
    }
    untuned = {
        "Camera": skimage.data.camera(),
        "Coins": skimage.data.coins(),
        "Hopper": _sample.photograph(colour=False),
    }
    table(["Image", "Filter", *(f"{density:.0%}" for density in DENSITIES)], rows(given | untuned))
    table(["Filter", *(f"s = {sigma}" for sigma in SIGMAS)], grain_rows(given | untuned))
    draw_pictures()
