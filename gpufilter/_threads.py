"""The threads on which the CPU backend's kernels run."""

from __future__ import annotations

import contextlib
import ctypes
import itertools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import threadpoolctl

from . import _checks, _limits
from ._pool import Errand, Pool


class _Local(threading.local):
    alone = False
    stop_flag: ctypes.c_bool | None = None  # of the work that this thread's kernels are part of
    team: Team | None = None


_local = _Local()
_chosen: int | None = None
_default: int | None = None
_pool = Pool()


def set_num_threads(n: int) -> None:
    """Set how many threads the CPU backend uses.

    The default is the least of the cores that this process may use, its cgroup's quota, and the
    first that is set of GPUFILTER_NUM_THREADS, NUMBA_NUM_THREADS and OMP_NUM_THREADS.

    Parameters
    ----------
    n : int
        At least 1.
    """
    global _chosen
    _chosen = _checks.integer("the number of threads", n, 1)


def thread_count() -> int:
    """For work that the calling thread starts."""
    if _local.alone:
        return 1
    return max(1, _limit() // len(team.members)) if (team := _local.team) else _limit()


def _limit() -> int:
    global _default
    if not (_chosen or _default):
        _default = _limits.default_threads()
    return _chosen or _default or 1


@contextlib.contextmanager
def single_threaded(stop_flag: ctypes.c_bool | None = None) -> Iterator[None]:
    """Keeps this thread's kernels to one core, for callers that are parallel themselves.

    Long kernels end early once the caller's `stop_flag` is set.
    """
    previous = _local.alone, _local.stop_flag
    _local.alone, _local.stop_flag = True, stop_flag
    try:
        yield
    finally:
        _local.alone, _local.stop_flag = previous


class Team:
    """Threads with jobs of their own, which divide the cores between them and stop together."""

    def __init__(self) -> None:
        self.members: dict[int, ctypes.c_bool] = {}  # the stop flag of each one's latest work
        self.is_stopped = False

    @contextlib.contextmanager
    def joined(self) -> Iterator[None]:
        self.members[threading.get_ident()], _local.team = ctypes.c_bool(False), self
        try:
            yield
        finally:
            _local.team = None
            del self.members[threading.get_ident()]

    def stop(self) -> None:
        self.is_stopped = True
        for stop_flag in list(self.members.values()):
            stop_flag.value = True


def check_not_stopped() -> None:
    if _local.team and _local.team.is_stopped:
        raise InterruptedError("the work was stopped")


def each(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """The function's result for each item, computed on the threads that the caller may use."""
    results: list[Any] = [None] * len(items)

    def work(first: int, stop: int, _: ctypes.c_bool) -> None:
        with single_threaded():
            results[first:stop] = map(function, items[first:stop])

    share_out(work, len(items), thread_count(), is_long=False)
    return results


def share_out(
    work: Callable[[int, int, ctypes.c_bool], None], tasks: int, threads: int, *, is_long: bool
) -> None:
    """Calls work(first, stop, stop_flag) on ranges that cover the tasks.

    The caller works too, unless the work `is_long` and the caller has to hear Ctrl-C meanwhile.
    Work should end soon after its flag is set.
    """
    step = max(1, tasks // (8 * threads))
    starts = itertools.count(0, step)
    stop_flag = ctypes.c_bool(False) if _local.stop_flag is None else _local.stop_flag
    if team := _local.team:
        team.members[threading.get_ident()] = stop_flag
        check_not_stopped()

    def drain() -> None:
        while not stop_flag and (first := next(starts)) < tasks:
            work(first, min(first + step, tasks), stop_flag)

    only_waits = is_long and _hears_signals()
    helpers: list[Errand] = []
    try:
        helpers = _pool.submit(drain, min(threads, tasks) - (not only_waits))
        if only_waits and helpers:
            helpers[0].wait()
            helpers[0].check()
        drain()
        for helper in helpers:
            helper.withdraw()
            helper.wait()
            helper.check()
        check_not_stopped()
    except BaseException:
        stop_flag.value = True
        _outlast(helpers)
        raise


def interruptibly(function: Callable[[], object]) -> None:
    """Calls a function that is deaf to Ctrl-C, and that may be left to finish on its own."""
    helpers = _pool.submit(function, 1) if _hears_signals() else []
    if not helpers:
        function()
        return
    helpers[0].wait()
    helpers[0].check()


def _hears_signals() -> bool:
    return threading.current_thread() is threading.main_thread()


def _outlast(helpers: list[Errand]) -> None:
    """Helpers write to the caller's arrays, so they must end first, whatever else is pressed."""
    while helpers:
        with contextlib.suppress(KeyboardInterrupt):
            helpers[-1].withdraw()
            helpers[-1].wait()
            helpers.pop()


def _after_fork() -> None:
    """A child inherits the pool but not its threads, and is often given other cores."""
    global _pool, _default
    _pool, _default = Pool(), None


class _Controller(threadpoolctl.LibController):
    """threadpoolctl finds pools by a loaded library. Ours has none, so it names NumPy's."""

    user_api = internal_api = "gpufilter"
    filename_prefixes = ("_multiarray_umath",)

    def get_num_threads(self) -> int:
        return _limit()

    def set_num_threads(self, num_threads: int) -> None:
        set_num_threads(max(num_threads, 1))

    def get_version(self) -> None:
        return None


threadpoolctl.register(_Controller)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
