"""Lines for the terminal, in which users' text stays text."""

from __future__ import annotations

import sys

from .. import _backends


def printable(text: object) -> str:
    """Control characters in a file's name must not reach the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def say(line: str) -> None:
    print(printable(line), file=sys.stderr)


def say_why_no_gpu() -> None:
    if note := _backends.unused_gpu_note():
        say(note)
