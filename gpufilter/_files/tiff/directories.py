"""TIFF's directories of tags, as their raw bytes."""

from __future__ import annotations

import enum
import struct
from collections.abc import Sequence
from typing import IO, Any, NamedTuple

import numpy as np


class Tag(enum.IntEnum):
    WIDTH, HEIGHT, BITS, COMPRESSION, PHOTOMETRIC = 256, 257, 258, 259, 262
    FILL_ORDER, DESCRIPTION, STRIP_OFFSETS, ORIENTATION, SAMPLES = 266, 270, 273, 274, 277
    STRIP_ROWS, STRIP_BYTES, X_RESOLUTION, Y_RESOLUTION, PLANAR = 278, 279, 282, 283, 284
    RESOLUTION_UNIT, PREDICTOR, COLOUR_MAP, TILE_OFFSETS, TILE_BYTES = 296, 317, 320, 324, 325
    SUBDIRECTORIES, EXTRA_SAMPLES, SAMPLE_FORMAT, JPEG_TABLES, SUBSAMPLING = 330, 338, 339, 347, 530
    XMP, PHOTOSHOP, EXIF, ICC_PROFILE, GPS, MAKER_NOTE = 700, 34377, 34665, 34675, 34853, 37500
    GDAL_METADATA, GDAL_NODATA = 42112, 42113


TEXT, SHORT, LONG, RATIONAL, BYTES, LONG8 = 2, 3, 4, 5, 7, 16
_SIZES = dict(enumerate((1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8, 4), 1)) | {16: 8, 17: 8, 18: 8}
_UNSIGNED = {1: "u1", 3: "u2", 4: "u4", 5: "u4", 13: "u4", 16: "u8", 18: "u8"}
_POINTER_TYPES = (13, 18)
_POINTER_TAGS = (Tag.SUBDIRECTORIES, Tag.EXIF, Tag.GPS, 400, 40965)  # global parameters, interop
_DEEPEST, _MOST_ENTRIES = 4, 4096
_HEADER_BYTES = 16


class Entry(NamedTuple):
    type: int
    number: int  # of values
    data: bytes


