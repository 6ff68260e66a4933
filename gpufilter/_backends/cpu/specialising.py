"""Chooses between a general kernel, which takes any window, and one that is compiled for a window.

Both give the same bits, so only time is at stake. A special kernel is compiled if the call at hand
repays that, or once the calls so far would have repaid a good part of it.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

from ... import _threads
from ..._recent import Recent
from .compiling import disk_cache, kernels
from .launch import Launch

# What has been repeated is likely to be repeated as often again. At worst, this costs three times
# as much as the best choice in hindsight.
_SHARE_TO_REPAY = 0.5
# A script's first filter has to compile one kernel or the other, and is often its only filter.
_SHARE_IF_EITHER_COMPILES = 0.25
# So that a tiny image, on which the estimates mean little, specialises after about 1,000 calls.
_LEAST_LOSS = 5e-5
# From here a loss is noted on disk, at about 1% of its size, for later processes to add to.
_NOTED_LOSS = 0.05
_GATHERED_LOSS = 0.001
_LONGEST_UNINTERRUPTED_COMPILE = 0.5

_losses: Recent[kernels.Design, float] = Recent(1024)  # seconds, for want of each special kernel
_is_eager = False


@contextlib.contextmanager
def at_once() -> Iterator[None]:
    """Compiles every special kernel on its first use, for those who time or check them."""
    global _is_eager
    previous, _is_eager = _is_eager, True
    try:
        yield
    finally:
        _is_eager = previous


class Choice:
    """Runs like either launch. `compile_seconds` is an estimate for the special one."""

    def __init__(self, general: Launch, special: Launch, compile_seconds: float) -> None:
        self.general, self.special, self.compile_seconds = general, special, compile_seconds
        self._saving = general.seconds - special.seconds
        self._unrecorded: float | None = None  # until the first call

    def __call__(self, *arrays: Any) -> None:
        if self.special.kernel:
            self.special(*arrays)
        elif self.prefers_special():
            self.run_special(*arrays)
        else:
            self.general(*arrays)

    def prefers_special(self) -> bool:
        return bool(self.special.kernel) or _is_eager or self.is_worth_compiling()

    def run_special(self, *arrays: Any) -> None:
        if not self.special.kernel and self.compile_seconds > _LONGEST_UNINTERRUPTED_COMPILE:
            _threads.interruptibly(lambda: kernels.compiled(self.special.design))
        self.special(*arrays)

    def is_worth_compiling(self) -> bool:
        """Counts this call's loss too."""
        saving = self._saving / _threads.thread_count()
        loss, is_first = max(saving, _LEAST_LOSS), self._unrecorded is None
        self._unrecorded = loss + (self._unrecorded or 0)
        # Small losses are gathered here first, since a design takes a while to hash.
        if not is_first and self._unrecorded < _GATHERED_LOSS:
            return False
        design, unrecorded, self._unrecorded = self.special.design, self._unrecorded, 0
        if is_first and (self._is_repaid_at_once(saving) or kernels.already_compiled(design)):
            return True
        return _add_loss(design, unrecorded) >= _SHARE_TO_REPAY * self.compile_seconds

    def _is_repaid_at_once(self, saving: float) -> bool:
        if saving >= self.compile_seconds:
            return True
        is_near = saving >= _SHARE_IF_EITHER_COMPILES * self.compile_seconds
        is_first_kernel = not kernels.loaded_count()
        return is_near and is_first_kernel and not kernels.already_compiled(self.general.design)


def _add_loss(design: kernels.Design, loss: float) -> float:
    """Returns the earlier losses, of this process and of others."""
    earlier = _losses.get(design)
    if earlier is None:
        earlier = float(disk_cache.read(_ledger(design)) or 0)
    total = _losses.keep(design, earlier + loss)
    if total // _NOTED_LOSS > earlier // _NOTED_LOSS:
        disk_cache.write(_ledger(design), repr(total).encode())
    return earlier


def _ledger(design: kernels.Design) -> str:
    return f"{design.key()}.loss"
