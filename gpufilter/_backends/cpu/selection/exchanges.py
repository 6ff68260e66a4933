"""A sorting network as a table, for a kernel that reads it at run time."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np


@functools.lru_cache(maxsize=32)
def exchanges(count: int, first: int, last: int) -> np.ndarray:
    """Pairs of wires to put in order, one after another, until `first` to `last` are sorted."""
    is_needed = np.zeros(count, bool)
    is_needed[first : last + 1] = True
    kept = [np.empty((0, 2), np.int64)]
    for pairs in reversed(list(_layers(count))):
        kept.append(pairs[is_needed[pairs].any(axis=1)])
        is_needed[kept[-1]] = True
    return np.concatenate(kept[::-1])


def _layers(count: int) -> Iterator[np.ndarray]:
    """Batcher's merge exchange (Knuth, section 5.2.2). No wire is in two pairs of a layer."""
    wires = np.arange(count)
    strides = [1 << bit for bit in reversed(range((count - 1).bit_length()))]
    for stride in strides:
        has_bit = wires & stride != 0
        steps = [(~has_bit, stride)] + [(has_bit, own - stride) for own in strides if own > stride]
        for is_lower, distance in steps:
            lower = wires[is_lower & (wires + distance < count)]
            yield np.column_stack([lower, lower + distance])
