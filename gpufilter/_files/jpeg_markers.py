"""The segments of a JPEG stream, and the quality that its tables stand for."""

from __future__ import annotations

import functools
import re
import struct
from typing import Any, NamedTuple

import numpy as np

START, END, SCAN, TABLES, COMMENT, APPLICATION = 0xD8, 0xD9, 0xDA, 0xDB, 0xFE, 0xE0
_FRAMES = {*range(0xC0, 0xD0)} - {0xC4, 0xC8, 0xCC}
_NEXT_MARKER = re.compile(rb"\xff[^\x00\xd0-\xd7\xff]")


class Segment(NamedTuple):
    marker: int
    body: bytes

    @property
    def is_metadata(self) -> bool:
        return self.marker == COMMENT or self.marker & 0xF0 == APPLICATION

    def encoded(self) -> bytes:
        return struct.pack(">BBH", 0xFF, self.marker, len(self.body) + 2) + self.body


class Frame(NamedTuple):
    marker: int
    bits: int
    height: int
    width: int
    names: bytes  # of the components
    samplings: tuple[tuple[int, int], ...]  # across and down

    @property
    def is_progressive(self) -> bool:
        return self.marker & 3 == 2

    @property
    def subsampling(self) -> tuple[int, int] | None:
        """Of the colour against the brightness; None if it is irregular."""
        (across, down), *others = self.samplings
        if len(set(others)) > 1 or any(across % a or down % d for a, d in others):
            return None
        return (across // others[0][0], down // others[0][1]) if others else (1, 1)


def segments_of(data: Any, *, to_the_scan: bool = False) -> tuple[list[Segment], int]:
    """With the offset after the image's end, or else that of its first scan."""
    segments, at = list[Segment](), 2
    while found := _NEXT_MARKER.search(data, at):
        marker, at = data[found.start() + 1], found.end()
        if marker == END:
            return segments, at
        if marker == SCAN and to_the_scan:
            return segments, found.start()
        length = int.from_bytes(data[at : at + 2])
        if length < 2 or at + length > len(data):
            break
        segments.append(Segment(marker, bytes(data[at + 2 : at + length])))
        at += length
    raise ValueError("the JPEG data are cut short or damaged")


def frame_of(segments: list[Segment]) -> Frame:
    for marker, body in segments:
        if marker in _FRAMES and len(body) > 6 and len(body) == 6 + 3 * body[5]:
            samplings = tuple((byte >> 4, byte & 15) for byte in body[7::3])
            bits, height, width = struct.unpack_from(">BHH", body)
            frame = Frame(marker, bits, height, width, body[6::3], samplings)
            if frame.height and frame.width and min(map(min, samplings)):
                return frame
    raise ValueError("its JPEG header is damaged")


def quality_of(segments: list[Segment]) -> int | None:
    """If the tables are libjpeg's for some quality."""
    tables = _tables(segments)
    known = _standard_tables().items()
    return next(
        (quality for quality, own in known if tables and tables == own[: len(tables)]), None
    )


def _tables(segments: list[Segment]) -> list[bytes]:
    """The distinct ones."""
    joined = b"".join(body for marker, body in segments if marker == TABLES)
    return list(dict.fromkeys(joined[at + 1 : at + 65] for at in range(0, len(joined), 65)))


@functools.cache
def _standard_tables() -> dict[int, list[bytes]]:
    import imagecodecs

    pixel = np.zeros((1, 1, 3), np.uint8)
    streams = {quality: imagecodecs.jpeg8_encode(pixel, quality) for quality in range(100, 0, -1)}
    return {quality: _tables(segments_of(stream)[0]) for quality, stream in streams.items()}
