"""`gpufilter run`."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Sequence
from pathlib import Path

from .. import _backends, _threads
from .._folders import scheduling
from .._folders.discovery import Item, discover
from .._folders.journal import Journal, remove_partials
from .._folders.steps import parse
from .._folders.worker import Order, Outcome
from .terminal import printable, progress_bar, say_why_no_gpu


def run_files(
    inputs: Sequence[Path],
    output: Path,
    filters: Sequence[str],
    backend: str,
    overwrite: bool,
    format: str | None,
    max_pixels: int,
    scheduler: str | None,
) -> int:
    steps = tuple(map(parse, filters))
    if backend != "auto" and not scheduler:
        _backends.load(backend)
    elif not scheduler:
        say_why_no_gpu()
    found = discover(inputs, output, format)
    if not found.items and not found.unreadable:
        raise ValueError(
            f"no PNG, JPEG, TIFF, BMP, WebP or .npy file among the inputs "
            f"({found.passed_over} others passed over)"
        )
    journal = Journal(output, " ".join(step.fingerprint for step in steps))
    items = found.items if overwrite else _still_to_do(journal, found.items)
    order = Order(
        steps, backend, format, max_pixels, bool(scheduler) or len(items) >= _threads.thread_count()
    )
    outcomes = (
        scheduling.on_cluster(scheduling.connect(scheduler), items, order)
        if scheduler
        else scheduling.on_threads(items, order)
    )
    output.mkdir(parents=True, exist_ok=True)
    started = time.perf_counter()
    done = 0
    failed = len(found.unreadable)
    pixels = 0
    backends = set()
    try:
        with progress_bar() as progress, contextlib.closing(outcomes):
            bar = progress.add_task("Filtering", total=len(items))
            for error in found.unreadable:
                progress.print(printable(f"{error.filename}: failed: {error.strerror}"))
            for item, outcome in outcomes:
                problem = _commit(journal, item, outcome)
                for line in [f"failed: {problem}"] if problem else outcome.notes:
                    progress.print(printable(f"{item.source}: {line}"))
                if problem:
                    failed += 1
                else:
                    done, pixels = done + 1, pixels + outcome.pixels
                    backends.add(outcome.backend)
                progress.advance(bar)
    finally:
        remove_partials(item.target for item in found.items)
    seconds = time.perf_counter() - started
    rate = (
        f" in {seconds:.1f} s, {pixels / 1e6 / seconds:,.1f} megapixels/s "
        f"on the {' and '.join(sorted(backends))} backend"
    )
    counts = {
        "failed": failed,
        "skipped as already done": len(found.items) - len(items),
        "passed over as not images": found.passed_over,
    }
    print(
        f"{done} file{'s' * (done != 1)} filtered{rate if done else ''}",
        *(f"{n} {what}" for what, n in counts.items() if n),
        sep="; ",
    )
    return int(failed > 0)


def _still_to_do(journal: Journal, items: list[Item]) -> list[Item]:
    states = {item: journal.state(*item) for item in items}
    if foreign := [item.target for item, state in states.items() if state == "foreign"]:
        others = f" (and {len(foreign) - 1} more)" if len(foreign) > 1 else ""
        raise ValueError(
            printable(
                f"{foreign[0]}{others} exists, but is not the result of these filters "
                "on this input: pass --overwrite, or choose another output folder"
            )
        )
    return [item for item, state in states.items() if state == "to do"]


def _commit(journal: Journal, item: Item, outcome: Outcome) -> str | None:
    if outcome.partial is None:
        return outcome.error
    try:
        journal.commit(item.source, list(outcome.source_stamp), outcome.partial, item.target)
    except OSError as error:
        return str(error)
    return None
