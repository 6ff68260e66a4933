"""The filters whose way depends on the samples, on images unlike a photograph."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from common import figure, name_the_machine, steady_times, table
from switches import weights

import gpufilter as gf
from gpufilter import _sample

SHAPE = 1080, 1920
RNG = np.random.default_rng(0)
ROWS, COLUMNS = np.indices(SHAPE)
Filter = Callable[[np.ndarray], np.ndarray]


def sprinkled(image: np.ndarray, values: float | np.ndarray, share: float) -> np.ndarray:
    return np.where(RNG.random(SHAPE) < share, values, image)


def of_wide_range(photograph: np.ndarray) -> dict[str, np.ndarray]:
    radii = np.hypot(ROWS - SHAPE[0] / 2, COLUMNS - SHAPE[1] / 2)
    return {
        "Dead pixels": sprinkled(photograph, np.nan, 1e-4),
        "A rim of NaN": np.where(radii < 700, photograph, np.nan),
        "Infinities": sprinkled(photograph, np.inf, 1e-4),
        "Hot pixels": sprinkled(photograph, 1e30, 1e-4),
        "Stars": sprinkled(RNG.normal(size=SHAPE), 10 ** RNG.uniform(1, 7, SHAPE), 1e-3),
        "A bell curve": np.exp(-((radii / 70) ** 2)),
    }


def of_few_levels(photograph: np.ndarray) -> dict[str, np.ndarray]:
    squares = (ROWS + COLUMNS) % 2
    return {
        "Flat": np.full(SHAPE, 100),
        "Blobs": 255 * (gf.gaussian(RNG.normal(size=SHAPE), 3) > 0),
        "Photon counts": RNG.poisson(0.7, SHAPE),
        "Chequers": 255 * squares,
        "A colour mosaic": photograph * (0.4 + 0.6 * squares),
    }


def compare(
    filters: dict[tuple[str, str], Filter], variants: Callable[[np.ndarray], dict[str, np.ndarray]]
) -> None:
    photograph = _sample.benchmark_image(*SHAPE, "uint8").astype(float)
    images = variants(photograph)

    def rows() -> Iterator[list[str]]:
        for (name, dtype), run in filters.items():
            calls = [partial(run, own.astype(dtype)) for own in (photograph, *images.values())]
            usual, *others = steady_times(calls, 2)
            yield [f"{name}, {dtype}", figure(1000 * usual), *(figure(t / usual) for t in others)]

    table(["Time, × a photograph's", "Photograph (ms)", *images], rows())


def smooth_kernel(size: int) -> np.ndarray:
    """A Moffat profile, as of a star."""
    kernel = (1 + (np.hypot(*np.indices((size, size)) - size // 2) / 5) ** 2) ** -2.5
    return kernel / kernel.sum()


if __name__ == "__main__":
    name_the_machine()
    dense = {
        (f"Dense kernel {size}", dtype): partial(gf.convolve, weights=weights(size))
        for dtype in ("float32", "float64")
        for size in (63, 201)
    }
    compare(dense, of_wide_range)
    by_levels: dict[tuple[str, str], Filter] = {
        ("Median 51", "uint8"): partial(gf.median, size=51),
        ("Median, disc 101", "uint8"): partial(gf.median, footprint=gf.disc(50)),
        ("Median 51", "uint16"): partial(gf.median, size=51),
        ("Median 201", "float32"): partial(gf.median, size=201),
        ("Smooth kernel 63", "uint8"): partial(gf.convolve, weights=smooth_kernel(63)),
        ("`ndimage.convolve` 63", "uint8"): partial(gf.ndimage.convolve, weights=smooth_kernel(63)),
    }
    compare(by_levels, of_few_levels)
