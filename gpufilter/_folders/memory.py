"""Admits images by their headers, so that those in flight fit in memory together."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import sys
import threading
from collections.abc import Iterator

import psutil

from .. import _limits
from .._files.picture import Admit
from .._files.sliceable import HELD_BYTES

_COPIES = 3  # the input, the result, and the codecs' buffers
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from malloc.h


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
            # A streamed file declares little, but has blocks under way.
            needed = min(max(needed, _COPIES * min(pixels, HELD_BYTES)), self.total)
            if needed <= held:
                return
            with self._changed:
                self._free, held = self._free + held, 0
                self._changed.notify_all()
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
    process = psutil.Process()
    found = [psutil.virtual_memory().available, _limits.memory_bytes()]
    if hasattr(process, "rlimit"):
        found += [process.rlimit(own)[0] for own in (psutil.RLIMIT_AS, psutil.RLIMIT_DATA)]
    return Budget(min(limit for limit in found if limit >= 0))


def keep_freed_memory() -> None:
    """Has glibc keep one image's memory for the next, for the rest of the process.

    It would hand the pages back, and the system would clear them anew for each file.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, HELD_BYTES)
        mallopt(_M_TRIM_THRESHOLD, _COPIES * HELD_BYTES)
