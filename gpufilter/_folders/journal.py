"""The record, in an output folder, of which filters made each file there, and from what.

One JSON object a line. A result is durable before its line is, and the line before the result gets
its name. So however a run ends, every result that exists is whole and on record.
"""

from __future__ import annotations

import contextlib
import errno
import json
import os
import sys
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO, Literal, NamedTuple, TypeAlias

from .identity import checksum, stamp

JOURNAL = ".gpufilter.jsonl"
FORMAT = 1
_FIELDS = {"output": str, "output_stamp": list, "input": str, "input_stamp": list, "filters": str}
_LOCKED_BYTE = 2**30  # Windows bars reading what is locked, so it lies beyond the end

Record: TypeAlias = dict[str, Any]
State: TypeAlias = Literal["to do", "done", "foreign", "doubtful"]


class Item(NamedTuple):
    source: Path
    target: Path
    sidecars: tuple[Path, ...] = ()


def input_facts(item: Item) -> Record:
    return {
        "input": os.path.realpath(item.source),
        "input_stamp": stamp(item.source),
        "input_checksum": checksum([item.source]),
        "sidecars_checksum": checksum(item.sidecars),
    }


def output_facts(result: Path) -> Record:
    return {"output_stamp": stamp(result), "output_checksum": checksum([result])}


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[BinaryIO]:
    """The journal's file, for one run at a time. The system unlocks it when a process dies."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / JOURNAL).open("ab", buffering=0) as file:
        try:
            _lock(file)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):  # otherwise the disk has no locks
                raise ValueError(f"another run is writing to {folder}") from None
        yield file


def _lock(file: BinaryIO) -> None:
    if sys.platform == "win32":
        import msvcrt

        file.seek(_LOCKED_BYTE)
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


class Journal:
    def __init__(self, folder: Path, recipe: str) -> None:
        self.folder, self.recipe = folder, recipe
        self._records: dict[str, list[Record]] = {}
        self._damaged: list[bytes] = []
        path = folder / JOURNAL
        text = path.read_bytes() if path.exists() else b""
        self._ends_mid_line = bool(text) and not text.endswith(b"\n")
        for line in filter(None, text.splitlines()):
            if record := _parsed(line):
                self._records.setdefault(record["output"], []).append(record)
            else:
                self._damaged.append(line)

    def state(self, item: Item) -> State:
        """A foreign file was made by other filters or from another input, or was changed since.
        A doubtful one may be that of a damaged line."""
        if not item.target.exists():
            return "to do"
        record = self._record_of(item.target)
        if record is None:
            marks = [json.dumps(text).encode() for text in (self._name(item.target), self.recipe)]
            if any(all(mark in line for mark in marks) for line in self._damaged):
                return "doubtful" if self._name(item.target) in self._records else "to do"
            return "doubtful" if self._damaged else "foreign"
        if record["filters"] != self.recipe:
            return "foreign"
        with contextlib.suppress(OSError):  # the run will name what is wrong with the input
            if _has_same_input(record, item):
                is_same = record.get("sidecars_checksum") in (None, checksum(item.sidecars))
                return "done" if is_same else "to do"
        return "to do" if record["input"] == os.path.realpath(item.source) else "foreign"

    def add(self, file: BinaryIO, results: Sequence[tuple[Path, Record]]) -> None:
        text = "\n" if self._ends_mid_line else ""
        for target, facts in results:
            record = {"format": FORMAT, "output": self._name(target), **facts}
            record["filters"] = self.recipe
            text += json.dumps(record | {"check": _check_of(record)}) + "\n"
        self._ends_mid_line, rest = True, text.encode("ascii")
        while rest:
            rest = rest[file.write(rest) :]
        self._ends_mid_line = False
        os.fsync(file.fileno())

    def _record_of(self, target: Path) -> Record | None:
        records, own = self._records.get(self._name(target), [])[::-1], stamp(target)
        if same := [record for record in records if record["output_stamp"] == own]:
            return same[0]
        copies = [record for record in records if record["output_stamp"][:1] == own[:1]]
        contents = checksum([target]) if copies else None
        return next((own for own in copies if own.get("output_checksum") == contents), None)

    def _name(self, target: Path) -> str:
        return target.relative_to(self.folder).as_posix()


def _has_same_input(record: Record, item: Item) -> bool:
    own, recorded = stamp(item.source), Path(record["input"])
    if own == record["input_stamp"] and record["input"] == os.path.realpath(item.source):
        return True
    if "input_checksum" in record:
        is_as_long = own[:1] == record["input_stamp"][:1]
        return is_as_long and record["input_checksum"] == checksum([item.source])
    # Without a checksum, the input has moved or is a copy of one that is still there.
    return own == record["input_stamp"] and (
        not recorded.exists() or checksum([recorded]) == checksum([item.source])
    )


def _parsed(line: bytes) -> Record | None:
    with contextlib.suppress(ValueError, RecursionError):
        record = json.loads(line)
        if isinstance(record, dict) and record.get("format") == FORMAT:
            is_whole = all(isinstance(record.get(name), kind) for name, kind in _FIELDS.items())
            if is_whole and record.pop("check", None) in (None, _check_of(record)):
                return record
    return None


def _check_of(record: Record) -> int:
    return zlib.crc32(json.dumps(record, sort_keys=True).encode())
