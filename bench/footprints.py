"""Sums and extremes under the hollow and slanted footprints that estimate a background."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import cv2
import diplib
import numpy as np
from common import figure, name_the_machine, steady_times, table

import gpufilter as gf
from gpufilter import _sample

SHAPE, SIZES = (1080, 1920), (41, 151)
Peer = Callable[[np.ndarray, np.ndarray], object]


def shapes(size: int) -> dict[str, np.ndarray]:
    down, right = np.indices((size, size)) - size // 2
    radii = np.hypot(down, right)
    return {
        "Disc": radii <= size // 2,
        "Annulus": (radii <= size // 2) & (radii >= size // 3),
        "Frame": np.maximum(abs(down), abs(right)) > size // 4,
        "Diamond": abs(down) + abs(right) <= size // 2,
        "Grid": (down + size // 2) % 2 + (right + size // 2) % 2 == 0,
    }


def opencvs_mean(image: np.ndarray, footprint: np.ndarray) -> object:
    return cv2.filter2D(image, -1, footprint / footprint.sum(), borderType=cv2.BORDER_REFLECT)


def opencvs_maximum(image: np.ndarray, footprint: np.ndarray) -> object:
    return cv2.dilate(image, footprint.view(np.uint8), borderType=cv2.BORDER_REFLECT)


def diplibs_variance(image: np.ndarray, footprint: np.ndarray) -> object:
    return diplib.VarianceFilter(image, diplib.Kernel(diplib.Image(footprint)))


CASES: list[tuple[str, str, Peer]] = [
    ("mean", "uint8", opencvs_mean),
    ("mean", "float32", opencvs_mean),
    ("variance", "uint16", diplibs_variance),
    ("variance", "float32", diplibs_variance),
    ("maximum", "float32", opencvs_maximum),
]


def rows() -> Iterator[list[object]]:
    for name, dtype, peer in CASES:
        image = _sample.benchmark_image(*SHAPE, dtype)
        for size in SIZES:
            cells = []
            for footprint in shapes(size).values():
                ours = partial(getattr(gf, name), image, footprint=footprint)
                own, other = steady_times([ours, partial(peer, image, footprint)], 0.3)
                cells.append(f"{figure(1000 * own)} ({figure(other / own)}×)")
            yield [f"`{name}`, {dtype}", size, *cells]


if __name__ == "__main__":
    name_the_machine()
    table(["ms (× the peer's speed)", "Side", *shapes(3)], rows())
