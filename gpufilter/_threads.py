"""The threads on which the CPU backend's kernels run."""

from __future__ import annotations

import contextlib
import itertools
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait

from ._plan import checks


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _Pool:
    def __init__(self, threads: int) -> None:
        self.threads = threads
        # Its threads start on first use, and end when the pool is dropped.
        self.executor = ThreadPoolExecutor(max(threads - 1, 1), "gpufilter")


class _Local(threading.local):
    alone = False


_pool = _Pool(core_count())
_local = _Local()


def set_num_threads(n: int) -> None:
    """Set how many threads the CPU backend uses. The default is one for each available core."""
    global _pool
    _pool = _Pool(checks.integer("the number of threads", n, 1))


if hasattr(os, "register_at_fork"):  # a child inherits the pool, but not its threads
    os.register_at_fork(after_in_child=lambda: set_num_threads(_pool.threads))


def thread_count() -> int:
    return 1 if _local.alone else _pool.threads


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    """Keeps this thread's kernels on this thread, for callers that are parallel themselves."""
    previous, _local.alone = _local.alone, True
    try:
        yield
    finally:
        _local.alone = previous


def share_out(work: Callable[[int, int], None], tasks: int, threads: int) -> None:
    """Calls work(first, stop) on ranges that cover the tasks. The caller works too."""
    step = max(1, tasks // (8 * threads))
    starts = itertools.count(0, step)

    def drain() -> None:
        while (first := next(starts)) < tasks:
            work(first, min(first + step, tasks))

    helpers = []
    try:
        with contextlib.suppress(RuntimeError):  # no new threads at interpreter exit
            for _ in range(min(threads, tasks) - 1):
                helpers.append(_pool.executor.submit(drain))
        drain()
    finally:
        # Helpers write to the caller's arrays, so they must end first, even on Ctrl-C.
        starts = itertools.count(tasks)
        _wait_for([helper for helper in helpers if not helper.cancel()])


def _wait_for(helpers: list[Future[None]]) -> None:
    try:
        wait(helpers)
    finally:
        wait(helpers)
    for helper in helpers:
        helper.result()
