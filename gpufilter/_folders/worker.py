"""One file's way from its source to a finished temporary file, on a thread or a Dask worker."""

from __future__ import annotations

import contextlib
import errno
import functools
import itertools
import logging
import math
import textwrap
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import cast

import numpy as np

from .. import _atomic, _backends, _files, _threads
from .._backends import BackendName
from .._files import sidecars
from .._files.format import Settings
from .._files.picture import Picture
from .._files.sliceable import Computed, Region, Sliceable, extent
from .filtering import filter_picture
from .journal import Item, Record, input_facts, output_facts
from .memory import process_budget
from .specs import FilterSpec
from .streaming import Streamer

# A small file that declares a vast image could fill the disk and take hours. Blank images
# compress about a thousandfold.
_PIXELS_OF_ANY_FILE, _PIXELS_A_BYTE = 2**32, 1000
_LONGEST_MESSAGE = 1000  # a parser may quote a whole table
_REPEATING_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS)

_turns, _this_thread = itertools.count(), threading.local()


@dataclass(frozen=True)
class Order:
    specs: tuple[FilterSpec, ...]
    backend: BackendName
    format: str | None
    settings: Settings
    max_pixels: int | None
    overwrite: bool


@dataclass(frozen=True)
class Outcome:
    error: str | None = None
    would_repeat: bool = False  # for every other file
    renames: tuple[tuple[Path, str], ...] = ()  # each partial file and its name, the image last
    facts: Record = field(default_factory=dict)
    pixels: int = 0
    backend: str = ""
    notes: tuple[str, ...] = ()


def failure(error: Exception) -> Outcome:
    message = textwrap.shorten(str(error), _LONGEST_MESSAGE) or type(error).__name__
    return Outcome(message, isinstance(error, OSError) and error.errno in _REPEATING_ERRORS)


def resolved_backend(name: str) -> BackendName:
    """For files, "auto" means the GPUs if there are any."""
    if name == "auto":
        names = _backends.NAMES if _backends.may_have_gpu() else ("cpu", "numpy")
        name = next(filter(_backends.is_available, names))
    _backends.load(name)
    return cast(BackendName, name)


def process(item: Item, order: Order, report: Callable[[float], None] | None = None) -> Outcome:
    """`report` hears of each further share of a large file that is done."""
    for codec in ("tifffile", "imagecodecs"):  # their faults reach us as exceptions
        logging.getLogger(codec).setLevel(logging.CRITICAL)
    renames = [(_atomic.partial_path(item.target), item.target.name)]
    try:
        return _filter_file(item, order, report, renames)
    except Exception as error:  # codecs raise all kinds, and one file must not stop the others
        for partial, _ in renames:
            _atomic.discard(partial)
        return failure(error)


def _filter_file(
    item: Item,
    order: Order,
    report: Callable[[float], None] | None,
    renames: list[tuple[Path, str]],
) -> Outcome:
    if item.source.exists() and not (item.source.is_file() or item.source.is_dir()):
        raise ValueError("it is not a regular file")
    facts, partial = input_facts(item), renames[0][0]
    most = order.max_pixels or max(_PIXELS_OF_ANY_FILE, _PIXELS_A_BYTE * facts["input_stamp"][0])
    backend = resolved_backend(order.backend)
    with (
        process_budget().admission(most) as admit,
        contextlib.closing(_files.read(item.source, admit)) as picture,
        _own_stream() if backend == "cuda" else contextlib.nullcontext(),
    ):
        sidecars.read(picture, item.source, item.sidecars, admit)
        pixels = sum(raster.pixel_count for raster in picture.rasters)
        target = _files.FORMATS[order.format] if order.format else picture.format
        item.target.parent.mkdir(parents=True, exist_ok=True)
        picture.settings, picture.scratch_folder = order.settings, item.target.parent
        filter_picture(Streamer(picture, backend, functools.partial(admit, 0)), order.specs, target)
        if report:
            _report_progress(picture, report)
        place = contextlib.nullcontext(partial) if target.is_folder else _atomic.new_file(partial)
        with place as file:
            _files.write(picture, file, order.format)
        for path, contents in sidecars.carried(picture, item.source, item.target, item.sidecars):
            may_replace = order.overwrite or item.target.exists()
            if path.exists() and not may_replace and path.read_bytes() != contents:
                raise ValueError(f"{path} exists: pass --overwrite to replace it")
            renames.insert(0, (_atomic.partial_path(item.target), path.name))
            renames[0][0].write_bytes(contents)
    facts |= output_facts(partial)
    return Outcome(None, False, tuple(renames), facts, pixels, backend, tuple(picture.notes))


def _report_progress(picture: Picture, report: Callable[[float], None]) -> None:
    total = sum(math.prod(raster.pixels.shape) for raster in picture.rasters)

    def compute(pixels: Sliceable, region: Region) -> Sliceable:
        _threads.check_not_stopped()
        block = pixels[region]
        report(math.prod(extent(region)) / max(total, 1))
        return block

    for raster in picture.rasters:
        if not isinstance(pixels := raster.pixels, np.ndarray):
            raster.pixels = Computed(pixels.shape, pixels.dtype, functools.partial(compute, pixels))


@contextlib.contextmanager
def _own_stream() -> Iterator[None]:
    """Each thread has a stream on the next GPU in turn."""
    cuda = _backends.load("cuda").xp.cuda
    if not hasattr(_this_thread, "stream"):
        usable = _backends.usable_devices()
        _this_thread.device = usable[next(_turns) % len(usable)]
        with cuda.Device(_this_thread.device):
            _this_thread.stream = cuda.Stream(non_blocking=True)
    with cuda.Device(_this_thread.device), _this_thread.stream:
        yield
