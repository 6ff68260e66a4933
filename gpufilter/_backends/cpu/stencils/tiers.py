"""Transforms a tile that has NaNs, infinities, or samples of very different sizes.

A transform errs by a share of its greatest sample. So the samples are split by size into tiers,
and each tier's sums count only in the windows that hold a sample of that tier or a higher one. A
few great samples are stamped instead, and those that are not finite only mark their windows.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...._arithmetic import recorded
from ...._work import Job, Stencil
from ...dense import kernel_of
from ..arithmetic import prepare_arithmetic
from . import magnitudes, noise
from .magnitudes import IN_AN_OCTAVE, OF_INFINITY, OF_NAN, OF_ONE
from .spectra import Transform
from .stamping import Stamping

_MOST_OCTAVES = 1000  # by which a tier is scaled; the factor and its inverse are still normal
# Timed on a Zen 5: one product of a stamp in direct taps, and a tier in plain transforms.
_STAMP_COST, _TIER_COST = 8, 1.3


class _Tier(NamedTuple):
    """The sizes of its samples, with both ends."""

    least: int
    greatest: int


class _Tile(NamedTuple):
    values: np.ndarray
    room: np.ndarray  # for their spectrum
    shape: tuple[int, ...]  # of each image's results
    sizes: np.ndarray  # of the values
    tops: np.ndarray  # the greatest size in each window, or a NaN's where no result lies


class Tiers:
    """`direct_cost` is that of direct sums, in the unit of the transform's."""

    def __init__(self, job: Job[Stencil], transform: Transform, direct_cost: float) -> None:
        self._result, self._gain = job.result, noise.gain_of(job)
        self._transform, self._direct_cost = transform, direct_cost
        self._taps = np.zeros(job.window.sizes, bool)
        self._taps[job.operation.coordinates(job.window.sizes)] = True
        signs = np.sign(kernel_of(job))
        self._taps_by_sign = {own: self._taps & (signs == own) for own in {*signs[self._taps]}}
        self._stamping = Stamping(kernel_of(job), transform.planes_shape)

    def correlate(self, values: np.ndarray, room: np.ndarray, shape: tuple[int, ...]) -> bool:
        """Like a transform's, but it leaves no noise. False if direct sums must serve."""
        self._transform.clear_padding(values)
        planes = values.reshape(self._transform.planes_shape)
        sizes = magnitudes.sizes_of(planes)
        tile = _Tile(values, room, shape, sizes, magnitudes.greatest_under(self._taps, sizes))
        self._transform.fill_beyond(tile.tops, shape, OF_NAN)
        tiers = self._tiers_of(tile)
        if not tiers:
            return False
        places = np.flatnonzero(_are_finite_from(sizes, tiers[-1].greatest + 1))
        stamped = values.ravel()[places]
        infinite_terms = self._infinite_terms(planes) if (sizes == OF_INFINITY).any() else []
        self._sum_tiers(tile, tiers)
        if len(places):
            self._stamping(stamped, places, values)
        for term, windows in infinite_terms:
            _add_where(values, term, windows)
        return True

    def _tiers_of(self, tile: _Tile) -> list[_Tier]:
        """From the lowest. Any finite samples above the last are few enough to stamp."""
        is_rounded = self._result.kind != "f"
        span = int(-math.log2(noise.least_share(self._result))) * IN_AN_OCTAVE
        if is_rounded:
            stop = magnitudes.size_of(noise.GREATEST_ROUNDED / self._gain)
        else:
            stop = magnitudes.least_from(tile.tops, 1) + span
        results = len(tile.values) * math.prod(tile.shape)
        tier_cost = _TIER_COST * self._transform.cost
        tiers, least = [], 1
        while True:
            stop = min(stop, OF_INFINITY)
            tiers.append(_Tier(least, magnitudes.greatest_below(tile.sizes, stop)))
            left = np.count_nonzero(_are_finite_from(tile.sizes, stop))
            if left and is_rounded:
                return []  # which tile a result lies in would show in its units
            if _STAMP_COST * self._stamping.products * left / results <= tier_cost:
                return tiers
            if (len(tiers) + 1) * tier_cost > self._direct_cost:
                return []
            least = magnitudes.least_from(tile.sizes, stop)
            stop = least + span

    def _sum_tiers(self, tile: _Tile, tiers: list[_Tier]) -> None:
        """In place of the values, so the lowest comes last."""
        lowest, *upper = tiers
        if not upper:
            return self._correlate_tier(tile, lowest, tile.values)
        total, sums = np.zeros_like(tile.values), self._transform.new_values()
        for tier in upper:
            self._correlate_tier(tile, tier, sums)
            total += sums
        self._correlate_tier(tile, lowest, tile.values)
        np.add(tile.values, total, out=tile.values)
        return None

    def _correlate_tier(self, tile: _Tile, tier: _Tier, out: np.ndarray) -> None:
        """It is scaled to about 1, so that the transform neither overflows nor loses bits."""
        octaves = (tier.greatest - OF_ONE) // IN_AN_OCTAVE
        scale = 2.0 ** -min(max(octaves, -_MOST_OCTAVES), _MOST_OCTAVES)
        error = noise.SHARE * self._gain * magnitudes.scaled_bound(tier.greatest, scale)

        def picked(values: Any, sizes: Any) -> Any:
            return np.where((sizes >= tier.least) & (sizes <= tier.greatest), values * scale, 0)

        def cleaned(sums: Any, tops: Any) -> Any:
            counts = (tops >= tier.least) & (abs(sums) > error)
            return np.where(tops == OF_NAN, np.nan, np.where(counts, sums * (1 / scale), 0))

        _compute(picked, [tile.values, tile.sizes], out)
        if tier.greatest >= tier.least:
            self._transform.correlate(out, tile.room, tile.shape)
        _compute(cleaned, [out, tile.tops], out)

    def _infinite_terms(self, planes: np.ndarray) -> list[tuple[float, np.ndarray]]:
        """Each product of an infinity and a weight's sign, with the windows that have it."""
        terms = []
        for infinity in math.inf, -math.inf:
            flags = (planes == infinity).view(np.uint8)
            if flags.any():
                for sign, taps in self._taps_by_sign.items():
                    terms.append((sign * infinity, magnitudes.greatest_under(taps, flags)))
        return terms


def _are_finite_from(sizes: np.ndarray, least: int) -> np.ndarray:
    return (sizes >= least) & (sizes < OF_INFINITY)


def _add_where(sums: np.ndarray, term: float, flags: np.ndarray) -> None:
    _compute(lambda sums, flags: np.where(flags != 0, sums + term, sums), [sums, flags], sums)


def _compute(function: Callable[..., Any], sources: list[np.ndarray], out: np.ndarray) -> None:
    program, numbers = recorded(function, [own.dtype for own in sources], [out.dtype])
    prepare_arithmetic(program, numbers, sources, [out])(*sources, out)
