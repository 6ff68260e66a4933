"""What the generic layers need to know of a file format."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from .picture import Admit, Picture

HEAD_BYTES = 144  # enough for every signature
DEFAULT_QUALITY = 95


class Format(NamedTuple):
    name: str
    title: str
    suffixes: tuple[str, ...]  # the first is for results
    signature: bytes | None  # a pattern for the file's start; None for a folder
    read: Callable[[Path, Picture, Admit], None]  # fills the picture in
    write: Callable[[Picture, Any], None]
    dtypes: tuple[str, ...] | None = None  # None if it holds any array, not just one picture
    # Of "alpha", "grey alpha", "cmyk", "palette", "palette alpha", "1 bit", "packed bits",
    # "icc_profile", "exif" and "dpi".
    keeps: tuple[str, ...] = ()
    streams: bool = False  # whether its writer takes the pixels a block at a time

    @property
    def is_folder(self) -> bool:
        return self.signature is None

    def matches(self, head: bytes) -> bool:
        return self.signature is not None and bool(re.match(self.signature, head, re.DOTALL))


@contextlib.contextmanager
def codec_errors(title: str) -> Iterator[None]:
    """On a damaged file, codecs and parsers raise all kinds, with words that mean little alone."""
    try:
        yield
    except (ValueError, OSError, MemoryError, ImportError):
        raise
    except Exception as error:
        raise ValueError(f"the {title} file is damaged, or beyond its decoder ({error})") from error


class Settings(NamedTuple):
    """How the user wants results to be stored."""

    compression: str = "fast"
    quality: int | None = None  # for lossy codecs; by default the source's, where it is recorded

    def by_compression(self, fast: Any, balanced: Any, small: Any) -> Any:
        return {"fast": fast, "balanced": balanced, "small": small}[self.compression]
