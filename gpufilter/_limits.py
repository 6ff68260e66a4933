"""How many cores, and how much memory, this process may use."""

from __future__ import annotations

import contextlib
import functools
import math
import os
from collections.abc import Iterator

_VARIABLES = ("GPUFILTER_NUM_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS")
_MEMORY_IF_UNKNOWN = 2**33  # as on Windows
_OWN_CGROUPS, _CGROUP_ROOT = "/proc/self/cgroup", "/sys/fs/cgroup"


def default_threads() -> int:
    return min(core_count(), *_quotas(), _asked_for() or core_count())


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def memory_bytes() -> int:
    """The machine's, or less under a cgroup's limit."""
    found = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        found.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for folder in _cgroup_folders("memory"):
        for name in "memory.max", "memory.limit_in_bytes":
            if (text := _contents(os.path.join(folder, name)).strip()).isdecimal():
                found.append(int(text))
    return min(found, default=_MEMORY_IF_UNKNOWN)


def _cgroup_folders(controller: str) -> Iterator[str]:
    """Those of this process and of its ancestors, whose limits all apply, in both versions.

    In a container, only the outermost may exist, since its own group is mounted as the root.
    """
    for line in _contents(_OWN_CGROUPS).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            parts = [part for part in path.split("/") if part]
            for depth in range(len(parts) + 1):
                yield os.path.join(_CGROUP_ROOT, controllers and controller, *parts[:depth])


def _quotas() -> Iterator[int]:
    for folder in _cgroup_folders("cpu"):
        names = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"  # one in version 2, two in 1
        words = " ".join(_contents(os.path.join(folder, name)) for name in names).split()
        if len(words) == 2 and all(word.isdecimal() for word in words):  # not "max" or -1
            yield max(1, math.ceil(int(words[0]) / int(words[1])))


def _asked_for() -> int | None:
    for name in _VARIABLES:
        text = os.environ.get(name, "").strip()
        outermost = text.partition(",")[0].strip()  # OpenMP lists a count for each level
        if outermost.isdecimal() and int(outermost) > 0:
            return int(outermost)
        # What is wrong with another library's variable is for that library to say.
        if text and name == _VARIABLES[0]:
            raise ValueError(f"{name} must be a positive integer, not {text!r}")
    return None


def _contents(path: str) -> str:
    with contextlib.suppress(OSError), open(path, encoding="utf-8", errors="replace") as file:
        return file.read()
    return ""
