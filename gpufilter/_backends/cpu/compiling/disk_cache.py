"""Keeps compiled kernels between processes.

What is read here gets executed. So the folder and its entries must belong to this user, and be
closed to all others, and an entry must match its checksum. Whatever does not is a miss. Entries
appear whole, by a rename, so processes share the folder without locks.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import stat
from pathlib import Path

from .... import _forking
from ...._atomic import replacing

MOST_BYTES = 2**26  # several thousand kernels
_BLOCK_BYTES = 4096  # the least that a file takes on a disk
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_USER = os.geteuid() if hasattr(os, "geteuid") else None  # Windows guards a profile by its ACLs


def folder() -> Path:
    """A subfolder, since the one that is named may be shared with other users and programs."""
    named = os.environ.get("GPUFILTER_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    if not named:
        named = _forking.imported("platformdirs").user_cache_dir("gpufilter", appauthor=False)
    return Path(named, "gpufilter-kernels" if _USER is None else f"gpufilter-kernels-{_USER}")


def read(key: str) -> bytes | None:
    try:
        path = _private_folder() / key
        if not stat.S_ISREG(path.lstat().st_mode):
            return None
        with path.open("rb") as file:
            if not _is_private(os.fstat(file.fileno())):
                return None
            checksum, contents = file.read(_CHECKSUM_BYTES), file.read(MOST_BYTES)
    except (OSError, RuntimeError):  # the latter if there is no home folder
        return None
    if checksum != _checksum(key, contents):
        return None
    with contextlib.suppress(OSError):
        os.utime(path)  # the entries that were used last stay longest
    return contents


def write(key: str, contents: bytes) -> None:
    """Does nothing where the folder cannot be written."""
    with contextlib.suppress(OSError, RuntimeError):
        folder().mkdir(0o700, parents=True, exist_ok=True)
        entries = _private_folder()
        with replacing(entries / key, permissions=0o600) as file:
            file.write(_checksum(key, contents) + contents)
        _trim(entries)


def _checksum(key: str, contents: bytes) -> bytes:
    """With the key, so that one kernel cannot stand in for another."""
    return hashlib.sha256(key.encode() + contents).digest()


def _private_folder() -> Path:
    path = folder()
    facts = path.lstat()
    if not (stat.S_ISDIR(facts.st_mode) and _is_private(facts)):
        raise PermissionError(f"{path} is open to other users")
    return path


def _is_private(facts: os.stat_result) -> bool:
    others_may_write = facts.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return _USER is None or (facts.st_uid == _USER and not others_may_write)


def _trim(entries: Path) -> None:
    found = []
    for entry in os.scandir(entries):
        with contextlib.suppress(OSError):  # another process may be trimming too
            facts = entry.stat(follow_symlinks=False)
            found.append((facts.st_mtime_ns, max(facts.st_size, _BLOCK_BYTES), entry.path))
    total = 0
    for _, size, path in sorted(found, reverse=True):
        total += size
        if total > MOST_BYTES:
            with contextlib.suppress(OSError):
                os.unlink(path)
