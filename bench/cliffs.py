"""The cost a sample of other shapes, types and modes, relative to a plain uint8 image.

By default CPU times; with --gpu, modelled times on an A100. With --sweep: the cost against
the window, by which the switches between algorithms are set.
"""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from common import UHD, against, figure, steady_times, table, use_the_model
from gpu_cases import modelled

import gpufilter as gf
from gpufilter import _sample

ON_GPU = "--gpu" in sys.argv
HEIGHT, WIDTH = UHD
FILTERS = [
    (gf.mean, 3),
    (gf.mean, 15),
    (gf.mean, 101),
    (gf.gaussian, 1),
    (gf.minimum, 15),
    (gf.median, 3),
    (gf.median, 5),
    (gf.median, 15),
]
Variant = tuple[np.ndarray, Any, dict[str, Any]]


def costs(function: Callable[..., Any], variants: list[Variant]) -> list[float]:
    """Nanoseconds a sample, or on the GPU picoseconds."""
    if not ON_GPU:
        calls = [
            functools.partial(function, a, size, out=np.empty_like(a), **given)
            for a, size, given in variants
        ]
        for call in calls:
            call()
        return [
            1e9 * seconds / a.size
            for seconds, (a, _, _) in zip(steady_times(calls, 0.4), variants, strict=True)
        ]
    return [
        1000 / modelled(lambda a, k=size, given=given: function(a, k, **given), image).gigapixels
        for image, size, given in variants
    ]


def variants_of(size: int) -> dict[str, Variant]:
    image, batch = (
        _sample.benchmark_image(*shape, "uint8")
        for shape in ((HEIGHT, WIDTH), (HEIGHT * WIDTH // 256 // 256 * 256, 256))
    )
    return {
        "plain": (image, size, {}),
        "RGB": (np.stack([image] * 3, axis=-1), size, {"channel_axis": -1}),
        "256×256 batch": (batch.reshape(-1, 256, 256), size, {}),
        "odd width": (image[:, :-1].copy(), size, {}),
        "wrap": (image, size, {"mode": "wrap"}),
        "constant": (image, size, {"mode": "constant"}),
        "even": (image, size + 1 if size > 1 else 1.1, {}),
        "oblong": (image, (size + 2, max(size - 2, 1)), {}),
        "int16": (image.astype(np.int16) * 128, size, {}),
        "volume, 3 deep": (image.reshape(8, -1, WIDTH), (3 if size > 1 else 0.3, size, size), {}),
    }


def cliff_rows() -> Iterator[list[str]]:
    for function, size in FILTERS:
        plain, *others = costs(function, list(variants_of(size).values()))
        # The last four variants do more work a sample, so they have no target.
        held = [against(cost / plain, 1.5, is_ceiling=True) for cost in others[:-4]]
        yield [
            f"{function.__name__} {size}",
            figure(plain),
            *held,
            *(figure(cost / plain) for cost in others[-4:]),
        ]


def mean_of_middle_half(image: np.ndarray, size: int, **common: Any) -> np.ndarray:
    return gf.alpha_trimmed_mean(image, size, trim=size * size // 4 * 2, **common)


def sweep_rows(windows: list[int]) -> Iterator[list[str]]:
    for function, dtype in (
        (gf.mean, "uint8"),
        (gf.minimum, "float32"),
        (gf.median, "uint8"),
        (gf.median, "float32"),
        (gf.alpha_trimmed_mean, "uint8"),
        (mean_of_middle_half, "uint8"),
    ):
        image = _sample.benchmark_image(HEIGHT, WIDTH, dtype)
        found = costs(function, [(image, window, {}) for window in windows])
        yield [f"{function.__name__} {dtype}", *map(figure, found)]


if __name__ == "__main__":
    if ON_GPU:
        use_the_model("A100")
    unit = "Modelled ps" if ON_GPU else "ns"
    if "--sweep" in sys.argv:
        swept = [3, 5, 7, 9, 11, 13, 17, 31, 37, 51, 101]
        table([f"{unit} a sample", *map(str, swept)], sweep_rows(swept))
    else:
        table(["Case", f"{unit} a sample", *list(variants_of(3))[1:]], cliff_rows())
