"""Files that appear whole or not at all."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


@contextlib.contextmanager
def replacing(path: Path, permissions: int = 0o666) -> Iterator[BinaryIO]:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{os.urandom(8).hex()}.part")
    try:
        with open(
            partial, "xb", opener=lambda name, flags: os.open(name, flags, permissions)
        ) as file:
            yield file
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
