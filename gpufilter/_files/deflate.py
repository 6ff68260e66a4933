"""Deflate by ISA-L and zlib-ng, as hard as the user asked for."""

from __future__ import annotations

import functools
from typing import Any

from .format import Settings

# Bits of how far back a match may lie. The low bytes of wide samples are mostly noise, which ISA-L
# passes twice as fast with the short reach, at the same size: timed on 16-bit photographs.
_LONG_REACH, _SHORT_REACH = 15, 9
_RATIO_OF_A_DRAWING = 4  # what shrinks more has repeats to find, and is quick to compress again


@functools.cache
def fastest_library() -> Any:
    """With the interface of `zlib`. ISA-L is not built for every processor."""
    try:
        from isal import isal_zlib
    except ImportError:
        from zlib_ng import zlib_ng

        return zlib_ng
    return isal_zlib


def compressed(data: Any, settings: Settings, itemsize: int, *, is_piece: bool = False) -> bytes:
    """A zlib stream of `itemsize`-byte samples, or a piece of raw blocks that others can follow.

    Runs alone suit photographs, and matches suit drawings, so the slower settings try both.
    """
    from zlib_ng import zlib_ng

    def by(library: Any, level: int, strategy: int, reach: int = _LONG_REACH) -> bytes:
        window_bits = -reach if is_piece else reach  # zlib's way to leave out the header
        coder = library.compressobj(level, library.DEFLATED, window_bits, 9, strategy)
        ending = library.Z_SYNC_FLUSH if is_piece else library.Z_FINISH
        return coder.compress(data) + coder.flush(ending)

    fast = fastest_library(), 1, zlib_ng.Z_DEFAULT_STRATEGY
    runs = zlib_ng, 6, zlib_ng.Z_RLE
    thorough = zlib_ng, 8, zlib_ng.Z_FILTERED
    results, attempts = [], settings.by_compression([fast], [fast, runs], [fast, runs, thorough])
    if itemsize > 1:
        results.append(by(*fast, _SHORT_REACH))
        is_noisy = _RATIO_OF_A_DRAWING * len(results[0]) > memoryview(data).nbytes
        if is_noisy and settings.compression == "fast":
            return results[0]
    return min(results + [by(*attempt) for attempt in attempts], key=len)
