"""The progress of a run over files. Without a terminal, nothing is drawn or imported."""

from __future__ import annotations

import sys
import threading
from collections.abc import Hashable
from typing import Any

from .text import printable, say


class Progress:
    def __init__(self, files: int) -> None:
        self._finished, self._shares = 0, dict[Hashable, float]()
        self._lock = threading.Lock()
        self._bar: Any = None
        if sys.stderr.isatty():
            from .terminal import progress_bar

            self._bar = progress_bar()
            self._task = self._bar.add_task("Filtering", total=files)

    def __enter__(self) -> Progress:
        if self._bar:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def say(self, line: str) -> None:
        (self._bar.print if self._bar else say)(printable(line))

    def advance_within(self, file: Hashable, share: float) -> None:
        with self._lock:
            self._shares[file] = min(self._shares.get(file, 0) + share, 0.99)
            self._draw()

    def finish(self, file: Hashable) -> None:
        with self._lock:
            self._shares.pop(file, None)
            self._finished += 1
            self._draw()

    def _draw(self) -> None:
        if self._bar:
            self._bar.update(self._task, completed=self._finished + sum(self._shares.values()))
