"""`gpufilter run`."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from .. import _atomic, _backends, _files
from .._backends import BackendName
from .._files.format import Settings
from .._folders import memory, results, scheduling
from .._folders.discovery import Found, discover
from .._folders.journal import Item, Journal, locked
from .._folders.specs import parse
from .._folders.worker import Order, Outcome
from .progress import Progress
from .text import printable, say, say_why_no_gpu


@dataclass
class _Tally:
    failed: int
    skipped: int
    waiting: int
    done: int = 0
    pixels: int = 0
    backends: set[str] = field(default_factory=set)

    def add(self, outcome: Outcome) -> None:
        self.waiting -= 1
        if outcome.error:
            self.failed += 1
        else:
            self.done, self.pixels = self.done + 1, self.pixels + outcome.pixels
            self.backends.add(outcome.backend)


def run_files(
    inputs: Sequence[Path],
    output: Path,
    filters: Sequence[str],
    backend: BackendName,
    overwrite: bool,
    format: str | None,
    name: str | None,
    compression: str,
    quality: int | None,
    exclude: Sequence[str],
    dry_run: bool,
    jobs: int | None,
    max_pixels: int | None,
    scheduler: str | None,
) -> int:
    specs = tuple(map(parse, filters))
    format = format if name is None else _format_for(name, format)
    if backend != "auto" and not scheduler:
        _backends.load(backend)
    elif not scheduler:
        say_why_no_gpu()
    found = discover(inputs, output, format, exclude, name)
    for path, problem in found.unsupported:
        say(f"{path}: passed over: {problem}")
    if not found.items and not found.failures:
        others = found.passed_over + len(found.unsupported)
        raise ValueError(
            f"no {_files.titles()} file among the inputs ({others} others passed over)"
        )
    order = Order(specs, backend, format, Settings(compression, quality), max_pixels, overwrite)
    client = scheduling.connect(scheduler) if scheduler and not dry_run else None
    memory.keep_freed_memory()
    started = time.perf_counter()
    with contextlib.nullcontext() if dry_run else locked(output) as file:
        journal = Journal(output, _recipe(order))
        items, skipped = (found.items, 0) if overwrite else _still_to_do(journal, found)
        for path, problem in found.failures:
            say(f"{path}: failed: {problem}")
        tally = _Tally(len(found.failures), skipped, len(items))
        if file is None:
            for item in items:
                print(printable(f"{item.source} -> {item.target}"))
            headline, tally.waiting = f"{_files_counted(len(items))} would be filtered", 0
        else:
            with Progress(len(items)) as progress:
                batches = (
                    scheduling.on_cluster(client, items, order, jobs, progress.say)
                    if client
                    else scheduling.on_threads(items, order, jobs, progress.advance_within)
                )
                try:
                    with contextlib.closing(batches):
                        for batch in batches:
                            if not _store(journal, file, batch, tally, progress):
                                break
                finally:
                    _atomic.discard_partials_of(item.target for item in found.items)
            headline = _headline(tally, time.perf_counter() - started)
    _summarise(headline, tally, found)
    return int(tally.failed > 0)


def _format_for(name: str, format: str | None) -> str:
    if Path(name).name != name or name.startswith("."):
        raise ValueError(f"--name takes a file's name, not {name!r}; -o gives its folder")
    named = _files.by_suffix(Path(name))
    if named is None:
        raise ValueError(f"--name {name!r} needs the suffix of a format, such as .png")
    if format not in (None, named.name):
        raise ValueError(f"--name {name!r} contradicts --format {format}")
    return named.name


def _recipe(order: Order) -> str:
    """All that decides a result's pixels. Lossless compression does not."""
    quality = [f"quality={order.settings.quality}"] if order.settings.quality else []
    return " ".join([spec.fingerprint for spec in order.specs] + quality)


def _still_to_do(journal: Journal, found: Found) -> tuple[list[Item], int]:
    """Also how many are done."""
    states = {item: journal.state(item) for item in found.items}
    if foreign := [item.target for item, state in states.items() if state == "foreign"]:
        others = f" (and {len(foreign) - 1} more)" if len(foreign) > 1 else ""
        raise ValueError(
            f"{foreign[0]}{others} exists, but is not the result of these filters "
            "on this input: pass --overwrite, or choose another output folder"
        )
    found.failures += [
        (item.source, f"{item.target} exists, and its record is damaged: delete it to make it anew")
        for item, state in states.items()
        if state == "doubtful"
    ]
    to_do = [item for item, state in states.items() if state == "to do"]
    return to_do, list(states.values()).count("done")


def _store(
    journal: Journal, file: BinaryIO, batch: scheduling.Batch, tally: _Tally, progress: Progress
) -> bool:
    """Whether it is worth going on."""
    for item, outcome in results.commit(journal, file, batch):
        for line in [f"failed: {outcome.error}"] if outcome.error else outcome.notes:
            progress.say(f"{item.source}: {line}")
        tally.add(outcome)
        progress.finish(item)
        if outcome.would_repeat:
            progress.say("Stopped, since no result can be written. The same command resumes.")
            return False
    return True


def _files_counted(count: int) -> str:
    return f"{count} file{'s' * (count != 1)}"


def _headline(tally: _Tally, seconds: float) -> str:
    rate = (
        f" in {seconds:.1f} s, {tally.pixels / 1e6 / seconds:,.1f} megapixels/s "
        f"on the {' and '.join(sorted(tally.backends))} backend"
    )
    return f"{_files_counted(tally.done)} filtered{rate if tally.done else ''}"


def _summarise(headline: str, tally: _Tally, found: Found) -> None:
    counts = {
        "failed": tally.failed,
        "left to do": tally.waiting,
        "skipped as already done": tally.skipped,
        "passed over as not supported": len(found.unsupported),
        "passed over as not images": found.passed_over,
    }
    print(headline, *(f"{n} {what}" for what, n in counts.items() if n), sep="; ")
