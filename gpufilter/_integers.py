"""Arithmetic on sizes."""

from __future__ import annotations

from typing import Any


def ceil_div(count: int, step: int) -> int:
    return -(-count // step)


def round_up(count: int, multiple: int) -> int:
    return ceil_div(count, multiple) * multiple


def next_power_of_two(count: int) -> int:
    """The least that is at least `count`, which is positive."""
    return 1 << (count - 1).bit_length()


def next_odd(count: Any) -> Any:
    """Also for the values of a kernel that is being emitted."""
    return count | 1
