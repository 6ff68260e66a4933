"""Finds the images among the inputs, and where each one's result goes."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from .._files import SUFFIXES
from .journal import JOURNAL, PARTIAL


class Item(NamedTuple):
    source: Path
    target: Path


class Found(NamedTuple):
    items: list[Item]
    passed_over: int
    unreadable: list[OSError]


def discover(inputs: Sequence[Path], folder: Path, format: str | None) -> Found:
    """Raises ValueError if a result would replace an input, or two would share a name."""
    items: dict[str, Item] = {}
    unreadable: list[OSError] = []
    others = 0
    for source, relative in (
        pair for given in inputs for pair in _files(given, folder, unreadable)
    ):
        # macOS leaves "._" companions of every file on foreign disks.
        if source.suffix.lower() not in SUFFIXES or source.name.startswith("._"):
            others += 1
            continue
        if format and SUFFIXES[source.suffix.lower()] != format:
            relative = relative.with_suffix(
                next(s for s, name in SUFFIXES.items() if name == format)
            )
        item = Item(source, folder / relative)
        rival = items.setdefault(os.path.normcase(os.path.realpath(item.target)), item)
        if rival.source.resolve() != source.resolve():
            raise ValueError(f"{rival.source} and {source} would both be written to {item.target}")
    sources = {_identity(item.source) for item in items.values()} - {None}
    for item in items.values():
        if _identity(item.target) in sources:
            raise ValueError(
                f"{item.target} is an input, and inputs are never overwritten: "
                "choose another output folder"
            )
    return Found(list(items.values()), others, unreadable)


def _files(given: Path, output: Path, unreadable: list[OSError]) -> Iterator[tuple[Path, Path]]:
    if not given.is_dir():
        yield given, Path(given.name)
        return
    seen = {_identity(output), _identity(given)}
    for parent, folders, names in os.walk(given, onerror=unreadable.append, followlinks=True):
        fresh = {_identity(Path(parent, name)): name for name in sorted(folders, reverse=True)}
        folders[:] = sorted(name for identity, name in fresh.items() if identity not in seen)
        seen |= fresh.keys()
        for name in sorted(names):
            if name != JOURNAL and not name.endswith(PARTIAL):
                yield Path(parent, name), Path(parent, name).relative_to(given)


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino
