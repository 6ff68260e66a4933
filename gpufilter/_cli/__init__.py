"""The `gpufilter` command. Exit status: 0; 1 if something failed; 2 for a wrong call."""

from __future__ import annotations

import atexit
import gc
import sys
from collections.abc import Sequence

from .._backends import BackendUnavailableError
from .text import say


def main(arguments: Sequence[str] | None = None) -> int:
    atexit.register(gc.freeze)  # the last search for garbage would take 40 ms, and free nothing
    # A file name need not be valid in the terminal's encoding.
    for output in (sys.stdout, sys.stderr):
        if hasattr(output, "reconfigure"):
            output.reconfigure(errors="backslashreplace")
    try:
        from .commands import invoke

        return invoke(arguments)
    except ModuleNotFoundError as error:
        extra = "dask" if error.name in ("dask", "distributed") else "cli"
        return _refuse(
            f'{error.name} is missing: install the {extra} extra, as in pip install ".[{extra}]"', 2
        )
    except (BackendUnavailableError, ValueError) as error:
        return _refuse(str(error), 2)
    except (OSError, MemoryError) as error:
        return _refuse(str(error) or "out of memory", 1)
    except KeyboardInterrupt:
        return _refuse("interrupted", 130)


def _refuse(message: str, status: int) -> int:
    say(" ".join(["gpufilter:", *message.split()]))
    return status