class Directory:
    def __init__(self, byte_order: Any, offset: int = 0) -> None:
        self.byte_order, self.offset = byte_order, offset
        self.entries: dict[int, Entry] = {}
        self.children: dict[int, list[Directory]] = {}

    def numbers(self, tag: int) -> list[int]:
        entry = self.entries.get(tag)
        if entry is None or entry.type not in _UNSIGNED:
            return []
        return np.frombuffer(entry.data, self.byte_order + _UNSIGNED[entry.type]).tolist()

    def data(self, tag: int) -> bytes:
        return self.entries[tag].data if tag in self.entries else b""

    def set_numbers(self, tag: int, values: Sequence[int] | np.ndarray, type: int = SHORT) -> None:
        data = np.array(values, self.byte_order + _UNSIGNED[type]).tobytes()
        self.entries[tag] = Entry(type, len(data) // _SIZES[type], data)

    def set_data(self, tag: int, data: bytes | None, type: int = BYTES) -> None:
        """Keeps the type of an entry that is there. None removes it."""
        old = self.entries.pop(tag, None)
        if data:
            own = old.type if old and _SIZES[old.type] == 1 else type
            self.entries[tag] = Entry(own, len(data), data)

    def remove(self, *tags: int) -> None:
        for tag in tags:
            self.entries.pop(tag, None)


class _Layout(NamedTuple):
    """The `struct` codes of a classic file or a BigTIFF."""

    entries: str
    offset: str

    @property
    def offset_bytes(self) -> int:
        return struct.calcsize(self.offset)


def _layout(byte_order: str, is_big: bool) -> _Layout:
    return _Layout(byte_order + ("Q" if is_big else "H"), byte_order + ("Q" if is_big else "I"))


class Reader:
    """Reads the whole tree. `counted_bytes` tells how much of the file that accounts for."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.size, self.counted_bytes = file, file.seek(0, 2), 0
        self._seen: set[int] = set()
        self.unreadable_tags: set[int] = set()
        head = self._take(0, 8)
        self.byte_order = "<" if head.startswith(b"II") else ">"
        self.is_big = b"+" in head[2:4]
        self._layout = _layout(self.byte_order, self.is_big)
        (first,) = struct.unpack(self._layout.offset, self._take(8, 8) if self.is_big else head[4:])
        self.directories = self._chain(first, 0)

    def _take(self, offset: int, size: int) -> bytes:
        self.counted_bytes += size
        # Directories may share values, but not so that they dwarf the file.
        if offset + size > self.size or self.counted_bytes > 8 * self.size + 2**26:
            raise ValueError("the TIFF file is cut short or damaged")
        self._file.seek(offset)
        return self._file.read(size)

    def _chain(self, offset: int, depth: int) -> list[Directory]:
        chain = []
        while offset:
            if offset in self._seen or depth > _DEEPEST:
                raise ValueError("the TIFF file's directories run in a circle")
            self._seen.add(offset)
            directory, offset = self._directory(offset, depth)
            chain.append(directory)
            if depth:  # the parent lists each one
                break
        return chain

    def _directory(self, offset: int, depth: int) -> tuple[Directory, int]:
        layout, directory = self._layout, Directory(self.byte_order, offset)
        count_bytes, room = struct.calcsize(layout.entries), layout.offset_bytes
        (count,) = struct.unpack(layout.entries, self._take(offset, count_bytes))
        if count > _MOST_ENTRIES:
            raise ValueError("a directory of the TIFF file is damaged")
        listing = self._take(offset + count_bytes, count * (4 + 2 * room) + room)
        fields = f"{self.byte_order}HH{layout.offset[1]}{room}s"
        for tag, type, number, value in struct.iter_unpack(fields, listing[:-room]):
            size, (place,) = _SIZES.get(type, 0) * number, struct.unpack(layout.offset, value)
            if type not in _SIZES or (size > room and place + size > self.size):
                self.unreadable_tags.add(tag)
            elif tag not in directory.entries:
                data = value[:size] if size <= room else self._take(place, size)
                directory.entries[tag] = Entry(type, number, data)
        for tag, entry in list(directory.entries.items()):
            if tag in _POINTER_TAGS or entry.type in _POINTER_TYPES:
                self._follow(directory, tag, depth)
        return directory, struct.unpack(layout.offset, listing[-room:])[0]

    def _follow(self, directory: Directory, tag: int, depth: int) -> None:
        offsets = directory.numbers(tag)
        directory.remove(tag)
        try:
            directory.children[tag] = [own for at in offsets for own in self._chain(at, depth + 1)]
        except ValueError:
            if tag == Tag.SUBDIRECTORIES:
                raise
            self.unreadable_tags.add(tag)


class Writer:
    """Data come first and the directories last, when it is known whether the file must be big."""

    def __init__(self, file: IO[bytes], byte_order: str) -> None:
        self._file, self._byte_order = file, byte_order
        self._end = file.write(bytes(_HEADER_BYTES))

    def append(self, data: bytes | memoryview) -> int:
        """Returns their offset."""
        offset = self._end
        self._end += self._file.write(data)
        return offset

    def finish(self, directories: list[Directory], is_big: bool) -> None:
        is_big |= self._end + sum(map(_most_bytes, directories)) >= 2**32
        layout, following = _layout(self._byte_order, is_big), 0
        for directory in reversed(directories):
            following = self._write(directory, following, layout)
        self._file.seek(0)
        self._file.write(b"II" if self._byte_order == "<" else b"MM")
        version = (43, 8, 0) if is_big else (42,)
        self._file.write(struct.pack(self._byte_order + "H" * len(version), *version))
        self._file.write(struct.pack(layout.offset, following))

    def _write(self, directory: Directory, following: int, layout: _Layout) -> int:
        room = layout.offset_bytes
        for tag, children in directory.children.items():
            offset, offsets = 0, list[int]()
            for child in reversed(children):
                offsets.insert(0, offset := self._write(child, offset, layout))
            if offsets:
                directory.set_numbers(tag, offsets, LONG8)
        listing = [struct.pack(layout.entries, len(directory.entries))]
        for tag in sorted(directory.entries):
            if directory.entries[tag].type == LONG8 and room == 4:
                directory.set_numbers(tag, directory.numbers(tag), LONG)
            type, number, data = directory.entries[tag]
            if len(data) > room:
                data = struct.pack(layout.offset, self._append_aligned(data))
            fields = f"{self._byte_order}HH{layout.offset[1]}{room}s"
            listing.append(struct.pack(fields, tag, type, number, data))
        return self._append_aligned(b"".join(listing) + struct.pack(layout.offset, following))

    def _append_aligned(self, data: bytes) -> int:
        self.append(bytes(self._end % 2))
        return self.append(data)


def _most_bytes(directory: Directory) -> int:
    own = sum(len(entry.data) + 24 for entry in directory.entries.values()) + 1024
    return own + sum(
        _most_bytes(child) for listed in directory.children.values() for child in listed
    )
