"""One file's way from its source to a finished temporary file, on a thread or a Dask worker."""

from __future__ import annotations

import contextlib
import itertools
import logging
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from .. import _backends, _files, _threads
from .filtering import filter_picture
from .journal import partial_path, stamp
from .memory import process_budget
from .steps import Step

_turns, _this_thread = itertools.count(), threading.local()


@dataclass(frozen=True)
class Order:
    steps: tuple[Step, ...]
    backend: str
    format: str | None
    max_pixels: int
    one_thread_each: bool


@dataclass(frozen=True)
class Outcome:
    error: str | None = None
    partial: Path | None = None
    source_stamp: tuple[int, ...] = ()
    pixels: int = 0
    backend: str = ""
    notes: tuple[str, ...] = ()


def resolved_backend(name: str) -> str:
    """For files, "auto" means the GPUs if there are any."""
    if name == "auto":
        return next(filter(_backends.is_available, _backends.NAMES))
    _backends.load(name)
    return name


def process(source: Path, target: Path, order: Order) -> Outcome:
    partial = partial_path(target)
    for codec in ("tifffile", "imagecodecs"):  # their faults reach us as exceptions
        logging.getLogger(codec).setLevel(logging.CRITICAL)
    try:
        if source.exists() and not source.is_file():
            raise ValueError("it is not a regular file")
        source_stamp = stamp(source)
        with process_budget().admission(order.max_pixels) as admit:
            picture = _files.read(source, admit)
            backend = resolved_backend(order.backend)
            pixels = sum(raster.pixel_count for raster in picture.rasters)
            with _own_resources(backend, order.one_thread_each):
                filter_picture(picture, order.steps, backend, order.format)
            target.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("w+b") as file:
                _files.write(picture, file, order.format)
    except Exception as error:  # codecs raise all kinds, and one file must not stop the others
        with contextlib.suppress(OSError):
            partial.unlink()
        return Outcome(" ".join(str(error).split()) or type(error).__name__)
    return Outcome(None, partial, tuple(source_stamp), pixels, backend, tuple(picture.notes))


@contextlib.contextmanager
def _own_resources(backend: str, one_thread: bool) -> Iterator[None]:
    """Each thread has a core, or a stream on the next GPU in turn."""
    if backend != "cuda":
        with _threads.single_threaded() if one_thread else contextlib.nullcontext():
            yield
        return
    cuda = _backends.load("cuda").xp.cuda
    if not hasattr(_this_thread, "stream"):
        usable = _backends.usable_devices()
        _this_thread.device = usable[next(_turns) % len(usable)]
        with cuda.Device(_this_thread.device):
            _this_thread.stream = cuda.Stream(non_blocking=True)
    with cuda.Device(_this_thread.device), _this_thread.stream:
        yield
