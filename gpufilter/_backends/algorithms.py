"""Lets a benchmark learn which algorithms, with which tiles, serve a call."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator


class _Listener(threading.local):
    notes: list[str] | None = None


_listener = _Listener()


@contextlib.contextmanager
def noting() -> Iterator[list[str]]:
    """Collects a description of each distinct launch that this thread prepares meanwhile."""
    notes = _listener.notes = []
    try:
        yield notes
    finally:
        _listener.notes = None


def note(description: str) -> None:
    if _listener.notes is not None and description not in _listener.notes:
        _listener.notes.append(description)
