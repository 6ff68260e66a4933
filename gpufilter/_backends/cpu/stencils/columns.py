"""Weighs the columns of a tile's row spectra, in place, with fewer products than taps.

A block of n results and n taps needs only 2n − 1 products, of sums of samples with sums of taps
(Toom and Cook; Winograd's minimal filtering). Each of these *terms* is thus a filter of its own,
with an n-th of the rows and an n-th of the taps.

A complex product in turn takes three real ones in place of four (Gauss). For a sample a + bi and a
tap c + di, its real part is (a + b)c − b(c + d), and its imaginary part is (a + b)c + a(d − c).
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._integers import ceil_div, round_up
from ..compiling.processors import host
from ..emitting.code import CACHE_LINE, Code, Pointer
from ..emitting.vector import Value, interleaved, minimum, multiply_add
from ..launch import Launch
from .memory import with_slack

# Timed: larger blocks lose in their sums what they save in products. Beside longdouble sums, points
# near the unit circle err least; 0.5 in place of the last would double the worst error.
_BLOCK, _POINTS = 4, (0, 1, -1, 1j, -1j, 0.75 + 0.75j)
_AT_ONCE, _TAPS_AT_ONCE = 10, 2  # blocks, and taps that share a load; timed, and they fit AVX2
_BAND_ROWS = 280  # timed: a taller band sums fewer rows twice, but its terms leave the L2 cache
_FACTORS = 3  # the real filters of a term: of a, of b and of a + b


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
    of_samples = np.zeros((len(values), len(values)), complex)
    for factors, roots in zip(of_samples, [*others, points], strict=True):
        factors[: len(roots) + 1] = np.atleast_1d(np.poly(roots))[::-1]
    return _Scheme(of_samples, values / np.array([*scales, 1])[:, None], values)


def padded(frequencies: int, real: np.dtype) -> int:
    """A row's pitch: an odd number of the widest steps, which spreads a column over the cache."""
    step = CACHE_LINE // real.itemsize
    return round_up(frequencies, step) | step


def weighing(taps: np.ndarray, height: int, real: np.dtype) -> Launch:
    """`taps` are complex rows, for a tile of `height` rows that are `padded`."""
    count, pitch = len(taps), padded(taps.shape[1], real)
    block = min(count, _BLOCK)  # so that the last block of results ends inside the tile
    slack = [(0, round_up(count, block) - count), (0, pitch - taps.shape[1])]
    blocks = np.pad(taps, slack).reshape(-1, block, pitch)
    arguments = {
        "weights": _factors_of(blocks, real),
        "taps": len(blocks),
        "results": ceil_div(height - count + 1, block),
        "last_row": height - 1,
        "pitch": pitch,
    }
    return Launch(_emit, (real, block), arguments, tasks=1, work=1)


def _factors_of(blocks: np.ndarray, real: np.dtype) -> np.ndarray:
    """By vector, term, factor and block. They take megabytes, so each is written just once."""
    count, block, pitch = blocks.shape
    of_taps, lanes = _scheme(block).of_taps, host().vector_bytes // real.itemsize
    factors = with_slack([pitch // lanes, len(of_taps), _FACTORS, count, lanes], real)
    for term, own in enumerate(of_taps):
        values = np.einsum("i,bix->bx", own, blocks).reshape(count, -1, lanes).swapaxes(0, 1)
        c, d = values.real, values.imag
        for factor, value in enumerate([d - c, c + d, c]):
            factors[:, term, factor] = value
    return factors


def _emit(code: Code, kind: tuple[np.dtype, int]) -> None:
    """From the top: a band of results needs only the rows from its own down. It counts blocks."""
    real, block = kind
    taps, results, pitch = (code.arguments[name] for name in ("taps", "results", "pitch"))
    scheme, lanes, band = _scheme(block), code.lanes(real), _BAND_ROWS // block
    count, length = len(scheme.of_taps), ((band + _AT_ONCE + taps) | 1) * lanes
    memory = code.scratch(count * _FACTORS * length, real)
    lines = [
        [memory + (term * _FACTORS + i) * length for i in range(_FACTORS)] for term in range(count)
    ]
    for first in code.range(0, results, band):
        height = minimum(results - first, band)
        for x in code.range(0, pitch, lanes):
            column = code.array("result", real) + 2 * x
            for at in code.range(0, height + taps - 1):
                top = (first + at) * block
                rows = [
                    column + minimum(top + i, code.arguments["last_row"]) * 2 * pitch
                    for i in range(count)
                ]
                for row in rows[:block]:
                    for ahead in 2, 3:  # the next step's two cache lines
                        row.prefetch(ahead * CACHE_LINE // real.itemsize)
                samples = [_apart(row.load(0, 2 * lanes)) for row in rows]
                for own, factors in zip(lines, scheme.of_samples, strict=True):
                    a, b = (part.rounded() for part in _combined(factors, samples))
                    for line, value in zip(own, (a, b, a + b), strict=True):
                        line[at * lanes] = value
            for line in code.range(0, count * _FACTORS):
                weights = code.array("weights", real) + (x * count * _FACTORS + line * lanes) * taps
                for at in code.range(0, height, _AT_ONCE):
                    _weigh(memory + (line * length + at * lanes), weights, taps)
            for at in code.range(0, height):
                sums = [[line.load(at * lanes, lanes) for line in own] for own in lines]
                products = [(of_both - of_b, of_both + of_a) for of_a, of_b, of_both in sums]
                for i, factors in enumerate(scheme.in_results.T):
                    row = (first + at) * block + i
                    column[row * 2 * pitch] = interleaved(*_combined(factors, products))


_Complex = tuple[Value, Value]


def _apart(pairs: Value) -> _Complex:
    return pairs.shuffle(range(0, pairs.lanes, 2)), pairs.shuffle(range(1, pairs.lanes, 2))


def _combined(factors: np.ndarray, values: Sequence[_Complex]) -> _Complex:
    a, b = zip(*values, strict=True)
    return (
        _dot([*factors.real, *-factors.imag], a + b),
        _dot([*factors.imag, *factors.real], a + b),
    )


def _dot(factors: Sequence[float], values: Sequence[Value]) -> Value:
    pairs = zip(factors, values, strict=True)
    first, *others = (value if f == 1 else value * float(f) for f, value in pairs if f)
    return sum(others, first)


def _weigh(line: Pointer, weights: Pointer, taps: Value) -> None:
    """Its first _AT_ONCE vectors, in place."""
    code, lanes = line.code, line.code.lanes(line.dtype)
    sums = [code.variable(code.value(0, line.dtype, lanes)) for _ in range(_AT_ONCE)]
    whole = taps - taps % _TAPS_AT_ONCE
    for start, stop, step in (0, whole, _TAPS_AT_ONCE), (whole, taps, 1):
        for first in code.range(start, stop, step):
            own = [(weights + first * lanes).load(tap * lanes, lanes) for tap in range(step)]
            for row in range(_AT_ONCE + step - 1):
                value = (line + first * lanes).load(row * lanes, lanes)
                for tap, weight in enumerate(own):
                    if 0 <= row - tap < _AT_ONCE:
                        sums[row - tap].value = multiply_add(value, weight, sums[row - tap].value)
    for i, total in enumerate(sums):
        line[i * lanes] = total.value
