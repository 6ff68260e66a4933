"""Finds the images among the inputs, and where each one's result goes."""

from __future__ import annotations

import fnmatch
import functools
import glob
import itertools
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from .. import _files
from .._atomic import PARTIAL
from .._files import sidecars, zarr
from .journal import JOURNAL, Item


@dataclass
class Found:
    items: list[Item] = field(default_factory=list)
    failures: list[tuple[Path, str]] = field(default_factory=list)
    unsupported: list[tuple[Path, str]] = field(default_factory=list)  # in folders
    passed_over: int = 0


def discover(
    inputs: Sequence[Path],
    folder: Path,
    format: str | None,
    excluded: Sequence[str] = (),
    name: str | None = None,
) -> Found:
    """Raises ValueError if a result would replace an input, or two would share a name."""
    search = _Search(folder, excluded)
    paths = [own for given in inputs for own in search.paths(given)]
    found, claimed = search.found, set[Path]()
    named = set(inputs)
    # An image comes before its sidecars, some of which are images themselves.
    for source, relative in sorted(paths, key=lambda own: not _files.by_suffix(own[0])):
        if source not in claimed and (kind := search.format_of(source, source in named)):
            if format and kind.name != format:
                stem = relative.with_suffix("") if _files.by_suffix(source) else relative
                relative = stem.with_name(stem.name + _files.FORMATS[format].suffixes[0])
            own = search.sidecars_of(source)
            claimed.update(own)
            found.items.append(Item(source, folder / (name or relative), own))
    found.passed_over = len(search.others - claimed)
    if name and len({item.source.resolve() for item in found.items}) > 1:
        raise ValueError(f"--name is for a single result, but there are {len(found.items)} inputs")
    found.items = _without_clashes(found.items)
    return found


def _without_clashes(all_items: list[Item]) -> list[Item]:
    items: dict[str, Item] = {}
    for item in all_items:
        rival = items.setdefault(os.path.normcase(os.path.realpath(item.target)), item)
        if rival is not item and rival.source.resolve() != item.source.resolve():
            raise ValueError(
                f"{rival.source} and {item.source} would both be written to {item.target}"
            )
    sources = {_identity(item.source) for item in items.values()} - {None}
    for item in items.values():
        if _identity(item.target) in sources:
            raise ValueError(
                f"{item.target} is an input, and inputs are never overwritten: "
                "choose another output folder"
            )
        if item.source.is_dir() and item.target.resolve().is_relative_to(item.source.resolve()):
            raise ValueError(f"{item.target} lies inside its input: choose another output folder")
        if item.target.is_dir() and not zarr.is_store(item.target):
            raise ValueError(f"{item.target} is a folder, so no result can take its place")
    return list(items.values())


class _Search:
    def __init__(self, output: Path, excluded: Sequence[str]) -> None:
        self.output, self.excluded = output, excluded
        self.found = Found()
        self.others: set[Path] = set()
        self._listing = functools.cache(_listing)

    def paths(self, given: Path) -> Iterator[tuple[Path, Path]]:
        """Each file or store, and its place below the output folder."""
        if os.path.lexists(given) or not _is_pattern(str(given)):
            if not given.exists():
                raise ValueError(f"{given} does not exist")
            is_folder = given.is_dir() and not zarr.is_store(given)
            base = given if is_folder else Path(os.path.abspath(given)).parent
            pairs = (
                ((path, path.relative_to(base)) for path in self._walk(given, base))
                if is_folder
                else iter([(given, Path(os.path.abspath(given)).relative_to(base))])
            )
        else:
            pairs = self._matches(given)
        return (own for own in pairs if not self._is_excluded(own[1]))

    def _matches(self, pattern: Path) -> Iterator[tuple[Path, Path]]:
        base = Path(*itertools.takewhile(lambda part: not _is_pattern(part), pattern.parts))
        matches = sorted(map(Path, glob.glob(str(pattern), recursive=True)))
        if not matches:
            raise ValueError(f"nothing matches {pattern}")
        output = self.output.resolve()
        holds_results = output != base.resolve() and output.is_relative_to(base.resolve())
        folders = {path for path in matches if path.is_dir()}
        for match in matches:
            is_result = holds_results and match.resolve().is_relative_to(output)
            if not is_result and folders.isdisjoint(match.parents):
                is_folder = match in folders and not zarr.is_store(match)
                for path in self._walk(match, base) if is_folder else [match]:
                    yield path, path.relative_to(base)

    def _walk(self, top: Path, base: Path) -> Iterator[Path]:
        def note(error: OSError) -> None:
            self.found.failures.append((Path(error.filename), str(error.strerror)))

        seen, real_top = {_identity(self.output), _identity(top)}, top.resolve()
        for parent, folders, names in os.walk(top, onerror=note, followlinks=True):
            paths, folders[:] = [Path(parent, name) for name in sorted(folders)], []
            for path in sorted(paths, key=Path.is_symlink):
                # What a link leads to within the input is found under its own name.
                is_detour = path.is_symlink() and path.resolve().is_relative_to(real_top)
                is_unwanted = path.name.endswith(PARTIAL) or self._is_excluded(
                    path.relative_to(base)
                )
                if not (is_detour or is_unwanted or _identity(path) in seen):
                    seen.add(_identity(path))
                    if zarr.is_store(path):
                        yield path
                    else:
                        folders.append(path.name)
            for name in sorted(names):
                if name != JOURNAL and not name.endswith(PARTIAL):
                    yield Path(parent, name)

    def _is_excluded(self, relative: Path) -> bool:
        if not self.excluded:
            return False
        texts = [*relative.parts, *(own.as_posix() for own in (relative, *relative.parents[:-1]))]
        return any(fnmatch.filter(texts, pattern.rstrip("/")) for pattern in self.excluded)

    def format_of(self, path: Path, is_named: bool) -> _files.Format | None:
        """An image's suffix makes it an input, so that a damaged one is not passed over."""
        format = None
        try:
            if not path.name.startswith("._"):  # macOS leaves one for each file on foreign disks
                can_be_read = path.is_file() or path.is_dir()
                format = _files.by_suffix(path) or (_files.identify(path) if can_be_read else None)
        except _files.UnsupportedError as error:
            (self.found.failures if is_named else self.found.unsupported).append((path, str(error)))
        except OSError as error:
            self.found.failures.append((path, str(error.strerror)))
        else:
            if format is None:
                self.others.add(path)
        return format

    def sidecars_of(self, image: Path) -> tuple[Path, ...]:
        names, companions = self._listing(image.parent)
        own = sidecars.names_for(image.name, names) + sidecars.companions_for(
            image.name, companions
        )
        return tuple(path for name in own if (path := image.with_name(name)).is_file())


def _listing(folder: Path) -> tuple[set[str], list[str]]:
    """All its names, and those of them that describe the whole folder."""
    try:
        names = set(os.listdir(folder))
    except OSError:
        names = set()
    return names, sorted(filter(sidecars.is_companion, names))


def _is_pattern(text: str) -> bool:
    return any(character in text for character in "*?[")


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino
