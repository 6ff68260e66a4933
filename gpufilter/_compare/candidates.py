"""The settings at which each filter competes."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._filters.catalogue import CATALOGUE
from .._folders.specs import spelled

NOT_SMOOTHERS = ("variance", "integral_image")


class Candidate(NamedTuple):
    family: str
    size: int | None
    label: str  # for our filters, what `gpufilter run -f` takes
    library: str
    apply: Callable[[np.ndarray], np.ndarray]


def candidates(
    sizes: Sequence[int], sigma: float, is_colour: bool, backend: str
) -> list[Candidate]:
    spread, found = max(round(2.5 * sigma), 10), []
    for name, entry in CATALOGUE.items():
        if name in NOT_SMOOTHERS:
            continue
        size_name = next((key for key in ("size", "max_size") if key in entry.arguments), None)
        for size in sizes if size_name else [None]:
            for variant in _variants(name, size or 0, spread, is_colour):
                arguments = ({size_name: size} if size_name else {}) | entry.example | variant
                apply = functools.partial(
                    entry.function,
                    channel_axis=-1 if is_colour else None,
                    backend=backend,
                    **arguments,
                )
                found.append(Candidate(name, size, spelled(name, arguments), "gpufilter", apply))
    return found + list(_from_opencv(sizes, spread, is_colour))


def _variants(name: str, size: int, spread: int, is_colour: bool) -> list[dict[str, Any]]:
    """Where a filter's catalogue example is not the whole story, or depends on size or noise."""
    variants: dict[str, list[dict[str, Any]]] = {
        "gaussian": [{"sigma": size / 5}],
        "bilateral": [{"sigma_spatial": size / 2, "sigma_range": spread * (1 + is_colour)}],
        "conditional_difference_mean": [{"threshold": spread}],
        "contraharmonic_mean": [{"order": 1.5}, {"order": -1.5}],
        "alpha_trimmed_mean": [{"trim": size * size // 4 * 2}],
        "rank": [{"rank": size * size // 3}],
        "gradient_weighted_mean": [{}, {"weights": "magnitude"}, {"impulse_threshold": 40}],
        "rotating_mask_mean": [{"masks": masks} for masks in ("lines", "blocks", "kuwahara")],
    }
    return variants.get(name, [{}])


def _from_opencv(sizes: Sequence[int], spread: int, is_colour: bool) -> Iterator[Candidate]:
    try:
        import cv2
    except ImportError:
        return
    for size in sizes:
        settings: dict[str, dict[str, Any]] = {
            "blur": {"ksize": (size, size)},
            "GaussianBlur": {"ksize": (size, size), "sigmaX": size / 5},
            "medianBlur": {"ksize": size},
            "bilateralFilter": {
                "d": size,
                "sigmaColor": spread * (1 + is_colour),
                "sigmaSpace": size / 2,
            },
        }
        for name, arguments in settings.items():
            apply = functools.partial(getattr(cv2, name), **arguments)
            yield Candidate(f"cv2.{name}", size, f"cv2.{name} {size}×{size}", "OpenCV", apply)
