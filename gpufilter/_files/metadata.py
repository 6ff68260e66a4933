"""Takes out of EXIF and XMP what shows or describes the old pixels."""

from __future__ import annotations

import re
import struct

from .picture import Picture

EXIF_PREFIX = b"Exif\0\0"
_JPEG_START = re.compile(rb"\xff\xd8\xff[\xc4\xdb\xe0-\xef]")
_STRIP_OFFSET, _STRIP_BYTES, _JPEG_OFFSET, _JPEG_BYTES = 273, 279, 513, 514
_PHOTOSHOP_THUMBNAILS = (0x0409, 0x040C)
# XMP's properties for further images and videos, which are not kept.
_OTHER_IMAGES = (
    rb"(?:hdrgm|HDRGainMap|GImage|GDepth|Container|GContainer):\w+"
    rb"|(?:GCamera|Camera):(?:MotionPhoto|MicroVideo)\w*|xa?mp:Thumbnails"
)
_MENTION = re.compile(rb"GainMap|MotionPhoto|xa?[mp]+GImg:image")


def fresh_exif(picture: Picture, exif: bytes | None) -> bytes | None:
    """Previews are overwritten in place, since makers' notes hold offsets that must stay true."""
    if not exif:
        return None
    old = exif.removeprefix(EXIF_PREFIX)
    data, order = bytearray(old), "<" if old.startswith(b"II") else ">"
    try:
        (first,) = struct.unpack_from(f"{order}I", data, 4)
        link = first + 2 + 12 * struct.unpack_from(f"{order}H", data, first)[0]
        (second,) = struct.unpack_from(f"{order}I", data, link)
        if second:
            data[link : link + 4] = bytes(4)
            _erase_thumbnail(data, order, second)
    except struct.error:
        pass  # a reader would find no thumbnail either
    start = _JPEG_START.search(data)
    while start and (stop := data.find(b"\xff\xd9", start.end()) + 2) > 1:  # as in a maker's note
        data[start.start() : stop] = bytes(stop - start.start())
        start = _JPEG_START.search(data, stop)
    if data != old:
        picture.lose("the EXIF thumbnail, which shows the old pixels")
    return bytes(data)


def _erase_thumbnail(data: bytearray, order: str, directory: int) -> None:
    values = {}
    for index in range(struct.unpack_from(f"{order}H", data, directory)[0]):
        at = directory + 2 + 12 * index
        code, kind = struct.unpack_from(f"{order}HH", data, at)
        (values[code],) = struct.unpack_from(order + ("H" if kind == 3 else "I"), data, at + 8)
    for offset, size in (_JPEG_OFFSET, _JPEG_BYTES), (_STRIP_OFFSET, _STRIP_BYTES):
        start, length = values.get(offset, 0), values.get(size, 0)
        if start > directory:  # else the offset is wrong, and would cost other tags
            data[start : start + length] = bytes(len(data[start : start + length]))


def fresh_xmp(picture: Picture, xmp: bytes | None) -> bytes | None:
    if not xmp:
        return None
    kept = re.sub(rb"\s(?:%s)=(\"[^\"]*\"|'[^']*')" % _OTHER_IMAGES, b"", xmp)
    while found := re.search(rb"<(%s)" % _OTHER_IMAGES, kept):
        tag_end, closing = kept.find(b">", found.end()), b"</%s>" % found[1]
        is_empty = kept[tag_end - 1 : tag_end] == b"/"
        end = tag_end + 1 if is_empty else kept.find(closing, found.end()) + len(closing)
        if end <= found.end() or (not is_empty and closing not in kept):
            break
        kept = kept[: found.start()] + kept[end:]
    if _MENTION.search(re.sub(rb"xmlns:\w+=\"[^\"]*\"", b"", kept)):
        picture.lose(
            "the XMP metadata, which declares a preview, gain map or video of the old pixels"
        )
        return None
    if kept != xmp:
        picture.lose("XMP's preview, gain map or video of the old pixels")
    return kept


def without_statistics(picture: Picture, xml: bytes) -> bytes:
    """GDAL's metadata, from which it would take a stale range and histogram."""
    kept = re.sub(rb"<(Item name|MDI key)=\"STATISTICS_[^<]*</(Item|MDI)>\s*", b"", xml)
    kept = re.sub(rb"<Histograms>.*?</Histograms>\s*", b"", kept, flags=re.DOTALL)
    if kept != xml:
        picture.lose("GDAL's statistics of the old pixels")
    return kept


def fresh_resources(picture: Picture, resources: bytes) -> bytes:
    """Photoshop's, without its thumbnails."""
    kept, at = [], 0
    while resources.startswith(b"8BIM", at) and at + 12 <= len(resources):
        size_at = at + 6 + (resources[at + 6] + 2 & ~1)  # after a name of even length
        end = size_at + 4 + (int.from_bytes(resources[size_at : size_at + 4]) + 1 & ~1)
        if int.from_bytes(resources[at + 4 : at + 6]) in _PHOTOSHOP_THUMBNAILS:
            picture.lose("Photoshop's thumbnail, which shows the old pixels")
        else:
            kept.append(resources[at:end])
        at = end
    return b"".join(kept) + resources[at:]
