"""JPEG. The pixels are encoded anew with the source's tables, and its segments copied or named."""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from . import metadata
from .format import DEFAULT_QUALITY, Format
from .jpeg_markers import APPLICATION, COMMENT, Frame, Segment, frame_of, quality_of, segments_of
from .picture import Admit, Picture, Raster, interleaved

_JFIF, _ICC, _ADOBE = b"JFIF\0", b"ICC_PROFILE\0", b"Adobe"
_XMP, _MORE_XMP = b"http://ns.adobe.com/xap/1.0/\0", b"http://ns.adobe.com/xmp/extension/\0"
_PHOTOSHOP = b"Photoshop 3.0\0"
_LONGEST_BODY = 65533
# By their start, the segments that show or describe the old pixels.
_STALE = {
    b"MPF\0": "the further pictures, such as a gain map or a preview",
    b"urn:iso:std:iso:ts:21496": "the further pictures, such as a gain map or a preview",
    b"JFXX\0": "the thumbnail, which shows the old pixels",
    b"FPXR\0": "the FlashPix preview, which shows the old pixels",
    b"JP": "the content credentials or further layers, which hold for the old pixels",
}
_SUBSAMPLINGS = {(1, 1): "444", (2, 1): "422", (2, 2): "420", (4, 1): "411", (1, 2): "440"}
_IN_PILLOW = ("444", "422", "420")


class _Own(NamedTuple):
    frame: Frame
    segments: list[Segment]  # the metadata that are kept
    quality: int | None
    is_rgb: bool  # as stored, not as brightness and colour
    source: Path


def _read(path: Path, picture: Picture, admit: Admit) -> None:
    import imagecodecs

    data = path.read_bytes()
    segments, end = segments_of(data)
    frame = frame_of(segments)
    if frame.bits != 8 or len(frame.names) not in (1, 3, 4):
        raise ValueError(
            f"a JPEG of {len(frame.names)} channels of {frame.bits} bits is not supported"
        )
    admit(frame.width * frame.height, frame.width * frame.height * len(frame.names))
    if len(frame.names) == 4:
        from PIL.JpegImagePlugin import JpegImageFile

        with JpegImageFile(path) as image:
            picture.rasters = [Raster(np.asarray(image), 2, "cmyk")]
    else:
        picture.rasters = [interleaved(imagecodecs.jpeg8_decode(data))]
    kept = list(_kept_segments(picture, [segment for segment in segments if segment.is_metadata]))
    if data[end:].strip(b"\0\xff"):
        picture.lose(f"{len(data) - end:,} bytes after the image, such as a gain map or a video")
    bodies = [body for _, body in segments]
    says_rgb = frame.names == b"RGB" or any(
        b.startswith(_ADOBE) and b[11:] == b"\0" for b in bodies
    )
    is_rgb = len(frame.names) == 3 and says_rgb and not any(b.startswith(_JFIF) for b in bodies)
    picture.own = _Own(frame, kept, quality_of(segments), is_rgb, path)
    _read_portable(picture, kept)


def _kept_segments(picture: Picture, segments: list[Segment]) -> Iterator[Segment]:
    more_xmp = b"".join(body[75:] for _, body in segments if body.startswith(_MORE_XMP))
    keeps_more_xmp = metadata.fresh_xmp(picture, more_xmp) == more_xmp
    for marker, body in segments:
        stale = next((what for start, what in _STALE.items() if body.startswith(start)), None)
        if marker == COMMENT:
            yield Segment(marker, body)
        elif stale:
            picture.lose(stale)
        elif body.startswith(_JFIF):
            if len(body) > 14:
                picture.lose(_STALE[b"JFXX\0"])
            yield Segment(marker, body[:12] + b"\0\0")
        elif body.startswith(metadata.EXIF_PREFIX):
            yield Segment(
                marker, metadata.EXIF_PREFIX + (metadata.fresh_exif(picture, body) or b"")
            )
        elif body.startswith(_XMP):
            if xmp := metadata.fresh_xmp(picture, body):
                yield Segment(marker, xmp)
        elif body.startswith(_PHOTOSHOP):
            yield Segment(
                marker, _PHOTOSHOP + metadata.fresh_resources(picture, body[len(_PHOTOSHOP) :])
            )
        elif b"\xff\xd8\xff" in body and not body.startswith(_ICC):
            picture.lose(f"the APP{marker - APPLICATION} segment, which holds a preview")
        elif not body.startswith(_ADOBE) and (keeps_more_xmp or not body.startswith(_MORE_XMP)):
            yield Segment(marker, body)  # Adobe's tells the encoding, and the encoder writes it


