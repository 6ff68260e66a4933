"""Weighs the columns of a tile's row spectra, in place, with fewer products than taps.

A block of n results and n taps needs only 2n − 1 products, of sums of samples with sums of taps
(Toom and Cook; Winograd's minimal filtering). Each of these *terms* is thus a filter of its own,
with an n-th of the rows and an n-th of the taps.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._integers import ceil_div, round_up
from ..compiling.processors import host
from ..emitting.code import CACHE_LINE, Code, Pointer
from ..emitting.vector import Value, minimum, multiply_add
from ..launch import Launch

# Timed beside longdouble sums: 3 saves a third of the time, and errs no more than plain products.
# 4 is hardly faster, and errs twice as much.
_BLOCK, _POINTS = 3, (0, 1, -1, 0.5)
_AT_ONCE = 6  # blocks; their sums and a weight fill AVX2's registers
_BAND_ROWS = 144  # timed: a taller band sums fewer rows twice, but its terms leave the L1 cache


class _Scheme(NamedTuple):
    """For each term, its factors."""

    of_samples: np.ndarray
    of_taps: np.ndarray
    in_results: np.ndarray


@functools.cache
def _scheme(block: int) -> _Scheme:
    """Terms are the values of polynomials at the points, and at infinity."""
    points = _POINTS[: 2 * block - 2]
    values = np.vstack([np.vander(points, block, increasing=True), np.eye(block)[-1]])
    others = [[other for other in points if other != point] for point in points]
    scales = [np.prod(np.subtract(*own)) for own in zip(points, others, strict=True)]
    of_samples = np.zeros((len(values), len(values)))
    for factors, roots in zip(of_samples, [*others, points], strict=True):
        factors[: len(roots) + 1] = np.atleast_1d(np.poly(roots))[::-1]
    return _Scheme(of_samples, values / np.array([*scales, 1])[:, None], values)


def weighing(taps: np.ndarray, height: int, real: np.dtype) -> Launch:
    """`taps` are complex rows, as long as the `height` rows of the tile."""
    count, pitch = taps.shape
    block = min(count, _BLOCK)  # so that the last block of results ends inside the tile
    blocks = np.pad(taps, [(0, round_up(count, block) - count), (0, 0)]).reshape(-1, block, pitch)
    terms = np.einsum("ti,bix->tbx", _scheme(block).of_taps, blocks)
    parts = terms.astype(np.result_type(real, np.complex64), order="C").view(real)
    vectors = parts.reshape(*terms.shape[:2], -1, host().vector_bytes // real.itemsize)
    arguments = {
        "weights": np.moveaxis(vectors, 2, 0).copy(),  # by vector of frequencies, term and tap
        "taps": len(blocks),
        "results": ceil_div(height - count + 1, block),
        "last_row": height - 1,
        "pitch": 2 * pitch,
    }
    return Launch(_emit, (real, block), arguments, tasks=1, work=1)


def _emit(code: Code, kind: tuple[np.dtype, int]) -> None:
    """From the top: a band of results needs only the rows from its own down. It counts blocks."""
    real, block = kind
    taps, results, pitch = (code.arguments[name] for name in ("taps", "results", "pitch"))
    scheme, lanes, band = _scheme(block), code.lanes(real), _BAND_ROWS // block
    count, length = len(scheme.of_taps), (band + _AT_ONCE + taps) * lanes
    memory = code.scratch(count * length, real)
    terms = [memory + term * length for term in range(count)]
    for first in code.range(0, results, band):
        height = minimum(results - first, band)
        for x in code.range(0, pitch, lanes):
            column = code.array("result", real) + x
            for at in code.range(0, height + taps - 1):
                top = (first + at) * block
                rows = [
                    column + minimum(top + i, code.arguments["last_row"]) * pitch
                    for i in range(count)
                ]
                for row in rows[:block]:
                    row.prefetch(2 * CACHE_LINE // real.itemsize)
                samples = [row.load(0, lanes) for row in rows]
                for own, factors in zip(terms, scheme.of_samples, strict=True):
                    own[at * lanes] = _combined(factors, samples)
            for term in code.range(0, count):
                weights = code.array("weights", real) + (x * count + term * lanes) * taps
                for at in code.range(0, height, _AT_ONCE):
                    _weigh(memory + (term * length + at * lanes), weights, taps)
            for at in code.range(0, height):
                products = [own.load(at * lanes, lanes) for own in terms]
                for i, factors in enumerate(scheme.in_results.T):
                    column[((first + at) * block + i) * pitch] = _combined(factors, products)


def _combined(factors: Sequence[float], values: Sequence[Value]) -> Value:
    pairs = zip(factors, values, strict=True)
    first, *others = (value if f == 1 else value * float(f) for f, value in pairs if f)
    return sum(others, first)


def _weigh(term: Pointer, weights: Pointer, taps: Value) -> None:
    """Its first _AT_ONCE vectors, in place."""
    code, lanes = term.code, term.code.lanes(term.dtype)

    def add(sums: tuple[Value, ...], tap: Value) -> list[Value]:
        """Each has a sum by the weights' real parts, and one by their imaginary parts."""
        weight, first = weights.load(tap * lanes, lanes), term + tap * lanes
        parts = [weight.shuffle([i // 2 * 2 + part for i in range(lanes)]) for part in (0, 1)]
        values = [first.load(i * lanes, lanes) for i in range(_AT_ONCE)]
        return [multiply_add(values[i // 2], parts[i % 2], own) for i, own in enumerate(sums)]

    sums = code.fold(taps, [code.value(0, term.dtype, lanes)] * 2 * _AT_ONCE, add)
    signs = code.vector([-1.0, 1.0] * (lanes // 2), term.dtype)
    for i in range(_AT_ONCE):
        turned = sums[2 * i + 1].shuffle([lane ^ 1 for lane in range(lanes)])
        term[i * lanes] = multiply_add(turned, signs, sums[2 * i])
