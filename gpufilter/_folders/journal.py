"""The record, in an output folder, of which filters made each file there, and from what.

One JSON object a line. A line is added before its file is renamed into place, so whenever a run is
killed, every result that exists is on record.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import secrets
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

JOURNAL, PARTIAL = ".gpufilter.jsonl", ".gpufilter-part"
FORMAT = 1


def stamp(path: Path) -> list[int]:
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]


def partial_path(target: Path) -> Path:
    return target.with_name(f"{_partial_prefix(target)}{secrets.token_hex(4)}{PARTIAL}")


def remove_partials(targets: Iterable[Path]) -> None:
    """Those that a killed run or worker left for these results."""
    prefixes: dict[Path, set[str]] = {}
    for target in targets:
        prefixes.setdefault(target.parent, set()).add(_partial_prefix(target))
    for folder, own in prefixes.items():
        for path in folder.glob(f".*{PARTIAL}"):
            if path.name.partition("-")[0] + "-" in own:
                with contextlib.suppress(OSError):
                    path.unlink()


def _partial_prefix(target: Path) -> str:
    return f".{hashlib.sha256(os.fsencode(target.name)).hexdigest()[:16]}-"


class Journal:
    def __init__(self, folder: Path, recipe: str) -> None:
        self.folder, self.recipe, self.path = folder, recipe, folder / JOURNAL
        self._records: dict[tuple[Any, ...], dict[str, Any]] = {}
        text = self.path.read_bytes() if self.path.exists() else b""
        self._ends_mid_line = bool(text) and not text.endswith(b"\n")
        for line in text.splitlines():
            # A full disk may have cut a line short.
            with contextlib.suppress(ValueError, KeyError, TypeError):
                record = json.loads(line)
                if record["format"] == FORMAT:
                    self._records[record["output"], *record["output_stamp"]] = record

    def state(self, source: Path, target: Path) -> Literal["to do", "done", "foreign"]:
        """A foreign file was made by other filters or from another input, or was changed since."""
        if not target.is_file():
            return "to do"
        record = self._records.get((self._name(target), *stamp(target)))
        if record is None or record["filters"] != self.recipe:
            return "foreign"
        if source.exists() and record["input_stamp"] == stamp(source):
            return "done"
        return "to do" if record["input"] == os.path.realpath(source) else "foreign"

    def commit(self, source: Path, source_stamp: list[int], partial: Path, target: Path) -> None:
        record = {
            "format": FORMAT,
            "output": self._name(target),
            "output_stamp": stamp(partial),
            "input": os.path.realpath(source),
            "input_stamp": source_stamp,
            "filters": self.recipe,
        }
        with self.path.open("a", encoding="ascii") as file:
            start, self._ends_mid_line = "\n" * self._ends_mid_line, True
            file.write(f"{start}{json.dumps(record)}\n")
        self._ends_mid_line = False
        partial.replace(target)

    def _name(self, target: Path) -> str:
        return target.relative_to(self.folder).as_posix()
