"""Deflate by ISA-L and zlib-ng, as hard as the user asked for."""

from __future__ import annotations

import functools
from typing import Any

from .format import Settings

_RAW, _WITH_HEADER = -15, 15  # zlib's window bits


@functools.cache
def fastest_library() -> Any:
    """With the interface of `zlib`. ISA-L is not built for every processor."""
    try:
        from isal import isal_zlib
    except ImportError:
        from zlib_ng import zlib_ng

        return zlib_ng
    return isal_zlib


def compressed(data: Any, settings: Settings, *, is_piece: bool = False) -> bytes:
    """A zlib stream, or a piece of raw blocks that others can follow.

    Runs alone suit photographs, and matches suit drawings, so the slower settings try both.
    """
    from zlib_ng import zlib_ng

    fast = fastest_library(), 1, zlib_ng.Z_DEFAULT_STRATEGY
    runs = zlib_ng, 6, zlib_ng.Z_RLE
    thorough = zlib_ng, 8, zlib_ng.Z_FILTERED
    results = []
    for library, level, strategy in settings.by_compression(
        [fast], [fast, runs], [fast, runs, thorough]
    ):
        bits = _RAW if is_piece else _WITH_HEADER
        coder = library.compressobj(level, library.DEFLATED, bits, 9, strategy)
        ending = library.Z_SYNC_FLUSH if is_piece else library.Z_FINISH
        results.append(coder.compress(data) + coder.flush(ending))
    return min(results, key=len)
