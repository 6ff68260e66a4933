"""Masks, outliers, morphology and denoisers at 1080p, against their targets.

With the name of a device, such as A100: their modelled speeds on that GPU.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import cv2
import numpy as np
from common import against, figure, name_the_machine, steady_times, table, use_the_model
from gpu_cases import modelled
from skimage import filters

import gpufilter as gf
from gpufilter import _sample

SHAPE, MISSING = (1080, 1920), 0.1
Filter = Callable[[Any], object]


class Pair(NamedTuple):
    label: str
    dtype: str
    ours: Filter
    peer: str
    theirs: Filter
    target: float | None  # for our speed over the peer's
    is_peer_ours: bool = False


def pairs(valid: Any) -> Iterator[Pair]:
    for dtype in "uint8", "float32":
        for name, window, target in (
            ("mean", 15, 1 / 2),
            ("gaussian", 2, 1 / 2),
            ("median", 3, 1 / 3),
            ("median", 5, 1 / 3),
            ("median", 7, 1 / 3),
            ("median", 31, None),
        ):
            plain = partial(
                getattr(gf, name), **{"sigma" if name == "gaussian" else "size": window}
            )
            label, masked = f"`{name}` {window} with `valid`", partial(plain, valid=valid)
            yield Pair(label, dtype, masked, "Without", plain, target, is_peer_ours=True)
        for size in 3, 5:
            cleaning = partial(gf.remove_outliers, size=size, threshold=40)
            label, median = f"`remove_outliers` {size}", partial(gf.median, size=size)
            yield Pair(label, dtype, cleaning, "`median`", median, 0.8, is_peer_ours=True)
        disc = gf.disc(15)
        opening = partial(cv2.morphologyEx, op=cv2.MORPH_OPEN, kernel=disc.view(np.uint8))
        ours = partial(gf.opening, footprint=disc)
        yield Pair("`opening`, radius 15", dtype, ours, "OpenCV", opening, 3)
        guided = partial(gf.guided, size=9, eps=400)
        yield Pair("`guided` 9", dtype, guided, "OpenCV", opencv_guided, 3)
        yield Pair("`guided` 9 with a `guide`", dtype, with_guide, "OpenCV", opencv_guided, 3)
    sauvola = gf.threshold_sauvola, "scikit-image", filters.threshold_sauvola
    yield Pair("`threshold_sauvola` 15", "uint8", *sauvola, 20)
    for patch in 7, 15:
        ours = partial(gf.non_local_means, patch=patch, h=10)
        theirs = partial(cv2.fastNlMeansDenoising, h=10, templateWindowSize=patch)
        target = 3 if patch == 7 else None
        yield Pair(f"`non_local_means` 21, patch {patch}", "uint8", ours, "OpenCV", theirs, target)
    for size in 5, 31:
        ours = partial(gf.majority, size=size)
        theirs = partial(filters.rank.modal, footprint=np.ones((size, size)))
        yield Pair(f"`majority` {size}", "classes", ours, "scikit-image", theirs, None)


def with_guide(image: Any) -> Any:
    return gf.guided(image, 9, eps=400, guide=image)


def opencv_guided(image: np.ndarray) -> np.ndarray:
    return cv2.ximgproc.guidedFilter(image, image, 4, 400)


def image_of(kind: str) -> np.ndarray:
    image = _sample.benchmark_image(*SHAPE, "uint8")
    return image // 32 if kind == "classes" else image.astype(kind)


def measured_rows(valid: np.ndarray) -> Iterator[list[str]]:
    for pair in pairs(valid):
        image = image_of(pair.dtype)
        ours, theirs = steady_times([partial(f, image) for f in (pair.ours, pair.theirs)])
        speed = (
            against(theirs / ours, pair.target or 0),
            f"{pair.target:.2g}" if pair.target else "",
        )
        yield [
            f"{pair.label}, {pair.dtype}",
            figure(1e3 * ours),
            pair.peer,
            figure(1e3 * theirs),
            *speed,
        ]


def modelled_rows(valid: Any) -> Iterator[list[str]]:
    for pair in pairs(valid):
        image = image_of(pair.dtype)
        ours, share = modelled(pair.ours, image), ""
        if pair.is_peer_ours:
            share = against(modelled(pair.theirs, image).seconds / ours.seconds, pair.target or 0)
        yield [
            f"{pair.label}, {pair.dtype}",
            figure(ours.gigapixels),
            str(len(ours.launches)),
            share,
        ]


if __name__ == "__main__":
    mask = np.random.default_rng(0).random(SHAPE) > MISSING
    if len(sys.argv) > 1:
        use_the_model(sys.argv[1])
        import cupy

        columns = [sys.argv[1], "Modelled Gpx/s", "Launches", "× the plain filter's speed"]
        table(columns, modelled_rows(cupy.asarray(mask)))
    else:
        name_the_machine()
        table(["Case", "Ours (ms)", "Peer", "Its ms", "× its speed", "Target"], measured_rows(mask))
