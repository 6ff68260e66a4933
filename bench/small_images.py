"""Batches of small images, beside a loop over OpenCV. Both sides have one thread."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import cv2
import numpy as np
from common import figure, name_the_machine, steady_times, table
from switches import weights

import gpufilter as gf
from gpufilter import _sample

SHAPES = (28, 28, 1), (32, 32, 3), (64, 64, 1), (128, 128, 1), (224, 224, 3)
SAMPLES = 2**20  # of a batch
Pair = tuple[Callable[..., Any], Callable[..., Any]]


def dense(size: int) -> Pair:
    kernel = weights(size)
    return partial(gf.correlate, weights=kernel), partial(cv2.filter2D, ddepth=-1, kernel=kernel)


def dilation(radius: int) -> Pair:
    disc = gf.disc(radius)
    return partial(gf.maximum, footprint=disc), partial(cv2.dilate, kernel=disc.view(np.uint8))


PAIRS = {
    "Mean 9": (partial(gf.mean, size=9), partial(cv2.blur, ksize=(9, 9))),
    "Gaussian σ=1": (gf.gaussian, partial(cv2.GaussianBlur, ksize=(9, 9), sigmaX=1)),
    "Median 5": (partial(gf.median, size=5), partial(cv2.medianBlur, ksize=5)),
    "Maximum, disc 3": dilation(1),
    "Dense kernel 21": dense(21),
    "Dense kernel 63": dense(63),
}


def cell(pair: Pair, shape: tuple[int, ...], dtype: str) -> str:
    batch = np.resize(
        _sample.benchmark_image(1024, 1024, dtype), (SAMPLES // np.prod(shape), *shape)
    )
    ours, theirs = steady_times(
        [partial(pair[0], batch, channel_axis=-1), lambda: list(map(pair[1], batch))], 0.3
    )
    return f"{figure(1e9 * ours / batch.size)} ({figure(theirs / ours)}×)"


def rows() -> Iterator[list[str]]:
    for dtype in "uint8", "float32":
        for name, pair in PAIRS.items():
            yield [f"{name}, {dtype}", *(cell(pair, shape, dtype) for shape in SHAPES)]


if __name__ == "__main__":
    name_the_machine()
    gf.set_num_threads(1)
    cv2.setNumThreads(1)
    names = ("×".join(str(side) for side in shape if side > 1) for shape in SHAPES)
    table(["ns a sample (× OpenCV's speed)", *names], rows())
