"""The boxes that JPEG 2000, JPEG XL and AVIF files are made of."""

from __future__ import annotations

import struct

Box = tuple[bytes, bytes]


def boxes_of(data: bytes) -> list[Box]:
    boxes, at = [], 0
    while at < len(data):
        size, kind, start = int.from_bytes(data[at : at + 4]), data[at + 4 : at + 8], at + 8
        if size == 1:
            size, start = int.from_bytes(data[start : start + 8]), start + 8
        end = at + size if size else len(data)
        if not start <= end <= len(data):
            raise ValueError("the file is cut short or damaged")
        boxes.append((kind, data[start:end]))
        at = end
    return boxes


def joined(boxes: list[Box]) -> bytes:
    return b"".join(_header(kind, len(body)) + body for kind, body in boxes)


def _header(kind: bytes, length: int) -> bytes:
    if length + 8 < 2**32:
        return struct.pack(">I4s", length + 8, kind)
    return struct.pack(">I4sQ", 1, kind, length + 16)


def name_of(kind: bytes) -> str:
    return f"the {kind.decode('latin-1').strip()} box"
