"""Threads that wait for work.

`concurrent.futures` would do, but importing it takes longer than filtering a 4K image.
"""

from __future__ import annotations

import atexit
import contextlib
import queue
import threading
from collections.abc import Callable
from typing import Any

_WAKE_SECONDS = 0.1  # on Windows, Ctrl-C does not end a wait


class Errand:
    """A call that whoever comes first either makes or withdraws."""

    def __init__(self, function: Callable[[], Any]) -> None:
        self._waiting = [function]
        self._error: BaseException | None = None
        self._is_over = False
        self._under_way = threading.Lock()
        self._under_way.acquire()

    def run(self) -> None:
        try:
            function = self._waiting.pop()
        except IndexError:
            return
        try:
            function()
        except BaseException as error:
            self._error = error
        del function  # it refers to the caller's arrays
        self._is_over = True
        self._under_way.release()

    def withdraw(self) -> None:
        """Unless it has begun."""
        with contextlib.suppress(IndexError):
            self._waiting.pop()
            self._is_over = True

    def wait(self) -> None:
        while not self._is_over:
            self._under_way.acquire(timeout=_WAKE_SECONDS)

    def check(self) -> None:
        if self._error:
            raise self._error


class Pool:
    """Its threads start as they are needed, and stay."""

    def __init__(self) -> None:
        self._errands: queue.SimpleQueue[Errand | None] = queue.SimpleQueue()
        self._threads: list[threading.Thread] = []
        self._growing = threading.Lock()
        self._is_closed = False
        atexit.register(self._close)

    def submit(self, function: Callable[[], Any], count: int) -> list[Errand]:
        """Has up to `count` threads call the function; fewer if no more can start."""
        if len(self._threads) < count:
            self._grow(count)
        errands = [Errand(function) for _ in self._threads[:count]]
        for errand in errands:
            self._errands.put(errand)
        return errands

    def _grow(self, count: int) -> None:
        with self._growing, contextlib.suppress(RuntimeError):
            while len(self._threads) < count and not self._is_closed:
                thread = threading.Thread(target=self._serve, name="gpufilter", daemon=True)
                thread.start()
                self._threads.append(thread)

    def _serve(self) -> None:
        while errand := self._errands.get():
            errand.run()

    def _close(self) -> None:
        """LLVM must not be taken down under a compile that Ctrl-C has left behind."""
        self._is_closed = True
        threads, self._threads = self._threads, []
        for _ in threads:
            self._errands.put(None)
        for thread in threads:
            thread.join()
