"""Admits images by their headers, so that those in flight fit in memory together."""

from __future__ import annotations

import contextlib
import functools
import threading
from collections.abc import Iterator
from pathlib import Path

import psutil

from .._files.picture import Admit

_COPIES = 3  # the input, the result, and the codecs' buffers
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class Budget:
    def __init__(self, total: int) -> None:
        self.total = self._free = total
        self._changed = threading.Condition()

    @contextlib.contextmanager
    def admission(self, max_pixels: int) -> Iterator[Admit]:
        held = 0

        def admit(pixels: int, size: int) -> None:
            nonlocal held
            if pixels > max_pixels:
                raise ValueError(f"it declares {pixels:,} pixels, over --max-pixels {max_pixels:,}")
            if (needed := _COPIES * size) > self.total:
                raise MemoryError(
                    f"it needs {needed / 2**30:,.1f} GiB of memory, "
                    f"and {self.total / 2**30:,.1f} GiB are available"
                )
            with self._changed:
                self._free, held = self._free + held, 0
                self._changed.wait_for(lambda: needed <= self._free)
                self._free, held = self._free - needed, needed

        try:
            yield admit
        finally:
            with self._changed:
                self._free += held
                self._changed.notify_all()


@functools.cache
def process_budget() -> Budget:
    available = psutil.virtual_memory().available
    for limit in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            available = min(available, int(Path(limit).read_text()))
    return Budget(available)
