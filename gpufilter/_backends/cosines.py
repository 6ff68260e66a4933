"""Smooth weights as a sum of a few cosines, whose cost does not grow with the window.

A cosine of the distance between a sample and a result is a sum of two products, each of a function
of the one and a function of the other. So each term is a plain sum of modulated samples. Lines are
cut into blocks of the window's size, and a window is a suffix of one block and a prefix of the
next. Nothing is subtracted, so nothing leaks out of a window.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import _kept
from .samples import FLOAT32_TERMS

HEADROOM = 8  # the terms are this much too small, so that their sum cannot overflow
LONGEST = 2**18  # its tables take 150 MB
_LEAST_WEIGHT = 2e-5  # of the greatest: far above its rounding, which could change a weight's sign
_PERIODS = (1.1, 1.2, 1.3, 1.4, 1.5, 1.7, 2.0)  # over the window's size
_MOST_COSINES, _NODES = 14, 257


class Accuracy(NamedTuple):
    real: np.dtype  # of the samples between the axes
    tolerance: float  # for the weights' errors in all
    most_terms: int  # that a sum in that type may add one after another


# For integers, the weights and the sums each move a result by about 0.03 an axis at most.
FOR_BYTES = Accuracy(np.dtype(np.float32), 2e-4, 4097)
FOR_16_BITS = Accuracy(np.dtype(np.float32), 5e-7, 32)
FOR_FLOAT32 = Accuracy(np.dtype(np.float32), 5e-7, FLOAT32_TERMS)
FOR_FLOAT64 = Accuracy(np.dtype(np.float64), 1e-12, LONGEST)


class Cosines(NamedTuple):
    """Each table has a row for each place in a block, and a column for each term.

    The first term is a constant, so its sum alone tells whether there is an infinity or a NaN.
    """

    of_samples: np.ndarray
    of_suffixes: np.ndarray
    of_prefixes: np.ndarray


@_kept.cache(8)
def cosines_for(weights: tuple[float, ...], accuracy: Accuracy) -> Cosines | None:
    """For the weighted mean. None if a few cosines do not come close enough."""
    size, shares = len(weights), np.array(weights, float)
    if size > LONGEST or shares.min() < _LEAST_WEIGHT * shares.max():
        return None
    if (fit := _fit(shares / shares.sum(), accuracy.tolerance)) is None:
        return None
    frequencies, amplitudes = fit

    def waves(places: np.ndarray) -> np.ndarray:
        angles = np.outer(places, frequencies)
        return np.hstack([np.cos(angles), np.sin(angles[:, 1:])])

    places, scales = np.arange(size), size * np.concatenate([amplitudes, amplitudes[1:]])
    centres = places + (size - 1) / 2
    return Cosines(
        waves(places) / (HEADROOM * size), scales * waves(centres), scales * waves(centres - size)
    )


def _fit(shares: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray] | None:
    """The fewest frequencies that will do, and their amplitudes."""
    size = len(shares)
    distances = np.arange(size) - (size - 1) / 2
    nodes = np.unique(np.linspace(0, size - 1, _NODES).round().astype(int))
    for count in range(2, _MOST_COSINES + 1):
        for period in _PERIODS:
            frequencies = 2 * np.pi * np.arange(count) / (period * size)
            basis = np.cos(np.outer(distances[nodes], frequencies))
            amplitudes = np.linalg.lstsq(basis, shares[nodes])[0]
            is_close = size * abs(basis @ amplitudes - shares[nodes]).mean() <= tolerance
            cancels = size * abs(amplitudes).sum() > HEADROOM / 2
            if is_close and not cancels:
                fitted = np.cos(np.outer(distances, frequencies)) @ amplitudes
                if abs(fitted / fitted.sum() - shares).sum() <= tolerance:
                    return frequencies, amplitudes / fitted.sum()
    return None
