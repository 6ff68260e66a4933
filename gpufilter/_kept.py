"""Bounds the memory of what is kept for repeated calls, such as a large kernel's spectrum.

A plan is held by several caches at once, each of which counts only its entries. So whatever makes
a table notes its size here, and beyond a budget all of those caches are emptied together.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, TypeVar

from ._recent import Recent

Result = TypeVar("Result")

# A guess: room for a bank of about 150 kernels of 63×63, each of which takes 2 ms to plan again.
BUDGET = 2**28
# A table counts for no more, so that a few kernels of any size can take turns and still be kept.
_MOST_COUNTED = BUDGET // 16

_emptiers: list[Callable[[], None]] = []
_noted = 0  # bytes; threads may lose a count, which only delays the next emptying


def cache(most: int) -> Callable[[Callable[..., Result]], functools._lru_cache_wrapper[Result]]:
    """An `lru_cache` for a function whose arguments or results grow with a window."""

    def decorate(function: Callable[..., Result]) -> functools._lru_cache_wrapper[Result]:
        cached = functools.lru_cache(most)(function)
        _emptiers.append(cached.cache_clear)
        return cached

    return decorate


def recent(most: int) -> Recent[Any, Any]:
    """The same, where a dictionary is needed."""
    items = Recent[Any, Any](most)
    _emptiers.append(items.clear)
    return items


def note(size: int) -> None:
    """Of a new table that those caches will hold, in bytes."""
    global _noted
    _noted += min(size, _MOST_COUNTED)
    if _noted > BUDGET:
        forget()


def forget() -> None:
    global _noted
    _noted = 0
    for empty in _emptiers:
        empty()
