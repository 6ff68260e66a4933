"""Truncates a transform's sums to the very integers that SciPy's order of adding gives.

That order shows only in a sum that lies next to an integer, so only those are formed again.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...._work import Job, Stencil
from ... import samples
from ...stencil_formulas import OrderedCorrelation
from ..emitting.code import Code, Pointer
from ..emitting.vector import INDEX, Value, minimum, where
from ..launch import Launch, address_of
from . import scattering
from .memory import SLACK

_LANES = SLACK  # enough sums at once to hide an addition's latency
_WIDE = np.dtype(np.float64)
_ROUNDING = 2.0**-53  # of one product or sum
_NO_DOUBT = -1


def suits(job: Job[Stencil]) -> bool:
    return job.operation.formula is OrderedCorrelation and job.result.kind != "f"


def handicap(job: Job[Stencil]) -> float:
    """How much faster than direct sums a transform must seem. Timed on a Zen 3.

    Fractions may leave every sum in doubt, as on a ramp. Even that must not double the time.
    """
    weights = job.operation.weights
    return 1.2 if job.source.kind != "f" and (weights == np.rint(weights)).all() else 2.8


class Truncating:
    """For tiles whose sums and samples both have these `lengths`."""

    def __init__(self, job: Job[Stencil], lengths: Sequence[int]) -> None:
        coordinates = job.operation.coordinates(job.window.sizes)
        self._weights, self._are_whole = job.operation.weights, job.source.kind != "f"
        first_column = np.indices((*job.window.sizes[:-1], 1)).reshape(len(lengths), -1)
        arguments = {
            "weights": self._weights,
            "offsets": np.ravel_multi_index(coordinates, lengths).astype(INDEX),
            "tap_count": len(self._weights),
            "row_starts": np.ravel_multi_index(tuple(first_column), lengths).astype(INDEX),
            "rows": first_column.shape[1],
            "columns": job.window.sizes[-1],
        }
        self._launch = Launch(_emit, job.result, arguments, tasks=1, work=1)

    def is_exact(self, noise: float) -> bool:
        """Whether SciPy's sums are exact, and lie on a grid far coarser than the noise."""
        grid = min(2.0 ** np.ceil(np.log2(4 * noise)), 1) if noise else 1
        return self._are_whole and not (self._weights % grid).any()

    def __call__(
        self,
        sums: np.ndarray,
        block: np.ndarray | None,
        target: np.ndarray,
        *,
        noise: float,
        greatest_sum: float,
    ) -> None:
        """The block holds the tile's samples, unless the sums are exact."""
        doubt = noise + (len(self._weights) + 1) * _ROUNDING * greatest_sum
        bounds = np.array([noise, _NO_DOUBT if block is None else doubt], _WIDE)
        tables = scattering.layout_of(sums, target), bounds, sums if block is None else block
        self._launch(sums, target, extra=np.array([*map(address_of, tables)], INDEX))


def _emit(code: Code, dtype: np.dtype) -> None:
    extra = code.array("extra", INDEX)
    bounds, block = code.pointer(extra[1], _WIDE), code.pointer(extra[2], _WIDE)
    noise, doubt = bounds[0], bounds[1]
    # In a flat region every sum may be in doubt, but they are all the same.
    flat_level, flat_sum = (code.variable(code.value(own, _WIDE)) for own in (np.nan, 0))
    for start, width, results in scattering.rows(code, code.pointer(extra[0], INDEX), dtype):
        for x in code.range(0, width, _LANES):
            sums = code.array("source", _WIDE).load(start + x, _LANES)
            nearest = np.rint(sums)
            distance = abs(sums - nearest)
            totals = code.variable(where(distance <= noise, nearest, sums))
            # Both sides of zero are truncated to it.
            with code.when(((distance <= doubt) & (nearest != 0)).any()):
                code.stop_if_asked()
                corner = block + (start + x)
                is_flat = _is_flat(code, corner)
                with code.either(is_flat & (corner[0] == flat_level.value)) as (known, unknown):
                    with known:
                        totals.value = flat_sum.value
                    with unknown:
                        totals.value = _sums_in_order(code, corner)
                with code.when(is_flat):
                    flat_level.value, flat_sum.value = corner[0], totals.value.lane(0)
            results[x] = samples.cast_as_c(totals.value, dtype)


def _is_flat(code: Code, corner: Pointer) -> Value:
    """Whether the boxes of a vector of windows hold only one value."""
    last, row = code.arguments["columns"] - 1, code.variable(0)
    is_flat = code.variable(code.value(1, bool))
    with code.repeat_while(lambda: is_flat.value & (row.value < code.arguments["rows"])):
        line = corner + code.array("row_starts", INDEX)[row.value]
        for x in code.range(0, last + _LANES, _LANES):
            is_flat.value &= ~(line.load(minimum(x, last), _LANES) != corner[0]).any()
        row.value += 1
    return is_flat.value


def _sums_in_order(code: Code, corner: Pointer) -> Value:
    total = code.variable(code.value(0, _WIDE, _LANES))
    for tap in code.range(0, code.arguments["tap_count"]):
        values = corner.load(code.array("offsets", INDEX)[tap], _LANES)
        total.value = samples.plus_product(total.value, values, code.array("weights", _WIDE)[tap])
    return total.value
