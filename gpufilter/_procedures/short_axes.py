"""Shortens a window that reaches beyond both ends of an axis, as through a thin stack.

Out there it meets only samples that it has met before, or the constant of the border.
"""

from __future__ import annotations

import math

from .._backends import formulas
from .._work import Job, Operation, Reduction, Window

# Samples. On a longer axis, the folded weights would be too many to weigh one by one, and they may
# no longer be smooth enough for a sweep.
_LONGEST_FOLDED = 64


def shortened(job: Job[Operation], lengths: tuple[int, ...]) -> Job[Operation]:
    """`lengths` are those of the filtered axes."""
    operation, window = job.operation, job.window
    if not isinstance(operation, Reduction) or window.mask is not None:
        return job
    if all(size <= 2 * length + 1 for size, length in zip(window.sizes, lengths, strict=True)):
        return job
    if operation.formula.idempotent:
        return job._replace(window=Window.reaching(window.before, window.after, lengths))
    if window.weights and operation.formula in (formulas.Mean, formulas.WeightedSum):
        axes = zip(window.weights, window.before, lengths, job.modes, strict=True)
        weights, before = zip(*(_folded(*axis) for axis in axes), strict=True)
        return job._replace(window=Window(tuple(map(len, weights)), before, None, weights))
    return job


def _folded(
    weights: tuple[float, ...], before: int, length: int, mode: str
) -> tuple[tuple[float, ...], int]:
    """Adds up the weights that read one sample. Returns them, and how many precede the pixel."""
    is_long = length <= _LONGEST_FOLDED and len(weights) > 2 * length + 1
    # Whole weights stay exact, and others could hide what an infinity makes of zero or both signs.
    if not is_long or isinstance(weights[0], int) or min(weights) <= 0:
        return weights, before
    if max(weights) * len(weights) == math.inf:
        return weights, before
    if mode in ("reflect", "mirror", "wrap"):
        reach = max(length - 1, 1) if mode == "mirror" else length
        period = 2 * reach
        end, *inner = (
            math.fsum(weights[(before - reach + i) % period :: period]) for i in range(period)
        )
        return (end / 2, *inner, end / 2), reach
    first, last = max(before - length, 0), min(before + length, len(weights) - 1)
    ends = math.fsum(weights[: first + 1]), math.fsum(weights[last:])
    return (ends[0], *weights[first + 1 : last], ends[1]), before - first
