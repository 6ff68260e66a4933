"""Makes `fork` wait for work that a child could not take over halfway.

A child inherits every lock as it stands, but not the threads that would release them.
"""

from __future__ import annotations

import contextlib
import importlib
import os
import sys
import threading
from types import ModuleType

delayed = threading.RLock()
"""Held while a module is imported on first use, and while a CPU kernel is compiled or loaded."""

_held: list[contextlib.ExitStack] = []


def imported(name: str, package: str | None = None) -> ModuleType:
    with delayed:
        return importlib.import_module(name, package)


def _before_fork() -> None:
    with contextlib.ExitStack() as locks:
        locks.enter_context(delayed)
        # Numba shares this lock with us, and so does a kernel that is being freed.
        library = getattr(sys.modules.get("llvmlite.binding.ffi"), "lib", None)
        locks.enter_context(getattr(library, "_lock", contextlib.nullcontext()))
        _held.append(locks.pop_all())


def _after_fork() -> None:
    if _held:  # not if Ctrl-C ended the wait
        _held.pop().close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork
    )