def _read_portable(picture: Picture, segments: list[Segment]) -> None:
    profile = sorted(body[len(_ICC) :] for _, body in segments if body.startswith(_ICC))
    picture.icc_profile = b"".join(piece[2:] for piece in profile) or None
    for marker, body in segments:
        if body.startswith(metadata.EXIF_PREFIX):
            picture.exif = picture.exif or body.removeprefix(metadata.EXIF_PREFIX)
        elif body.startswith(_JFIF) and len(body) == 14:
            unit, across, down = struct.unpack_from(">BHH", body, 7)
            scale = {1: 1, 2: 2.54}.get(unit)
            picture.dpi = (across * scale, down * scale) if scale else None
        elif not body.startswith(_ICC):
            names = {COMMENT: "the comment"}
            name = "the XMP metadata" if body.startswith(_XMP) else names.get(marker)
            picture.own_features.append(name or f"the APP{marker - APPLICATION} segment")


def _write(picture: Picture, file: BinaryIO) -> None:
    stream = _encoded(picture, picture.rasters[0])
    made, scan = segments_of(stream, to_the_scan=True)
    kept = picture.own.segments if picture.own else list(_portable_segments(picture))
    # These two tell how the colours are stored, so the encoder's decide which of them there are.
    own_jfif = [segment for segment in made if segment.body.startswith(_JFIF)]
    jfif = [segment for segment in kept if segment.body.startswith(_JFIF)]
    is_wanted = own_jfif or picture.rasters[0].colours == "cmyk"
    file.write(b"\xff\xd8")
    for segment in (
        *((jfif or own_jfif)[:1] if is_wanted else ()),
        *(segment for segment in kept if segment not in jfif),
        *(segment for segment in made if segment not in own_jfif),
    ):
        file.write(segment.encoded())
    file.write(memoryview(stream)[scan:])


def _encoded(picture: Picture, raster: Raster) -> bytes:
    """imagecodecs is the faster, and Pillow takes any tables."""
    import imagecodecs

    own, settings = picture.own, picture.settings
    quality = settings.quality or (own.quality if own else DEFAULT_QUALITY)
    subsampling = _SUBSAMPLINGS.get(own.frame.subsampling) if own else "420"
    is_unusual = raster.colours == "cmyk" or (own and (own.is_rgb or own.frame.is_progressive))
    if own and own.frame.marker > 0xC2:
        picture.lose("its lossless or arithmetic coding")
        quality = quality or DEFAULT_QUALITY
    optimises = settings.compression != "fast"
    if quality and subsampling and not is_unusual:
        pixels = np.ascontiguousarray(raster.pixels)
        return imagecodecs.jpeg8_encode(
            pixels, quality, subsampling=subsampling, optimize=optimises
        )
    from PIL.JpegImagePlugin import JpegImageFile

    from . import pillow

    options: dict[str, Any] = {"quality": quality, "optimize": optimises}
    if quality is None:
        with JpegImageFile(own.source) as source:
            options |= {"quality": -1, "qtables": source.quantization}
    if own and subsampling not in _IN_PILLOW:
        picture.lose("the subsampling of its colour")
    if own:
        options |= {"progressive": own.frame.is_progressive, "keep_rgb": own.is_rgb}
    is_subsampled = (
        subsampling in _IN_PILLOW and raster.colours == "rgb" and not (own and own.is_rgb)
    )
    options["subsampling"] = _IN_PILLOW.index(str(subsampling)) if is_subsampled else 0
    pillow.image_of(raster).save(buffer := io.BytesIO(), "JPEG", **options)
    return buffer.getvalue()


def _portable_segments(picture: Picture) -> Iterator[Segment]:
    if picture.dpi:
        across, down = (min(max(round(dots), 1), 2**16 - 1) for dots in picture.dpi)
        yield Segment(APPLICATION, _JFIF + struct.pack(">BBBHHxx", 1, 1, 1, across, down))
    if picture.exif and len(exif := metadata.EXIF_PREFIX + picture.exif) <= _LONGEST_BODY:
        yield Segment(APPLICATION + 1, exif)
    elif picture.exif:
        picture.lose("the EXIF data, which are too long for JPEG")
    profile, room = picture.icc_profile or b"", _LONGEST_BODY - len(_ICC) - 2
    starts = range(0, len(profile), room)
    for number, start in enumerate(starts, 1):
        yield Segment(
            APPLICATION + 2, _ICC + bytes([number, len(starts)]) + profile[start : start + room]
        )


FORMAT = Format(
    "jpeg",
    "JPEG",
    suffixes=(".jpg", ".jpeg", ".jpe", ".jfif", ".mpo"),
    signature=rb"\xff\xd8\xff",
    read=_read,
    write=_write,
    dtypes=("uint8",),
    keeps=("cmyk", "icc_profile", "exif", "dpi"),
)
