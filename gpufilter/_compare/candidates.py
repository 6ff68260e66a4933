"""The settings at which each filter competes."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._filters.catalogue import CATALOGUE, Contest
from .._folders.specs import spelled


class Candidate(NamedTuple):
    family: str
    size: int | None
    label: str  # for our filters, what `gpufilter run -f` takes
    library: str
    apply: Callable[[np.ndarray], np.ndarray]


def candidates(
    sizes: Sequence[int], sigma: float, is_colour: bool, backend: str
) -> list[Candidate]:
    found = []
    for name, entry in CATALOGUE.items():
        if not entry.smooths:
            continue
        size_name = next((key for key in ("size", "max_size") if key in entry.arguments), None)
        for size in sizes if size_name else [None]:
            for variant in entry.settings(Contest(size or 0, sigma, is_colour)):
                arguments = ({size_name: size} if size_name else {}) | entry.example | variant
                apply = functools.partial(
                    entry.function,
                    channel_axis=-1 if is_colour else None,
                    backend=backend,
                    **arguments,
                )
                found.append(Candidate(name, size, spelled(name, arguments), "gpufilter", apply))
    return found + list(_from_opencv(sizes, sigma, is_colour))


def _from_opencv(sizes: Sequence[int], sigma: float, is_colour: bool) -> Iterator[Candidate]:
    try:
        import cv2
    except ImportError:
        return
    for size in sizes:
        spread = Contest(size, sigma, is_colour).spread
        settings: dict[str, dict[str, Any]] = {
            "blur": {"ksize": (size, size)},
            "GaussianBlur": {"ksize": (size, size), "sigmaX": size / 5},
            "medianBlur": {"ksize": size},
            "bilateralFilter": {
                "d": size,
                "sigmaColor": 2 * spread if is_colour else spread,
                "sigmaSpace": size / 2,
            },
        }
        for name, arguments in settings.items():
            apply = functools.partial(getattr(cv2, name), **arguments)
            yield Candidate(f"cv2.{name}", size, f"cv2.{name} {size}×{size}", "OpenCV", apply)
