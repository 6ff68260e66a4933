"""Adds the terms of a few samples to a tile's sums: each stamps the kernel there, reversed."""

from __future__ import annotations

import numpy as np

from ..emitting.code import Code
from ..emitting.vector import INDEX, maximum, multiply_add
from ..launch import Launch, address_of
from .memory import SLACK

_WIDE = np.dtype(np.float64)


class Stamping:
    """For sums of the shape (images, *axes, channels), which lie at their windows' corners.

    What falls off the start of a row or a plane lands at the end of the one before, where no
    window fits.
    """

    def __init__(self, kernel: np.ndarray, shape: tuple[int, ...]) -> None:
        *others, columns = kernel.shape
        channels = shape[-1]
        length = (columns - 1) * channels + 1
        weights = np.zeros((kernel.size // columns, length + SLACK))
        weights[:, :length:channels] = kernel.reshape(-1, columns)[:, ::-1]
        last_taps = *np.indices(others).reshape(len(others), -1), columns - 1, 0
        arguments = {
            "weights": weights,
            "reaches": np.ravel_multi_index(last_taps, shape[1:]).astype(INDEX),
            "rows": len(weights),
            "length": length,
        }
        self._launch = Launch(_emit, None, arguments, tasks=1, work=1)
        self.products = len(weights) * length  # for each sample

    def __call__(self, values: np.ndarray, places: np.ndarray, sums: np.ndarray) -> None:
        """The values are finite, and their places count the elements of the sums."""
        places = places.astype(INDEX, copy=False)
        self._launch(values, sums, extra=np.array([address_of(places), len(places)], INDEX))


def _emit(code: Code, _: None) -> None:
    extra, length, lanes = code.array("extra", INDEX), code.arguments["length"], code.lanes(_WIDE)
    places = code.pointer(extra[0], INDEX)
    for i in code.range(0, extra[1]):
        value, place = code.array("source", _WIDE)[i], places[i]
        for row in code.range(0, code.arguments["rows"]):
            start = place - code.array("reaches", INDEX)[row]
            weights = code.array("weights", _WIDE) + row * (length + SLACK)
            sums = code.array("result", _WIDE) + start
            for x in code.range(maximum(-start, 0), length, lanes):
                sums[x] = multiply_add(weights.load(x, lanes), value, sums.load(x, lanes))
