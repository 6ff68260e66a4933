"""Files that appear whole or not at all: each is written under a hidden name, and then renamed."""

from __future__ import annotations

import contextlib
import hashlib
import io
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

PARTIAL = ".gpufilter-part"
_SENT_BYTES = 2**21  # a guess: enough for a disk's full speed, and little to wait for at the end


def partial_path(target: Path) -> Path:
    return target.with_name(f"{_prefix(target)}{os.urandom(4).hex()}{PARTIAL}")


def _prefix(target: Path) -> str:
    return f".{hashlib.sha256(os.fsencode(target.name)).hexdigest()[:16]}-"


@contextlib.contextmanager
def replacing(path: Path, permissions: int = 0o666) -> Iterator[BinaryIO]:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = partial_path(path)
    try:
        with open(
            partial, "xb", opener=lambda name, flags: os.open(name, flags, permissions)
        ) as file:
            yield file
        publish(partial, path)
    finally:
        discard(partial)


def publish(partial: Path, target: Path) -> None:
    if not (partial.is_dir() and target.is_dir()):
        partial.replace(target)
        return
    # No system replaces a full folder in one step, so for a moment there is none.
    old = target.replace(partial_path(target))
    try:
        partial.replace(target)
    except BaseException:
        old.replace(target)
        raise
    discard(old)


def discard(partial: Path) -> None:
    with contextlib.suppress(OSError):
        if partial.is_dir() and not partial.is_symlink():
            import shutil

            shutil.rmtree(partial)
        else:
            partial.unlink()


def discard_partials_of(targets: Iterable[Path]) -> None:
    """Those that a killed process left."""
    prefixes: dict[Path, set[str]] = {}
    for target in targets:
        prefixes.setdefault(target.parent, set()).add(_prefix(target))
    for folder, own in prefixes.items():
        for path in folder.glob(f".*{PARTIAL}"):
            if path.name.partition("-")[0] + "-" in own:
                discard(path)


def new_file(path: Path) -> BinaryIO:
    """For `make_durable`, which has little left to wait for if the disk has worked meanwhile."""
    return io.BufferedRandom(_SentEarly(path, "x+"))


class _SentEarly(io.FileIO):
    _sent = 0

    def write(self, data: Any) -> int:
        count = super().write(data)
        if hasattr(os, "posix_fadvise") and (unsent := self.tell() - self._sent) >= _SENT_BYTES:
            # Linux starts to write what is not needed, and returns at once.
            with contextlib.suppress(OSError):
                os.posix_fadvise(self.fileno(), self._sent, unsent, os.POSIX_FADV_DONTNEED)
            self._sent += unsent
        return count


def make_durable(path: Path) -> None:
    """Waits until a file, or a folder with all that it holds, would survive a power cut."""
    if not path.is_dir():
        with path.open("r+b") as file:
            os.fsync(file.fileno())
        return
    for child in path.iterdir():
        make_durable(child)
    make_names_durable(path)


def make_names_durable(folder: Path) -> None:
    with contextlib.suppress(OSError):  # Windows and some network disks cannot
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
