"""Tells whether a file, or a folder that holds one image, is still what it was."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

from zlib_ng import zlib_ng

_READ_BYTES = 2**18  # stays in the cache between the read and the sum


def stamp(path: Path) -> list[int]:
    """The size and the time of the last change."""
    statuses = [file.stat() for file in _files_of(path)]
    newest = max((status.st_mtime_ns for status in statuses), default=0)
    return [sum(status.st_size for status in statuses), newest]


def checksum(paths: Iterable[Path]) -> int:
    """Of the contents, for where a copy or a move has changed the stamp or the path."""
    total = 0
    for file in (file for path in paths for file in _files_of(path)):
        with file.open("rb", buffering=0) as stream:
            while data := stream.read(_READ_BYTES):
                total = zlib_ng.crc32(data, total)
    return total


def _files_of(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    return sorted(Path(folder, name) for folder, _, names in os.walk(path) for name in names)
